"""Finding a patient's reports, and making them away from the server."""

import os
from datetime import date
from pathlib import Path
from types import ModuleType
from typing import Any

from rtbci.common.errors import UserError
from rtbci.session.log import MODEL_FILE
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.course import Course, begun, courses_of, is_session, unplaced
from rtbci_calibration.patients.patient import Patient
from rtbci_calibration.reports.digest import readable_by_day
from rtbci_calibration.reports.wording import listed_verdict
from rtbci_calibration.wizard.background import Job, Progress
from rtbci_calibration.wizard.steps import Wizard

_MOST_VISITS = 12
_UNPLACED, _PROGRESS = "unplaced", "progress"  # in a report's address, for a course and for a folder


def listing(code: str) -> list[dict[str, Any]]:
    """A patient's courses, each with its calibrations and sessions, newest first."""
    patient, found = Patient.coded(code), []
    for name, folders in _reportable(patient).items():
        course = None if name == _UNPLACED else Course(patient, name)
        about = {"title": course.title(), "practice": course.is_practice} if course else {"title": None}
        found.append({"name": name, **about, "entries": [_entry(folder) for folder in reversed(folders)]})
    return found


def sessions_behind(code: str, course: str, name: str) -> list[Path]:
    """The folders of the sessions whose figures a report needs."""
    folders = _reportable(Patient.coded(code)).get(course, []) if name == _PROGRESS else []
    return list(filter(is_session, folders))


def make(code: str, course: str, name: str) -> str:
    """The report's HTML. The address only picks among the patient's files, and never becomes a path."""
    patient = Patient.coded(code)
    folders = {folder.name: folder for folder in _reportable(patient).get(course, ())}
    if folders and name == _PROGRESS and course != _UNPLACED:
        return Job(_progress, Course(patient, course)).result()
    if name not in folders:
        raise UserError("There is no such report. Choose one from the console’s list.")
    return Job(_report, folders[name]).result()


def _reportable(patient: Patient) -> dict[str, list[Path]]:
    """For each course, the folders of its fitted calibrations and its sessions, oldest first."""
    histories = {course.name: course.history() for course in courses_of(patient)} | {
        _UNPLACED: unplaced(patient)
    }
    found = {
        name: [f for f in folders if (f / MODEL_FILE).exists() or is_session(f)]
        for name, folders in histories.items()
    }
    return {name: folders for name, folders in found.items() if folders}


def _entry(folder: Path) -> dict[str, Any]:
    when = begun(folder)
    entry = {"name": folder.name, "when": f"{when:%Y-%m-%d %H:%M}" if when else "", "verdict": ""}
    if is_session(folder):
        return entry | {"kind": "Session"}
    try:
        summary = (calibration := Calibration.open(folder)).model().summary
    except UserError:
        return entry | {"kind": "Calibration", "verdict": "Cannot be read"}
    kind = "Refresh" if calibration.journal.refreshes else "Full calibration"
    return entry | {"kind": kind, "verdict": listed_verdict(summary)}


def visits(wizard: Wizard) -> list[dict[str, Any]]:
    """The course's last days of training. Today's includes the session that is running or has just ended."""
    live, visit = wizard.live, wizard.visit
    if not visit or not (status := live.newest if live else wizard.last_status):
        raise UserError("There is no session to sum up.")
    own, totals = Path(status["recording"] or "").parent.name, status["totals"]
    others = [path for path in visit.course.sessions() if path.parent.name != own]
    days = Job(_days, others).result() if others else []
    if not days or days[-1]["day"] != date.today():
        days.append({"day": date.today(), "repetitions": 0, "active_s": 0.0})
    days[-1]["repetitions"] += totals["assisted"]
    days[-1]["active_s"] += totals["active_s"]
    return days[-_MOST_VISITS:]


def _days(progress: Progress, sessions: list[Path]) -> list[dict[str, Any]]:
    shown = {"day", "repetitions", "active_s"}
    return [day.model_dump(include=shown) for day in readable_by_day(sessions) if day.armed_s]


def _report(progress: Progress, path: Path) -> str:
    return _reporting().report_for(path)


def _progress(progress: Progress, course: Course) -> str:
    return _reporting().progress_of(course.patient, [course])


def _reporting() -> ModuleType:
    """It is heavy, and needed only in the reporting process, which gives way to a running session."""
    if hasattr(os, "nice"):
        os.nice(5)
    from rtbci.app import reporting

    return reporting
