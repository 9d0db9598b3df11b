"""The room that a patient's data takes, deleting it, and clearing what an interrupted program left of it."""

from contextlib import suppress
from pathlib import Path

from rtbci.common.errors import UserError
from rtbci.common.storage import clear_abandoned, move, private_folder, scratch_folder
from rtbci.pipeline.model import load_model
from rtbci.session.log import MODEL_FILE
from rtbci_calibration.patients.choices import CHOICES_FILE, last_choices
from rtbci_calibration.patients.claims import held, remove_locks
from rtbci_calibration.patients.patient import Patient

PACKING, UNPACKING, _DELETING = ".packing-", ".unpacking-", ".deleting-"  # prefixes of scratch folders


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def bytes_in(folder: Path) -> int:
    total = 0
    for path in files_in(folder):
        with suppress(OSError):  # it has just been replaced
            total += path.stat().st_size
    return total


def clear_leftovers() -> str | None:
    """Remove what an interrupted pack, unpack or delete left. Returns a warning if some of it remains."""
    remaining = [
        str(folder)
        for parent in (private_folder(), private_folder() / "patients", private_folder() / "sessions")
        for prefix in (PACKING, UNPACKING, _DELETING)
        for folder in clear_abandoned(parent, prefix)
    ]
    if not remaining:
        return None
    return (
        f"A patient’s data may be left in {' and '.join(remaining)}, which cannot be removed. "
        "Close any program that has it open, and remove it by hand."
    )


def deletable_folders(patient: Patient) -> list[Path]:
    """The sessions that `rtbci run` recorded with their models, and last their own folder.

    Raises UserError if there is none, or if they are in use. It clears the leftovers first.
    """
    warning = clear_leftovers()
    folders = [own for own in private_folder().glob("sessions/*/") if _patient_of(own) == patient.code]
    folders += [patient.folder] if patient.folder.is_dir() else []
    if not folders:
        remove_locks(patient)
        raise UserError(
            f"There is no patient {patient.code} here. {warning or '`rtbci patients` lists them.'}"
        )
    if link := next((folder for folder in folders if folder.is_symlink()), None):
        raise UserError(
            f"{link} is a link to {link.resolve()}. Move that folder into the link’s place first."
        )
    with held(patient):
        return folders


def delete_patient(patient: Patient) -> None:
    """With any other mention of them. Each folder is moved aside whole, so that no half of one is listed."""
    folders = deletable_folders(patient)
    with held(patient):
        try:
            last = last_choices()
            if not last or last.patient == patient.code:  # as an earlier release kept them
                (private_folder() / CHOICES_FILE).unlink(missing_ok=True)
            for folder in folders:
                with scratch_folder(folder.parent, _DELETING) as doomed:
                    move(folder, doomed / folder.name)
        except OSError as error:
            raise UserError(
                f"Cannot delete {error.filename}: {error.strerror}. Close it, and try again."
            ) from error
    remove_locks(patient)
    if warning := clear_leftovers():
        raise UserError(f"{patient.code} is no longer listed. {warning}")


def _patient_of(session: Path) -> str | None:
    with suppress(UserError):
        model = load_model(session / MODEL_FILE, try_members=False, with_memory=False)
        return (model.patient or "").strip().upper()
    return None
