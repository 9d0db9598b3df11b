"""Keeping packing and deleting apart from the visits and the daemons that use a patient's data.

A daemon takes its own lock and then tries the patient's. Packing and deleting take the patient's and then
try every daemon's. So whichever comes second is refused.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress

from rtbci.common.errors import UserError
from rtbci.common.storage import locked, private_folder
from rtbci_calibration.patients.course import courses_of
from rtbci_calibration.patients.patient import Patient


@contextmanager
def held(patient: Patient) -> Iterator[None]:
    """Raises UserError while a visit or a daemon of theirs is open, and keeps one from being opened."""
    with ExitStack() as claims:
        claims.enter_context(_patient_lock(patient))
        for course in courses_of(patient):
            claims.enter_context(course.claimed())
        for lock in private_folder("locks").glob(f"{patient.code}.*.lock"):
            claims.enter_context(_daemon_lock(patient, lock.stem.partition(".")[2]))
        yield


@contextmanager
def used_by_daemon(patient: Patient, name: str) -> Iterator[None]:
    """Raises UserError while the patient is `held`, and keeps them from being held."""
    with _daemon_lock(patient, name):
        with _patient_lock(patient):
            pass
        yield


def remove_locks(patient: Patient) -> None:
    """Those that a killed program has left, whose names hold the code."""
    for ending in (".*lock", "-left-*.lock", "-right-*.lock"):
        for lock in private_folder("locks").glob(patient.code + ending):
            with suppress(UserError, OSError):  # it is in use
                with locked(lock, ""):
                    pass
                lock.unlink(missing_ok=True)  # Windows keeps a file until it is closed


def _patient_lock(patient: Patient) -> AbstractContextManager[None]:
    return locked(
        private_folder("locks") / f"{patient.code}.lock",
        f"{patient.code} is being packed or deleted. Wait until that is done.",
    )


def _daemon_lock(patient: Patient, name: str) -> AbstractContextManager[None]:
    return locked(
        private_folder("locks") / f"{patient.code}.{name}.lock",
        f"The daemon {name!r} of `rtbci run` is using {patient.code}’s data. End that session first.",
    )
