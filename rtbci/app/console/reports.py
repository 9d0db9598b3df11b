"""Finding a patient's reports, and making them away from the server."""

import os
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any

from rtbci.common.errors import UserError
from rtbci_calibration.patients import MODEL_FILE, Patient
from rtbci_calibration.wizard.background import Job, Progress
from rtbci_calibration.wizard.steps import Wizard

_MOST_VISITS = 12


def subjects(patient: Patient) -> dict[str, Path]:
    """What can be reported on, by the last part of the report's address."""
    models = [folder / MODEL_FILE for folder in patient.calibrations()]
    found = {f"calibration-{path.parent.name}": path for path in models if path.exists()}
    found |= {f"session-{path.parent.name}": path for path in patient.sessions()}
    return found | ({"progress": patient.folder} if found else {})


def listing(patient: Patient) -> list[dict[str, Any]]:
    """The calibrations and sessions, newest first."""
    dated = [(path.stat().st_mtime, name) for name, path in subjects(patient).items() if path.is_file()]
    return [
        {"name": name, "when": f"{datetime.fromtimestamp(time_s):%Y-%m-%d %H:%M}"}
        for time_s, name in sorted(dated, reverse=True)
    ]


def make(code: str, name: str) -> str:
    """The report's HTML. The address only picks among the patient's files, and never becomes a path."""
    path = subjects(Patient.coded(code)).get(name)
    if path is None:
        raise UserError("There is no such report. Choose one from the console’s list.")
    return Job(_report, path).result()


def visits(wizard: Wizard) -> list[dict[str, Any]]:
    """The patient's last days of training. Today's includes the session that is running or has just ended."""
    live = wizard.live
    if not (status := live.newest if live else wizard.last_status):
        raise UserError("There is no session to sum up.")
    own, totals = Path(status["recording"] or "").parent.name, status["totals"]
    others = [path for path in wizard.patient.sessions() if path.parent.name != own]
    days = Job(_days, others).result() if others else []
    if not days or days[-1]["day"] != date.today():
        days.append({"day": date.today(), "assisted": 0, "active_s": 0.0})
    days[-1]["assisted"] += totals["assisted"]
    days[-1]["active_s"] += totals["active_s"]
    return days[-_MOST_VISITS:]


def _days(progress: Progress, sessions: list[Path]) -> list[dict[str, Any]]:
    from rtbci_calibration.reports import history

    digests = []
    for path in sessions:
        with suppress(UserError, OSError):  # the progress report names it
            digests.append(history.digest(path))
    shown = {"day", "assisted", "active_s"}
    return [day.model_dump(include=shown) for day in history.by_day(digests) if day.armed_s]


def _report(progress: Progress, path: Path) -> str:
    if hasattr(os, "nice"):
        os.nice(5)  # a session may be running
    from rtbci.app.reporting import report_for  # heavy, and needed only in the reporting process

    return report_for(path)
