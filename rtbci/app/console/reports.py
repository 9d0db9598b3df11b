"""Finding a patient's reports, and making them away from the server."""

import os
from datetime import datetime
from pathlib import Path
from typing import Any

from rtbci.common.errors import UserError
from rtbci_calibration.patients import MODEL_FILE, Patient
from rtbci_calibration.wizard.background import Job, Progress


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


def _report(progress: Progress, path: Path) -> str:
    if hasattr(os, "nice"):
        os.nice(5)  # a session may be running
    from rtbci.app.reporting import report_for  # heavy, and needed only in the reporting process

    return report_for(path)
