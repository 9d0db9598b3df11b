"""What the console does with patients' data between visits: notes, tables, packing and deleting."""

import io
import shutil
import tempfile
import zipfile
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack
from datetime import date
from typing import Any

from starlette.concurrency import run_in_threadpool

from rtbci.common.errors import UserError
from rtbci.common.storage import private_folder, scratch_folder
from rtbci.session.room import spelt_size
from rtbci_calibration.patients import notes
from rtbci_calibration.patients.course import Course, courses_of
from rtbci_calibration.patients.keeping import PACKING, UNPACKING, bytes_in, clear_leftovers, delete_patient
from rtbci_calibration.patients.packing import LARGEST_BYTES, pack_patient, unpack_patient
from rtbci_calibration.patients.patient import Patient, known_patients
from rtbci_calibration.wizard.background import Job, Progress
from rtbci_calibration.wizard.steps import Wizard

_PIECE_BYTES = 2**20


def overview() -> dict[str, Any]:
    folder, warning = private_folder(), clear_leftovers()
    return {
        "leftovers": warning,
        "patients": [
            {"code": own.code, "size": spelt_size(bytes_in(own.folder))} for own in known_patients()
        ],
        "used": spelt_size(bytes_in(folder)),
        "free": spelt_size(shutil.disk_usage(folder).free),
    }


def read_notes(code: str, course: str) -> list[notes.Note]:
    return list(notes.notes_of(_course(code, course)))


def add_note(
    code: str, course: str, kind: notes.NoteKind, day: date, text: str, value: float | None = None
) -> None:
    notes.add_note(_course(code, course), kind, day, text, value)


def withdraw_note(code: str, course: str, number: int) -> None:
    notes.withdraw_note(_course(code, course), number)


def delete(wizard: Wizard, code: str, typed: str) -> None:
    patient = Patient.coded(code)
    if typed.strip().upper() != patient.code:
        raise UserError(f"Type {patient.code} to delete this patient. Nothing was deleted.")
    delete_patient(patient)
    wizard.forget(patient.code)


def chosen(code: str | None) -> list[Patient]:
    return [Patient.coded(code)] if code else known_patients()


def tables(patients: list[Patient], simulated: bool) -> bytes:
    """As one zip file."""
    return Job(_zipped_tables, patients, simulated).result()


def packed(code: str) -> Iterator[bytes]:
    """The file is made first, so that a refusal comes before any of it."""
    with ExitStack() as stack:
        folder = stack.enter_context(scratch_folder(private_folder(), PACKING))
        file = stack.enter_context(tempfile.TemporaryFile(dir=folder))  # it goes even if rtbci is killed
        try:
            pack_patient(Patient.coded(code), file)
        except OSError as error:
            raise UserError(f"Cannot pack {code}: {error.strerror}.") from error
        closing = stack.pop_all()

    def pieces() -> Iterator[bytes]:
        with closing:
            file.seek(0)
            while piece := file.read(_PIECE_BYTES):
                yield piece

    return pieces()


async def unpack(upload: AsyncIterator[bytes], n_bytes: int) -> str:
    """Returns the patient's code."""
    if n_bytes > (most := min(LARGEST_BYTES, shutil.disk_usage(private_folder()).free // 2)):
        raise UserError(
            f"That file has {spelt_size(n_bytes)}, and there is room for one of {spelt_size(most)}."
        )
    with scratch_folder(private_folder(), UNPACKING) as folder:
        with (path := folder / "That file").open("wb") as file:
            async for piece in upload:
                file.write(piece)
        return (await run_in_threadpool(unpack_patient, path)).code


def _course(code: str, name: str) -> Course:
    """The name only picks among the patient's courses, and never becomes a path."""
    if course := next((own for own in courses_of(Patient.coded(code)) if own.name == name), None):
        return course
    raise UserError("There is no such course. Reload the page.")


def _zipped_tables(progress: Progress, patients: list[Patient], simulated: bool) -> bytes:
    from rtbci.app.trial_export import table_files

    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in table_files(patients, simulated).items():
            archive.writestr(name, content)
    return buffer.getvalue()
