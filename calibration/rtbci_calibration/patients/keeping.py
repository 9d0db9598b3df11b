"""The room that a patient's data takes, holding it against consoles, and deleting it."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from rtbci.common.errors import UserError
from rtbci.common.storage import move, private_folder
from rtbci.pipeline.model import load_model
from rtbci.session.log import MODEL_FILE
from rtbci_calibration.patients.choices import CHOICES_FILE, last_choices
from rtbci_calibration.patients.course import courses_of
from rtbci_calibration.patients.patient import Patient


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def bytes_in(folder: Path) -> int:
    total = 0
    for path in files_in(folder):
        with suppress(OSError):  # it has just been replaced
            total += path.stat().st_size
    return total


@contextmanager
def held(patient: Patient) -> Iterator[None]:
    """Raises UserError while a visit of theirs is open, and keeps one from being opened."""
    if not patient.folder.is_dir():
        raise UserError(f"There is no patient {patient.code} here. `rtbci patients` lists them.")
    with ExitStack() as claims:
        for course in courses_of(patient):
            claims.enter_context(course.claimed())
        yield


def delete_patient(patient: Patient) -> None:
    """Also the sessions that `rtbci run` recorded with their models, and any other mention of them."""
    with held(patient):
        try:
            for folder in private_folder().glob("sessions/*/"):
                if _patient_of(folder) == patient.code:
                    shutil.rmtree(folder)
            last = last_choices()
            if not last or last.patient == patient.code:  # as an earlier release kept them
                (private_folder() / CHOICES_FILE).unlink(missing_ok=True)
            doomed = patient.folder.with_name(f".deleting-{secrets.token_hex(4)}")
            move(patient.folder, doomed)  # first, so that no half of a patient is ever listed
            for leftover in doomed.parent.glob(".deleting-*"):
                shutil.rmtree(leftover)
        except OSError as error:
            raise UserError(
                f"Cannot delete {error.filename}: {error.strerror}. Close it, and try again."
            ) from error
    for side in ("left", "right"):  # of a console that was killed
        for lock in private_folder("locks").glob(f"{patient.code}-{side}-*.lock"):
            lock.unlink(missing_ok=True)


def _patient_of(session: Path) -> str | None:
    with suppress(UserError):
        model = load_model(session / MODEL_FILE, try_members=False, with_memory=False)
        return (model.patient or "").strip().upper()
    return None
