"""Finding the files that a report is made from, and the course that they belong to."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rtbci.common.errors import UserError
from rtbci.pipeline.model import Model, load_model
from rtbci.session.log import MODEL_FILE, RECORDING_FILE
from rtbci_calibration.patients.calibration import RECORDING_FILE as CALIBRATION_FILE
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.course import Course, course_around, courses_of, is_session, unplaced
from rtbci_calibration.patients.notes import notes_of
from rtbci_calibration.patients.patient import Patient, known_patients
from rtbci_calibration.patients.released import simulated_in_model
from rtbci_calibration.patients.unblinding import unblindings_in
from rtbci_calibration.reports import pages
from rtbci_calibration.reports.digest import Progress, catch_up
from rtbci_drivers.files.read import inspect_recording, read_recordings
from rtbci_drivers.files.settings import FileSettings

_UNPLACED = "Side and exercise cannot be told"
_KEPT_APART = "These may be of several sides and exercises, so they count in no course."


def report_for(
    path: Path,
    recordings: Sequence[Path] = (),
    settings: FileSettings | None = None,
    progress: Progress = lambda share, doing: None,
) -> str:
    """The page for a model, a session, a patient's code, or the folder of any of these or of a course.

    `recordings` are those a model was trained on; the wizard's is found by itself.
    """
    if not path.exists():
        path = next((p.folder for p in known_patients() if p.code == str(path).upper()), path)
    if not path.exists():
        raise UserError(
            f"There is no {path}. Give a model, a session's .xdf file, or a patient's code or folder."
        )
    path = next((path / name for name in (RECORDING_FILE, MODEL_FILE) if (path / name).is_file()), path)
    if path.name == CALIBRATION_FILE:
        path = path.with_name(MODEL_FILE)
    if not path.is_dir() and path.suffix.lower() != ".xdf":
        model, beside = load_model(path), path.with_name(CALIBRATION_FILE)
        found = recordings or ([beside] if beside.is_file() and path.name == MODEL_FILE else [])
        return pages.calibration_report(model, read_recordings(found, settings), *_about_model(model, path))
    if recordings:
        raise UserError(f"Recordings go only with a model. Give {path} alone.")
    if path.is_file():
        return pages.session_report(inspect_recording(path)[0], path, _subject_in_course(path))
    catch_up(sorted(path.rglob(RECORDING_FILE)), progress)
    return _progress_in(path.resolve())


def progress_of(patient: Patient, courses: Sequence[Course], others: Sequence[Path] = ()) -> str:
    """`others` are the folders of calibrations and sessions that belong to none of the `courses`."""
    sections = list(map(_files_of, courses))
    sections.append(_files(pages.Subject(patient.code, _UNPLACED, simulated=False), others, _KEPT_APART))
    if not (
        sections := [section for section in sections if section.models or section.sessions or section.notes]
    ):
        raise UserError(f"{patient.folder} holds no calibration and no session. Give a patient's folder.")
    return pages.progress_report(patient.code, sections)


def _progress_in(folder: Path) -> str:
    """Of a patient, of one course, or of whatever sessions lie below the folder."""
    if (course := course_around(folder)) and course.folder == folder:
        return progress_of(course.patient, [course])
    courses = courses_of(patient := Patient(folder))
    placed = {own for course in courses for own in course.history()}
    strays = sorted(record.parent for record in folder.rglob(RECORDING_FILE))
    others = [other for other in dict.fromkeys([*unplaced(patient), *strays]) if other not in placed]
    return progress_of(patient, courses, others)


def _files(subject: pages.Subject, folders: Sequence[Path], note: str | None = None) -> pages.CourseFiles:
    models = [f / MODEL_FILE for f in folders if not is_session(f) and (f / MODEL_FILE).exists()]
    return pages.CourseFiles(subject, models, [f / RECORDING_FILE for f in folders if is_session(f)], note)


def _files_of(course: Course) -> pages.CourseFiles:
    files = _files(_subject(course), course.history())
    try:
        return replace(files, notes=notes_of(course), unblindings=unblindings_in(course.folder))
    except UserError as error:
        return replace(files, note=str(error))


def _subject(course: Course) -> pages.Subject:
    return pages.Subject(course.patient.code, course.title(), course.is_practice)


def _subject_in_course(record: Path) -> pages.Subject | None:
    """None for a session that is in no patient's folder."""
    folder = record.resolve().parent
    if course := course_around(folder):
        return _subject(course)
    if folder.parent.name == "sessions" and (courses := courses_of(patient := Patient(folder.parents[1]))):
        course = next((course for course in courses if folder in course.history()), None)
        return _subject(course) if course else pages.Subject(patient.code, _UNPLACED, simulated=False)
    return None


def _about_model(model: Model, path: Path) -> tuple[pages.Subject, tuple[int, int]]:
    """Its subject and the lights' frames. A calibration's own folder says most, wherever it lies."""
    with suppress(UserError):
        if path.name == MODEL_FILE:
            calibration = Calibration.open(path.parent)
            simulated = bool(simulated_in_model(calibration))
            return pages.Subject(model.patient, calibration.title, simulated), calibration.frames
    return pages.Subject(model.patient, None, model.summary.simulated), (0, 0)
