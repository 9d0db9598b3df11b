"""Patients' folders as the releases wrote them, with no courses. All signals are simulated.

Version 1, P001: on the simulated patient, a calibration and a session of the left side, at a speed of 0.2.
Version 2, P002: a calibration of the left elbow on the simulated patient. Then, on an LSL stream whose leads
are named like the simulator's: a session whose calibration is gone, and for the right wrist a calibration, a
refresh, and a session with a dose at a top speed of 0.6.
"""

import contextlib
import json
import shutil
import zipfile
from pathlib import Path

import pytest

from rtbci.app.console import reports
from rtbci.app.console.equipment import Clinic
from rtbci.app.console.first_step import returning_patients
from rtbci.app.reporting import report_for
from rtbci.app.setup import Setup
from rtbci.control.limits import GENTLE, GENTLEST
from rtbci.pipeline.model import save_model
from rtbci.stream.signals import StreamInfo
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.course import courses_of, unplaced
from rtbci_calibration.patients.offer import Devices, offer_for
from rtbci_calibration.patients.patient import Patient
from rtbci_calibration.protocols.protocol import load_protocol
from rtbci_calibration.reports.digest import digest
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.view import view
from rtbci_calibration.wizard.visit import Visit
from tests.support.console import choices_with, course_of

REAL = choices_with(patient="P002", eeg=None, emg="lsl:arm")
AMPLIFIER = Devices((StreamInfo("emg", 250, ("flexor", "extensor")),), simulated=())


def unpack(version, home):
    with zipfile.ZipFile(Path(__file__).with_name(f"patient-{version}.zip")) as archive:
        archive.extractall(home)
    return Patient.coded(f"P00{version}")


def prescription(choices):
    with contextlib.closing(Visit(choices, load_protocol(choices.exercise), Clinic(Setup()))) as visit:
        visit.remember()
    return visit.prescription


def test_the_patient_returns_to_their_own_limits_and_calibration(private_home):
    patient, protocol = unpack(1, private_home), private_home / "protocols" / "short.toml"
    protocol.write_text("long_rests_s = [30]\n" + protocol.read_text())
    clinic = Clinic(Setup(sim={"rate_hz": 250}))
    with contextlib.closing(Wizard(clinic)) as wizard:
        wizard.begin(clinic.suggested_for(patient))
        assert (wizard.visit.choices.side, wizard.visit.choices.false_per_min) == ("left", 1)
        assert (wizard.visit.prescription.limits, wizard.visit.limits_lost) == ({"top_speed": 0.2}, None)
        wizard.reuse()
        assert view(wizard)["verdict"]["verdict"] == "ready" and view(wizard)["usable"]


def test_the_reports_of_version_1_still_open(private_home):
    (course,) = courses_of(patient := unpack(1, private_home))
    (session,), (calibration,) = course.sessions(), course.calibrations()
    figures = digest(session)
    assert (figures.repetitions, figures.followed, figures.alarms["spasms"]) == (1, 1, None)
    assert "cannot be read" not in report_for(patient.folder)
    assert "Patient <b>P001" in report_for(session) and "Left side · " in report_for(session)
    assert "Ready" in report_for(calibration) and "Simulated patient" in report_for(calibration)


def test_every_calibration_and_session_finds_its_course_or_is_kept_apart(private_home):
    patient = unpack(2, private_home)
    (listed,) = returning_patients(Clinic(Setup()))
    assert {(course["title"], course["practice"]) for course in listed["courses"]} == {
        ("Left side · Short elbow", True),
        ("Right side · Short wrist", False),
    }
    assert [(c["title"], [entry["kind"] for entry in c["entries"]]) for c in reports.listing("P002")] == [
        ("Left side · Short elbow", ["Full calibration"]),
        ("Right side · Short wrist", ["Session", "Refresh", "Full calibration"]),
        (None, ["Session"]),
    ]
    page = report_for(patient.folder)
    assert "Short elbow" in page and "cannot be told" in page and "cannot be read" not in page
    assert "cannot be told" in report_for(*unplaced(patient))


def test_the_limits_go_to_the_course_that_they_were_saved_with_and_no_old_file_changes(private_home):
    patient = unpack(2, private_home)
    before = {path: path.read_bytes() for path in patient.folder.rglob("*.*")}
    for other in ({"side": "left"}, {"exercise": "short-elbow"}, {"emg": "sim"}):
        starting = prescription(REAL.model_copy(update=other))
        assert (starting.limits["top_speed"], starting.dose) == (GENTLE.top_speed, None)
    own = prescription(REAL)
    assert (own.limits["top_speed"], own.dose.repetitions) == (0.6, 2)
    assert offer_for(course_of(REAL), load_protocol("short"), AMPLIFIER).may_use
    assert before == {path: path.read_bytes() for path in before}


def test_the_simulated_patient_s_old_calibration_is_not_offered_for_a_real_signal(private_home):
    unpack(2, private_home)
    elbow = REAL.model_copy(update={"side": "left", "exercise": "short-elbow"})
    assert offer_for(course_of(elbow), load_protocol("short-elbow"), AMPLIFIER).calibration is None


def test_an_old_failed_refresh_counts_though_the_clock_was_a_year_back(private_home):
    unpack(2, private_home)
    last = course_of(REAL).calibrations()[-1]
    failed = Calibration.open(shutil.copytree(last, last.with_name("20200101-000000")))
    journal = failed.folder / "trials.json"
    journal.write_text(json.dumps(json.loads(journal.read_text()) | {"refreshes": last.name}))
    object.__setattr__((model := failed.model()).summary, "verdict", "redo")
    save_model(model, failed.model_path)
    assert "refresh failed" in offer_for(course_of(REAL), load_protocol("short"), AMPLIFIER).why


@pytest.mark.parametrize("content", [None, "{", '{"version": 1, "patient": "P002"}'])
def test_old_limits_that_cannot_be_read_give_the_gentlest(private_home, content):
    file = unpack(2, private_home).folder / "choices.json"
    file.write_text(content) if content else file.unlink()
    assert prescription(REAL).limits == GENTLEST.model_dump()
