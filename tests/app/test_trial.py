"""A small trial from end to end: visits, the tables, packing and deleting. The patients are simulated."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from datetime import date, timedelta
from pathlib import Path

import mne_bids
import pytest

from rtbci.app.reporting import report_for
from rtbci.app.trial_export import export_patients
from rtbci.common.errors import UserError
from rtbci.session import events
from rtbci.session.log import read_session
from rtbci_calibration.patients import packing
from rtbci_calibration.patients.choices import Prescription, keep_as_last
from rtbci_calibration.patients.keeping import delete_patient
from rtbci_calibration.patients.notes import add_note, notes_of, withdraw_note
from rtbci_calibration.patients.patient import Patient, known_patients
from rtbci_calibration.patients.screen import Screen, keep_screen, screen_of
from rtbci_calibration.protocols.protocol import load_protocol
from rtbci_drivers.simulated.settings import PatientSettings
from tests.support.console import choices_with, course_of, install_protocol, plant_calibration
from tests.support.models import cues, simulated_model
from tests.support.pages import words
from tests.support.sessions import record_session
from tests.support.waiting import rtbci

FORMULA = '=HYPERLINK("x"); <b>ü'
RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """One with both modalities, and one with sEMG alone, in which spasms come."""
    folder, arm = (
        tmp_path_factory.mktemp("records"),
        [(1.5, events.Arm()), (9, events.Set(limits={"top_speed": 0.5}))],
    )
    spastic = PatientSettings(eeg_channels=0, spasms_per_min=10)
    return [
        record_session(folder / "a", simulated_model(), cues(trials=2), arm),
        record_session(folder / "b", simulated_model(), cues(trials=2), arm, spastic),
    ]


def visit(record, days_ago, **choices):
    """A session of a patient on a real amplifier, unless the choices say otherwise."""
    own = choices_with(**{"eeg": "lsl:a", "emg": "lsl:a"} | choices)
    course, day = course_of(own), date.today() - timedelta(days=days_ago)
    if not course.history():
        course.remember(own, Prescription(limits={}))
        plant_calibration(own)
    (folder := course.new_session_folder() / f"{day:%Y%m%d}-100000-a").mkdir()
    content = re.sub(rb"<datetime>[\d-]{10}", f"<datetime>{day}".encode(), record.read_bytes(), count=1)
    (folder / "session.xdf").write_bytes(content)
    (folder / "setup.toml").write_text(f'emg = "{own.emg}"\n')
    return course


@pytest.fixture
def trial(private_home, records):
    install_protocol(private_home, title=FORMULA)
    for code in ("P1", "P2", "P3"):
        for days_ago, record in zip((5, 3, 3), (*records, records[0]), strict=True):
            visit(record, days_ago, patient=code)
    visit(records[1], 2, patient="P1", side="left")
    visit(records[0], 1, patient="P1", eeg="sim", emg="sim")
    return private_home


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def exported(out, *codes, simulated=False, bids=False):
    export_patients([*map(Patient.coded, codes)] or known_patients(), out, simulated, bids, lambda *_: None)
    return table(out / "visits.csv"), table(out / "attempts.csv")


def test_the_tables_sums_equal_the_reports(trial, tmp_path):
    course = course_of(choices_with(patient="P1", eeg="lsl:a", emg="lsl:a"))
    add_note(course, "adverse event", date.today() - timedelta(days=3), FORMULA)
    for days_ago, name, value in [
        (5, "Fugl-Meyer total", 21),
        (3, "fugl-meyer  Total", 25),
        (3, "Fugl-Meyer total", 52),
    ]:
        add_note(course, "score", date.today() - timedelta(days=days_ago), name, value)
    withdraw_note(course, 3)
    rtbci("export", "--all", "--out", out := tmp_path / "tables")
    visits, attempts = table(out / "visits.csv"), table(out / "attempts.csv")

    own = [row for row in visits if (row["patient"], row["side"]) == ("P1", "right")]
    assert [(row["visit"], row["sessions"], row["adverse_events"]) for row in own] == [
        ("1", "1", "0"),
        ("2", "2", "1"),
        ("3", "0", "0"),
    ]
    assert {row["exercise"] for row in visits} == {f"'{FORMULA}"} and {
        row["simulated"] for row in visits
    } == {"FALSE"}
    progress = words(page := report_for(course.folder))
    assert f"Repetitions {sum(int(row['repetitions']) for row in own)} in all" in progress
    assert all(f"{row['repetitions']} {row['cues_followed']} of {row['cues']}" in progress for row in own[:2])
    assert FORMULA in progress and "<b>ü" not in page and 'alt="Fugl-Meyer total, each by day"' in page
    first = words(report_for(course.sessions()[0]))
    assert f"Attempts {own[0]['attempts']} " in first and f"Repetitions {own[0]['repetitions']} " in first
    assert "Top speed 50%" in first and own[0]["software"] in first

    for row in visits:
        keys = "patient", "side", "exercise", "visit"
        tried = [attempt for attempt in attempts if all(attempt[key] == row[key] for key in keys)]
        assert len(tried) == int(row["attempts"])
        assert sum(attempt["outcome"] == "repetition" for attempt in tried) == int(row["repetitions"])
        assert sum(attempt["response"] == "followed" for attempt in tried) == int(row["cues_followed"])
    made = [attempt for attempt in attempts if attempt["response"] == "followed" and attempt["effort"]]
    assert made and all(0 < float(a["delay_s"]) < 3 and a["evidence"] == "muscle" and a["cue"] for a in made)
    assert "spasm" in {attempt["guard"] for attempt in attempts}
    described = {(row["table"], row["column"]) for row in table(out / "dictionary.csv") if row["description"]}
    assert described == {
        (name, key) for name in ("visits.csv", "attempts.csv", "notes.csv") for key in table(out / name)[0]
    }
    assert [bool(row["withdrawn"]) for row in table(out / "notes.csv")] == [False, False, False, True]

    assert "exists already" in rtbci("export", "P1", "--out", out, ok=False).stderr
    assert "TRUE" in {row["simulated"] for row in exported(tmp_path / "practice", "P1", simulated=True)[0]}


def test_a_patient_is_packed_to_another_computer_and_another_is_deleted(trial, tmp_path, monkeypatch):
    (trial / "languages" / "test").mkdir(parents=True)
    (trial / "languages" / "test.toml").write_text('language = "de"\n')
    (trial / "languages" / "test" / "relax.wav").write_bytes(b"RIFF")
    keep_screen(Patient.coded("P1"), Screen(language="test"))
    before = exported(tmp_path / "before", "P1")
    rtbci("pack", "P1", "--out", pack := tmp_path / "P1.zip")

    (trial / "choices.json").write_text(choices_with(patient="P2").model_dump_json())  # as a release kept it
    with (
        course_of(choices_with(patient="P2", eeg="lsl:a", emg="lsl:a")).claimed(),
        pytest.raises(UserError, match="open in"),
    ):
        delete_patient(Patient.coded("P2"))
    assert "nothing was deleted" in rtbci("delete", "P2", input="P3\n", ok=False).stderr
    rtbci("delete", "p2", input="p2\n")
    assert [patient.code for patient in known_patients()] == ["P1", "P3"]
    keep_as_last(choices_with(patient="P2"))
    assert not [
        path
        for path in trial.rglob("*")
        if "P2" in path.name or (path.suffix == ".json" and "P2" in path.read_text())
    ]

    monkeypatch.setenv("RTBCI_HOME", str(other := tmp_path / "other"))
    other.mkdir()
    theirs = install_protocol(other, title="Theirs").read_bytes()
    assert rtbci("unpack", pack).stdout.strip() == "P1" and exported(tmp_path / "after", "P1") == before
    assert (other / "protocols" / "short.toml").read_bytes() == theirs and load_protocol(
        "short-2"
    ).title == FORMULA
    assert course_of(choices_with(patient="P1", exercise="short-2")).recall().choices.exercise == "short-2"
    assert (
        screen_of(Patient.coded("P1")).language == "test"
        and (other / "languages" / "test" / "relax.wav").exists()
    )
    assert os.name == "nt" or all(
        path.stat().st_mode & 0o077 == 0 for path in (other / "patients").rglob("*")
    )
    with pytest.raises(UserError, match="never written over"):
        packing.unpack_patient(pack)


@pytest.mark.parametrize(
    ("name", "size", "said"),
    [
        *(
            (name, 1, "no part of a patient")
            for name in (
                "../x",
                "patient/../../x",
                "/x",
                "patient/..\\x",
                "patient/C:x",
                "devices/x.toml",
                "patient/NUL",
            )
        ),
        ("patient/zeros", 10**7, "would unpack to 10 MB"),
    ],
)
def test_a_pack_from_elsewhere_writes_nothing_outside_its_folder_or_past_its_size(
    tmp_path, private_home, name, size, said
):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(
            "pack.json",
            json.dumps({"format": packing.FORMAT, "version": 1, "patient": "P9", "exercises": {}}),
        )
        archive.writestr("patient/fine.txt", "")
        archive.writestr(name, bytes(size))
    with pytest.raises(UserError, match=said):
        packing.unpack_patient(path)
    assert not [own for own in private_home.rglob("*") if own.is_file()] and not known_patients()
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(UserError, match="damaged"):
        packing.unpack_patient(path)


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_patient_s_folder_exports_too(private_home, tmp_path, version):
    shutil.unpack_archive(RELEASED / f"patient-{version}.zip", private_home)
    visits, attempts = exported(tmp_path / "out", simulated=True)
    n_repetitions = sum(len(read_session(path).repetitions) for path in private_home.rglob("session.xdf"))
    assert (
        0
        < n_repetitions
        == sum(int(row["repetitions"]) for row in visits)
        == sum(a["outcome"] == "repetition" for a in attempts)
    )


def test_bids_holds_visits_as_sessions_and_semg_alone_under_emg(private_home, records, tmp_path):
    install_protocol(private_home)
    for days_ago, record in zip((2, 1), records, strict=True):
        visit(record, days_ago, patient="P-1")
    exported(tmp_path / "out", bids=True)
    for session, datatype in [("rightwrist01", "eeg"), ("rightwrist02", "emg")]:
        path = mne_bids.BIDSPath(
            "P1", session, "therapy", run="01", datatype=datatype, root=(root := tmp_path / "out" / "bids")
        )
        assert "flexion" in mne_bids.read_raw_bids(path, verbose="error").annotations.description
    validator = Path(sys.executable).with_name("bids-validator-deno")
    done = subprocess.run(
        [validator, "--ignoreWarnings", root],
        capture_output=True,
        text=True,
        env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"},
    )
    assert done.returncode == 0, done.stdout


def test_a_damaged_file_of_notes_is_never_written_over(private_home):
    install_protocol(private_home)
    add_note(course := course_of(), "note", date.today(), "Tired.")
    assert [note.text for note in notes_of(course)] == ["Tired."]
    (path := course.folder / "notes.json").write_text("{")
    with pytest.raises(UserError, match="notes is damaged"):
        add_note(course, "note", date.today(), "More.")
    assert path.read_text() == "{"
