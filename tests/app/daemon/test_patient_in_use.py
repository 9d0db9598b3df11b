"""A real daemon, and the data of the patient whom it serves."""

from dataclasses import replace

import pytest

from rtbci.app.reporting import report_for
from rtbci.common.storage import private_folder
from rtbci.pipeline.model import load_model, save_model
from rtbci_calibration.patients.claims import held
from rtbci_calibration.patients.patient import Patient
from tests.support.daemon import running_daemon
from tests.support.models import simulated_model
from tests.support.pages import words
from tests.support.waiting import rtbci, wait_for


@pytest.mark.parametrize("theirs", ["model", "folder"])
def test_a_patient_is_not_deleted_or_packed_under_a_running_daemon(tmp_path, private_home, theirs):
    folder, model = private_folder("patients", "P1"), tmp_path / "model.rtbci"
    save_model(replace(load_model(simulated_model()), patient="p1" if theirs == "model" else None), model)
    record = str(folder / "own") if theirs == "folder" else None
    with running_daemon(tmp_path, model=model, record=record, serial="sim") as daemon:
        (path,) = private_home.rglob("session.xdf")
        for command in (("delete", "P1", "--confirm", "P1"), ("pack", "P1", "--out", tmp_path / "P1.zip")):
            assert f"{daemon.name!r} of `rtbci run` is using P1" in rtbci(*command, ok=False).stderr
        private_folder("patients", "P10")
        rtbci("delete", "P10", "--confirm", "P10")
        wait_for(lambda: b'"state": "disarmed"' in path.read_bytes(), "a record with signals")
    text = words(report_for(path))
    assert "The record was cut off" in text and "Simulated robot" in text
    rtbci("delete", "P1", "--confirm", "P1")
    assert not path.exists() and not list(private_home.rglob("P1*"))


def test_no_daemon_starts_for_a_patient_who_is_being_deleted(tmp_path):
    save_model(replace(load_model(simulated_model()), patient="P1"), model := tmp_path / "model.rtbci")
    with held(Patient.coded("P1")):
        assert "being packed or deleted" in rtbci("run", model, "--emg", "sim", ok=False).stderr
