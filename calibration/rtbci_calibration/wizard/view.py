"""Everything that a screen shows of the wizard, as JSON. Making it never waits for anything."""

from rtbci.control.movements import joint_pairs
from rtbci.session.reach import travel_of
from rtbci_calibration.patients.choices import Choices
from rtbci_calibration.patients.offer import Offer
from rtbci_calibration.protocols.protocol import Protocol
from rtbci_calibration.protocols.wording import prescribed
from rtbci_calibration.wizard.exercise import exercise
from rtbci_calibration.wizard.offering import offer_view
from rtbci_calibration.wizard.step import View
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.visit import Visit

VERSION = 1
Travel = float | dict[str, float] | None

_BETWEEN_VISITS: View = {
    "choices": Choices().model_dump(),
    "exercise": None,
    "lack_of_room": None,
    "course": None,
    "new_course": False,
    "has_range": False,
    "assist": None,
    "range_is_foreign": False,
    "limits_lost": None,
    "prescribed": {},
    "protocol_changed": False,
    "has_sham_arm": False,
    "blinded": False,
    "offer": offer_view(Offer()),
}


def view(wizard: Wizard) -> View:
    """The console's part, the visit's and the step's. Other steps' parts are absent.

    `flicker` says that the lights may run. `assist` is the range that the robot gets in this visit, unless
    `range_is_foreign`, and `has_range` says that it is the patient's own and not the set-up's.
    """
    step, equipment = wizard.current, wizard.equipment
    console = {
        "version": VERSION,
        "step": step.name,
        "stops": wizard.stops,
        "guest": equipment is None,
        "travel_deg": equipment.travel_deg if equipment else None,
        "patient_screen": "patient" in wizard.presence.roles(),
        "patient_screen_has_keyboard": wizard.presence.patient_screen_has_keyboard(),
        "store_warning": None,
        "frames": (0, 0),
        "refreshing": False,
        "cue": None,
        "flicker": False,
        "comparison": None,
    }
    return console | (_visit(step.visit) if step.visit else _BETWEEN_VISITS) | step.view()


def travel_for(protocol: Protocol, travel_deg: Travel) -> Travel:
    """The robot's travel in degrees. If it goes by joint, both movements of each are named."""
    if not isinstance(travel_deg, dict):
        return travel_deg
    names = [name for pair in joint_pairs(protocol.labels) or () for name in pair]
    return travel_deg | {name: angle for name in names if (angle := travel_of(name, travel_deg))}


def _prescribed(visit: Visit) -> dict[str, str]:
    allocation = visit.enrolment.allocation
    if not allocation:
        return prescribed(visit.protocol)
    return prescribed(visit.protocol) | {
        "Allocation": "Hidden" if allocation.blinded else allocation.arm.capitalize()
    }


def _visit(visit: Visit) -> View:
    return {
        "choices": visit.choices.model_dump(),
        "exercise": exercise(visit.protocol),
        "screen": visit.screen,
        "lack_of_room": visit.lack_of_room,
        "course": visit.course.name,
        "new_course": visit.is_first,
        "has_range": visit.has_range,
        "assist": assist.model_dump() if (assist := visit.assist) else None,
        "range_is_foreign": visit.range_is_foreign,
        "travel_deg": travel_for(visit.protocol, visit.equipment.travel_deg),
        "limits_lost": visit.limits_lost,
        "prescribed": _prescribed(visit),
        "protocol_changed": visit.protocol_changed,
        "has_sham_arm": visit.protocol.sham is not None,
        "blinded": bool(visit.protocol.sham and visit.protocol.sham.blinded),
        "offer": offer_view(visit.offering.offer),
    }
