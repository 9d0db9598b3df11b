"""The commands that look after patients' data."""

from pathlib import Path
from typing import Annotated

import typer

from rtbci.common.errors import UserError

Code = Annotated[str, typer.Argument(metavar="CODE", help="The patient's code.")]


def patients() -> None:
    """List the patients on this computer, with the disk that each takes."""
    import shutil

    from rtbci.app.output.tables import aligned
    from rtbci.common.storage import private_folder
    from rtbci.session.room import spelt_size
    from rtbci_calibration.patients.keeping import bytes_in, clear_leftovers
    from rtbci_calibration.patients.patient import known_patients

    folder, warning = private_folder(), clear_leftovers()
    rows = [[own.code, spelt_size(bytes_in(own.folder))] for own in known_patients()]
    print(aligned([["patient", "size"], *rows]))
    used, free = spelt_size(bytes_in(folder)), spelt_size(shutil.disk_usage(folder).free)
    print(f"\n{folder} takes {used}, and the disk has {free} free.")
    if warning:
        print(warning)


def pack(code: Code, out: Annotated[Path, typer.Option(metavar="FILE", help="The new .zip file.")]) -> None:
    """Put a patient into one file, with their protocols and language, for another computer or a backup."""
    from rtbci.common.storage import replacing
    from rtbci_calibration.patients.packing import pack_patient
    from rtbci_calibration.patients.patient import Patient

    patient = Patient.coded(code)
    if out.exists() or patient.folder.resolve() in out.resolve().parents:
        raise UserError(f"{out} exists already, or lies in the patient's own folder. Choose another.")
    with replacing(out) as file:
        pack_patient(patient, file)
    print(out)


def unpack(file: Annotated[Path, typer.Argument(metavar="FILE", help="A file from `rtbci pack`.")]) -> None:
    """Bring a packed patient onto this computer. One who is here already is never written over."""
    from rtbci_calibration.patients.packing import unpack_patient

    print(unpack_patient(file).code)


def delete(
    code: Code,
    confirm: Annotated[
        str | None, typer.Option(metavar="CODE", help="The code again, in place of the question.")
    ] = None,
) -> None:
    """Delete all of a patient's data on this computer. It cannot be undone."""
    from rtbci_calibration.patients.keeping import deletable_folders, delete_patient
    from rtbci_calibration.patients.patient import Patient

    deletable_folders(patient := Patient.coded(code))  # so that a refusal comes before the question
    question = f"This deletes every recording, model and note of {patient.code} for good. Type the code again"
    if (confirm or typer.prompt(question, err=True)).strip().upper() != patient.code:
        raise UserError("That is another code, so nothing was deleted.")
    delete_patient(patient)
    print(f"{patient.code} is deleted. Exports, packs and backups elsewhere are yours to delete.")
