"""Which models may move the robot."""

from datetime import date, datetime

from rtbci.common.errors import UserError
from rtbci.decoding.model import Model

FLICKER_UNCONFIRMED = (
    "This exercise uses flickering lights, which can set off a seizure in people with photosensitive "
    "epilepsy. Confirm first that they are safe for this patient."
)
PASSIVE_UNCONFIRMED = (
    "The robot will move the limb by itself. Confirm first that the limb is strapped in, "
    "and that the robot’s range is safe for this patient."
)


def made_on(model: Model) -> date:
    return datetime.fromisoformat(model.created).astimezone().date()


def require_own(model: Model, patient: str | None) -> None:
    if model.patient != patient:
        whose = "another patient" if model.patient else "no particular patient"
        raise UserError(f"This calibration was made for {whose}, not for {patient}. Record a new one.")


def needs_day_confirmed(model: Model, confirmed_on: date | None) -> bool:
    """A confirmation lasts for the day on which it was given."""
    return date.today() not in (made_on(model), confirmed_on)


def is_usable(model: Model) -> bool:
    """A verdict that this rtbci does not know counts as redo."""
    return model.summary.verdict in ("ready", "cues-only")


def require_usable(model: Model, patient: str | None, confirmed_on: date | None) -> None:
    require_own(model, patient)
    if not is_usable(model):
        raise UserError("This calibration is not good enough to move the robot. Record a new one.")
    if needs_day_confirmed(model, confirmed_on):
        raise UserError(
            f"This calibration is from {made_on(model)}, not from today. "
            "Confirm that you want to use it, or record a new one."
        )
