"""A range that was set at the first step, until a visit takes it into its course.

The devices may still change at that step, and with them the course: practice is one of its own. So the range
waits in `patients/CODE/ranges/SIDE-EXERCISE.json`, for the next visit with that side and exercise.
"""

from pathlib import Path
from typing import Literal

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.storage import private_folder, write_atomically
from rtbci.control.assist import Assist
from rtbci.session.log import SIMULATOR
from rtbci_calibration.patients.choices import Prescription, reading
from rtbci_calibration.patients.course import Course

_FOLDER = "ranges"


class WaitingRange(Settings):
    """`assist` is in the positions of the robot that it was `marked_on`."""

    version: Literal[1] = 1
    assist: Assist
    marked_on: str | None

    def goes_to(self, own: Prescription, robot: str | None) -> bool:
        """Whether a visit with this robot takes it, in a course whose prescription is `own`.

        The simulated robot uses up no range of a real one, and its marks replace none in a visit with a real
        one. Where that has no range they are taken, as another robot's, and so keep it still.
        """
        if robot == SIMULATOR:
            return self.marked_on == SIMULATOR
        return self.marked_on != SIMULATOR or own.assist is None

    def within(self, own: Prescription) -> Prescription:
        return own.model_copy(update={"assist": self.assist, "marked_on": self.marked_on})


def waiting_range(course: Course, own: Prescription, robot: str | None) -> WaitingRange | None:
    """The one that a visit with this robot takes, if any. Raises UserError if that cannot be told."""
    if not (path := _file(course)).exists():
        return None
    try:
        with reading(path, f"The file with the range that was last set for {course.patient.code}") as values:
            waiting = WaitingRange.model_validate(values)
    except UserError as error:
        raise UserError(f"{error} Set the range again.") from error
    return waiting if waiting.goes_to(own, robot) else None


def keep_waiting(course: Course, waiting: WaitingRange) -> None:
    private_folder("patients", course.patient.code, _FOLDER)
    write_atomically(_file(course), waiting.model_dump_json(indent=1).encode())


def drop_waiting(course: Course) -> None:
    try:
        _file(course).unlink(missing_ok=True)
    except OSError as error:
        raise UserError(f"Cannot delete {error.filename}: {error.strerror}. Try again.") from error


def _file(course: Course) -> Path:
    return course.patient.folder / _FOLDER / f"{course.side}-{course.exercise_id}.json"
