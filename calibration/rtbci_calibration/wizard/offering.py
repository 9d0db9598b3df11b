"""Which of a course's calibrations may drive the robot, with the devices as they were last connected."""

from datetime import date
from typing import Any

from rtbci.common.errors import UserError
from rtbci.stream.signals import REST
from rtbci_calibration.patients.calibration import Calibration, Journal
from rtbci_calibration.patients.course import Course
from rtbci_calibration.patients.offer import Devices, Offer, Required, offer_for
from rtbci_calibration.protocols.protocol import Protocol


class Offering:
    """It offers nothing until `renew`. Connecting again makes a new one, so no confirmation outlives that."""

    def __init__(self, course: Course, protocol: Protocol, devices: Devices, trigger: Required) -> None:
        self._course, self._protocol, self.devices, self._trigger = course, protocol, devices, trigger
        self.offer = Offer()
        self.day_confirmed_on: date | None = None

    @property
    def unconfirmed_day(self) -> date | None:
        """The earlier day that the model is from, until that is confirmed for today."""
        return None if self.day_confirmed_on == date.today() else self.offer.earlier_day

    def renew(self) -> Offer:
        """Every step that goes towards the robot asks again, from the files as they are now."""
        self.offer = offer_for(self._course, self._protocol, self.devices, self._trigger)
        return self.offer

    def require_usable(self, calibration: Calibration) -> None:
        if not self.renew().permits(calibration):
            raise UserError(f"This calibration cannot move the robot. {refusal(self.offer)}")
        if day := self.unconfirmed_day:
            raise UserError(
                f"This calibration is from {day}, not from today. "
                "Confirm that you want to use it, or record a new one."
            )


def refusal(offer: Offer) -> str:
    """Why the offer's calibration cannot be used as it is, and what to do."""
    cure = "Refresh it, or record a full calibration." if offer.may_refresh else "Record a full calibration."
    return f"{offer.why or ''} {cure}".strip()


def offer_view(offer: Offer) -> dict[str, Any]:
    unfinished = offer.unfinished
    return {
        "calibrated": f"{offer.calibration.journal.started:%Y-%m-%d at %H:%M}" if offer.calibration else None,
        "may_use": offer.may_use,
        "may_refresh": offer.may_refresh,
        "why": offer.why,
        "advised": offer.advised,
        "unfinished": unfinished and counts(unfinished.journal) | {"complete": not unfinished.upcoming},
    }


def counts(journal: Journal) -> dict[str, Any]:
    """Of the trials that ask for a movement."""
    moves = [trial.label != REST for trial in journal.plan]
    return {"kept": sum(moves[: len(journal.kept)]), "planned": sum(moves)}
