"""What `rtbci export` writes of patients: the trial's tables, and their recordings as BIDS."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from rtbci.common.errors import UserError
from rtbci.common.storage import clear_abandoned, move, private_folder, scratch_folder, write_atomically
from rtbci.session.log import RECORDING_FILE
from rtbci_calibration.patients.calibration import RECORDING_FILE as CALIBRATION_FILE
from rtbci_calibration.patients.course import Course, is_session, sessions_of
from rtbci_calibration.patients.patient import Patient
from rtbci_calibration.patients.unblinding import note_unblinding
from rtbci_calibration.reports.digest import Progress, catch_up
from rtbci_calibration.reports.tables import Unread, courses_with_visits, trial_tables
from rtbci_drivers.files.export_tables import csv_bytes

_log = logging.getLogger(__name__)
_NOTHING = "There is no visit to export."
_SIMULATED = (
    " Those with a simulated patient or robot are left out, unless you tick “With simulated visits” or add "
    "--simulated."
)
_UNREAD, _BIDS, _UNFINISHED = "unread.csv", "bids", "unfinished-export-"


def table_files(patients: Sequence[Patient], simulated: bool) -> dict[str, bytes]:
    """Sessions and notes that cannot be read are named in a file of their own."""
    unread: Unread = {}
    return _tables(patients, simulated, unread) | _unread_table(unread)


def export_patients(
    patients: Sequence[Patient],
    out: Path,
    simulated: bool,
    bids: bool,
    progress: Progress,
    unblind: bool = False,
) -> list[Path]:
    """Returns what was written. Nothing is ever overwritten, and nothing gets its name until all is whole.

    With `unblind` the arms of blinded courses are named, and each of those courses records that.
    """
    for patient in patients:
        if not patient.folder.is_dir():
            raise UserError(
                f"There is no recording and no patient called {patient.code}. `rtbci patients` lists them."
            )
    catch_up(sessions_of(patients), progress)
    unread: Unread = {}
    files, folders = _tables(patients, simulated, unread), [_BIDS] * bids
    if taken := next((name for name in (*files, _UNREAD, *folders) if (out / name).exists()), None):
        raise UserError(f"{out / taken} exists already. Choose another folder, or remove it first.")
    if unblind:
        for course in _blinded_courses(patients, simulated):
            note_unblinding(course.folder, out)
        files = _tables(patients, simulated, unread, unblind)  # only now, since they show that it was asked
    for leftover in clear_abandoned(out, _UNFINISHED):
        _log.warning("%s is left from an export that was interrupted. Remove it by hand.", leftover)
    with scratch_folder(out, _UNFINISHED) as unfinished:
        if bids:
            _export_bids(patients, unfinished / _BIDS, simulated, unread, progress, unblind)
        files |= _unread_table(unread)
        for name, content in files.items():
            write_atomically(unfinished / name, content)
        written = [name for name in (*files, *folders) if (unfinished / name).exists()]
        for name in written:
            move(unfinished / name, out / name)
    if unread:
        _log.warning("Some files could not be read, and are left out. %s names them.", out / _UNREAD)
    return [out / name for name in written]


def _blinded_courses(patients: Sequence[Patient], simulated: bool) -> Iterator[Course]:
    for patient in patients:
        for course, visits in courses_with_visits(patient, simulated, {}):
            if course and any(own.blinded for visit in visits for own in visit.sessions.values()):
                yield course


def _tables(
    patients: Sequence[Patient], simulated: bool, unread: Unread, unblind: bool = False
) -> dict[str, bytes]:
    tables = trial_tables(patients, simulated, unread, unblind)
    if not (tables["visits.csv"][1:] or tables["notes.csv"][1:] or unread):
        raise UserError(_NOTHING + _SIMULATED * (not simulated))
    return {name: csv_bytes(rows, multiline=True) for name, rows in tables.items()}


def _unread_table(unread: Unread) -> dict[str, bytes]:
    """Its paths start at the patients' folder."""
    root, rows = private_folder("patients"), []
    for path, reason in unread.items():
        name = path.relative_to(root).as_posix()
        rows.append([name if is_session(path) else None, name, reason.replace(f"{root}{os.sep}", "")])
    return {_UNREAD: csv_bytes([["session", "path", "reason"], *rows])} if rows else {}


def _export_bids(
    patients: Sequence[Patient],
    root: Path,
    simulated: bool,
    unread: Unread,
    progress: Progress,
    unblind: bool = False,
) -> None:
    """A visit is a session, labelled by its course and number, such as `ses-leftwrist03`."""
    from rtbci.app.exporting import events_to_export, session_in
    from rtbci_drivers.files.export_bids import write_bids
    from rtbci_drivers.files.read import read_recording

    subjects = {patient: re.sub("[^A-Z0-9]", "", patient.code) for patient in patients}
    if twice := [label for label, count in Counter(subjects.values()).items() if count > 1]:
        raise UserError(
            f"BIDS allows only letters and digits, so two patients would be {twice[0]}. Export them apart."
        )
    runs = []
    for patient, subject in subjects.items():
        seen: Counter[str] = Counter()
        for course, visits in courses_with_visits(patient, simulated, unread):
            side, limb, _, *practice = course.name.split("-") if course else ("unknown", "", "")
            seen[label := "".join([side, limb, *practice])] += 1
            label += f"{seen[label]}v" if seen[label] > 1 else ""
            for visit in visits:
                records = [("calibration", folder / CALIBRATION_FILE) for folder in visit.calibrations]
                records += [("therapy", folder / RECORDING_FILE) for folder in visit.sessions]
                runs += [
                    (path, subject, f"{label}{visit.number:02}", task)
                    for task, path in records
                    if path.exists()
                ]
    for number, (path, subject, session, task) in enumerate(runs):
        progress(number / len(runs), f"Writing sub-{subject}, ses-{session}, {task}")
        try:
            recording = read_recording(path, keep_bad=True)
            write_bids(recording, root, subject, session, task, events_to_export(session_in(path), unblind))
        except UserError as error:
            if isinstance(error.__cause__, OSError):
                raise
            unread[path] = f"It is left out of the BIDS folder. {error}"
