"""The protocol that a course keeps from its first session on, and the patient's arm under it."""

from pathlib import Path
from typing import Literal

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.storage import write_atomically
from rtbci.control.sham import Allocation, TrialArm
from rtbci_calibration.patients.allocation import arm_in
from rtbci_calibration.patients.choices import reading
from rtbci_calibration.patients.course import Course
from rtbci_calibration.protocols.protocol import Protocol

ENROLMENT_FILE = "enrolment.json"


class Enrolment(Settings):
    """The `arm` is None until a protocol has a sham arm, and never changes after that."""

    version: Literal[1] = 1
    patient: str
    protocol: Protocol
    arm: TrialArm | None = None

    @property
    def allocation(self) -> Allocation | None:
        sham = self.protocol.sham
        return (
            Allocation(arm=self.arm, sham=sham.movements, blinded=sham.blinded) if sham and self.arm else None
        )

    def differs_from(self, protocol: Protocol) -> bool:
        """In anything but the place of the allocation file."""
        place = {"sham": {"allocation"}}
        return self.protocol.model_dump(exclude=place) != protocol.model_dump(exclude=place)


def enrolment_for(course: Course, protocol: Protocol) -> Enrolment:
    """The course's own, or what it would be under the file's `protocol`. Nothing is written."""
    kept, code = _kept(course), course.patient.code
    in_force = kept.protocol if kept and protocol.amendment <= kept.protocol.amendment else protocol
    arm, sham = kept.arm if kept else None, protocol.sham or in_force.sham
    if not (in_force.sham and sham):
        return Enrolment(patient=code, protocol=in_force, arm=arm)
    try:
        listed = arm_in(Path(sham.allocation), code)
    except UserError:
        if not arm:
            raise
        listed = arm  # a course that has its arm goes on without the file, as on another computer
    if arm and listed != arm:
        raise UserError(
            f"{sham.allocation} now gives {code} another arm than this course began in. "
            "Ask whoever keeps the allocation."
        )
    return Enrolment(patient=code, protocol=in_force, arm=listed)


def enrol(course: Course, enrolment: Enrolment) -> None:
    """A protocol that prescribes nothing is not kept, unless it amends one that was."""
    if enrolment.protocol.prescribes or (course.folder / ENROLMENT_FILE).exists():
        write_atomically(course.made() / ENROLMENT_FILE, enrolment.model_dump_json(indent=1).encode())


def _kept(course: Course) -> Enrolment | None:
    if not (path := course.folder / ENROLMENT_FILE).exists():
        return None
    try:
        with reading(path, f"{path}, the protocol of this course,") as values:
            kept = Enrolment.model_validate(values)
    except UserError as error:
        raise UserError(f"{error} Restore it from a backup.") from error
    if kept.patient != course.patient.code or (kept.protocol.sham and not kept.arm):
        raise UserError(f"{path} is not the protocol of this course. Restore it from a backup.")
    return kept
