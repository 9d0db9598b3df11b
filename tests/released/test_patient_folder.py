"""A simulated patient's folder as version 1 wrote it: one calibration, one session, a top speed of 0.2."""

import contextlib
import zipfile
from pathlib import Path

import pytest

from rtbci.app.console.equipment import Clinic
from rtbci.app.reporting import report_for
from rtbci.app.setup import Setup
from rtbci_calibration.patients import Patient
from rtbci_calibration.reports.history import digest
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.view import view


@pytest.fixture
def patient(private_home):
    with zipfile.ZipFile(Path(__file__).with_name("patient-1.zip")) as archive:
        archive.extractall(private_home)
    return Patient("P001")


def test_the_patient_returns_to_their_own_limits_and_calibration(patient, private_home):
    protocol = private_home / "protocols" / "short.toml"
    protocol.write_text("long_rests_s = [30]\n" + protocol.read_text())
    clinic = Clinic(Setup(sim={"rate_hz": 250}))
    with contextlib.closing(Wizard(clinic)) as wizard:
        wizard.begin(clinic.suggested_for(patient))
        assert (wizard.choices.side, wizard.choices.false_per_min) == ("left", 1)
        assert (wizard.choices.limits, wizard.limits_lost) == ({"top_speed": 0.2}, None)
        (offer,) = view(wizard)["offered"]
        assert (offer["fitted"], offer["kept"], offer["why_no_refresh"]) == (True, 6, None)
        wizard.reuse(offer["name"])
        assert view(wizard)["verdict"]["verdict"] == "ready"


def test_the_reports_still_open(patient):
    (session,), (calibration,) = patient.sessions(), patient.calibrations()
    figures = digest(session)
    assert (figures.repetitions, figures.assisted, figures.followed, figures.spasms) == (2, 2, 1, None)
    assert "cannot be read" not in report_for(patient.folder)
    assert "Patient <b>P001" in report_for(session)
    assert "Ready" in report_for(calibration)
