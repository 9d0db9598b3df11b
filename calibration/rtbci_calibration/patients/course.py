"""A course: one patient's therapy of one side with one exercise. Practice is a course of its own.

patients/CODE/courses/NAME/course.json
patients/CODE/courses/NAME/calibrations/0001-DATE-TIME/
patients/CODE/courses/NAME/sessions/0002/DATE-TIME-ID/

Calibrations and sessions are numbered as they are made, so their order does not rest on the clock.
"""

import re
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Literal

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.storage import locked, move, private_folder, write_atomically
from rtbci.session.log import RECORDING_FILE
from rtbci_calibration.patients import released
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.choices import PRACTICE, Choices, Prescription, course_name, reading
from rtbci_calibration.patients.patient import Patient
from rtbci_calibration.protocols.protocol import Protocol, load_protocol

_COURSE_FILE = "course.json"
_NAME = re.compile(rf"(left|right)-[a-z]+-[0-9a-f]+(-{PRACTICE})?")
_DATE = re.compile(r"(\d{8})-\d{6}")


class Remembered(Settings):
    """What a course keeps for its next visit. Of a patient's courses, the last has the highest `turn`."""

    version: Literal[1] = 1
    course: str
    turn: int
    choices: Choices
    prescription: Prescription


@dataclass(frozen=True)
class Course:
    patient: Patient
    name: str

    @classmethod
    def of(cls, choices: Choices, protocol: Protocol) -> "Course":
        name = course_name(choices.side, protocol, practice=bool(choices.simulated))
        return cls(Patient.coded(choices.patient), name)

    @property
    def folder(self) -> Path:
        return self.patient.folder / "courses" / self.name

    @property
    def side(self) -> str:
        return self.name.split("-")[0]

    @property
    def exercise_id(self) -> str:
        return "-".join(self.name.split("-")[1:3])

    @property
    def is_practice(self) -> bool:
        return self.name.endswith(PRACTICE)

    def title(self) -> str:
        """The side and the exercise, as its calibrations name them."""
        for folder in self.calibrations():
            with suppress(UserError):
                return Calibration.open(folder).title
        return self.name

    def history(self, with_unplaced: bool = False) -> list[Path]:
        """The folders of its calibrations and sessions, oldest first.

        `with_unplaced` adds those of an earlier release that may belong to any course.
        """
        names = (self.name, None) if with_unplaced else (self.name,)
        earlier = [folder for folder, name in released.history(self.patient).items() if name in names]
        numbered = [(_number(folder), folder) for folder in self.folder.glob("calibrations/*/")]
        records = self.folder.glob(f"sessions/*/*/{RECORDING_FILE}")
        numbered += [(_number(record.parent.parent), record.parent) for record in records]
        return earlier + [folder for _, folder in sorted(numbered)]

    def calibrations(self, with_unplaced: bool = False) -> list[Path]:
        """The folders of its finished and unfinished calibrations, oldest first."""
        return [folder for folder in self.history(with_unplaced) if not is_session(folder)]

    def sessions(self) -> list[Path]:
        """The records of its sessions, oldest first."""
        return [folder / RECORDING_FILE for folder in self.history() if is_session(folder)]

    def last_visit(self) -> date | None:
        return next((when.date() for folder in reversed(self.history()) if (when := begun(folder))), None)

    def new_calibration_folder(self) -> Path:
        return self.made("calibrations", f"{self._next_number():04}-{datetime.now():%Y%m%d-%H%M%S}")

    def new_session_folder(self) -> Path:
        """The daemon makes the session's own folder inside it."""
        return self.made("sessions", f"{self._next_number():04}")

    def claimed(self) -> AbstractContextManager[None]:
        """Hold the course against every other console, so that none works with outdated limits."""
        return locked(
            private_folder("locks") / f"{self.patient.code}-{self.name}.lock",
            f"This course of {self.patient.code} is open in another console. End that visit first.",
        )

    def recall(self) -> Remembered | None:
        """None for a new course. Raises UserError if its limits are not known for sure."""
        what, path = f"The file with {self.patient.code}’s limits for this course", self.folder / _COURSE_FILE
        if not path.exists() and not path.is_symlink():
            if any(self.folder.glob(f"sessions/*/*/{RECORDING_FILE}")):
                raise UserError(f"{what} is missing.")
            return self._recall_released()
        with reading(path, what) as values:
            remembered = Remembered.model_validate(values)
        if remembered.choices.patient != self.patient.code:
            raise UserError(f"{what} is another patient’s.")
        if remembered.course != self.name:
            raise UserError(f"{what} is that of another course.")
        return remembered

    def remembered(self) -> Remembered | None:
        """None also if it cannot be read: limits must come from `recall`."""
        with suppress(UserError):
            return self.recall()
        return None

    def remember(self, choices: Choices, prescription: Prescription) -> None:
        """Keep these for the next visit. A file that cannot be read is kept under another name."""
        if (path := self.made() / _COURSE_FILE).exists() and not self.remembered():
            try:
                move(path, path.with_stem(f"course-unread-{datetime.now():%Y%m%d-%H%M%S-%f}"))
            except OSError as error:
                raise UserError(f"Cannot set {path} aside: {error.strerror}. Move it away.") from error
        last = last_remembered(self.patient)
        turn = last.turn + (last.course != self.name) if last else 0
        kept = Remembered(course=self.name, turn=turn, choices=choices, prescription=prescription)
        write_atomically(path, kept.model_dump_json(indent=1).encode())

    def _recall_released(self) -> Remembered | None:
        """A release kept one set of limits. They belong to the side and exercise saved with them."""
        kept = _released(self.patient)
        return kept if kept and kept.course == self.name else None

    def _next_number(self) -> int:
        return 1 + max(map(_number, self.folder.glob("*/*/")), default=0)

    def made(self, *parts: str) -> Path:
        """Its folder or one below that, made if need be."""
        return private_folder("patients", self.patient.code, "courses", self.name, *parts)


def courses_of(patient: Patient) -> list[Course]:
    """Those with a folder, and those found in what an earlier release kept."""
    names = {folder.name for folder in patient.folder.glob("courses/*/") if _NAME.fullmatch(folder.name)}
    return [
        Course(patient, name)
        for name in sorted(names | set(filter(None, released.history(patient).values())))
    ]


def course_around(path: Path) -> Course | None:
    """The one in whose folder this absolute path lies."""
    for folder in (path, *path.parents):
        if folder.parent.name == "courses":
            return next((c for c in courses_of(Patient(folder.parents[1])) if c.name == folder.name), None)
    return None


def last_remembered(patient: Patient) -> Remembered | None:
    """That of the course which was opened last, among those that can be read."""
    kept = [course.remembered() for course in courses_of(patient)]
    with suppress(UserError):
        kept.append(_released(patient))
    return max(filter(None, kept), key=lambda remembered: remembered.turn, default=None)


def unplaced(patient: Patient) -> list[Path]:
    """The folders of an earlier release's calibrations and sessions whose course cannot be told."""
    return [folder for folder, name in released.history(patient).items() if name is None]


def sessions_of(patients: Sequence[Patient]) -> list[Path]:
    """The folders of all their sessions."""
    folders = [folder for patient in patients for folder in unplaced(patient)]
    folders += [
        folder for patient in patients for course in courses_of(patient) for folder in course.history()
    ]
    return list(filter(is_session, folders))


def is_session(folder: Path) -> bool:
    return (folder / RECORDING_FILE).exists()


def begun(folder: Path) -> datetime | None:
    """When a calibration or a session began, by the clock of that day."""
    with suppress(ValueError):
        if found := _DATE.search(folder.name):
            return datetime.strptime(found[0], "%Y%m%d-%H%M%S")
    return None


def _released(patient: Patient) -> Remembered | None:
    if not (kept := released.remembered(patient)):
        return None
    choices, prescription = kept
    try:
        name = Course.of(choices, load_protocol(choices.exercise)).name
    except UserError:  # its exercise is gone, and so no course can be begun with it
        name = ""
    return Remembered(course=name, turn=0, choices=choices, prescription=prescription)


def _number(folder: Path) -> int:
    digits = folder.name.partition("-")[0]
    return int(digits) if digits.isdecimal() else 0
