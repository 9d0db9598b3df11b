"""The pages, from a model and a session that the real training, engine and recorder made."""

import csv
import dataclasses
import html
import re
import shlex
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from rtbci.app.cli import app
from rtbci.app.reporting import report_for
from rtbci.common.errors import UserError
from rtbci.control.therapy import Dose, Therapy
from rtbci.decoding.model import load_model, save_model
from rtbci.decoding.summary import Component, CuedMetrics
from rtbci.session import events
from rtbci.session.log import read_session
from rtbci_calibration.reports import pages
from rtbci_drivers.simulated.patient import simulate_recording
from tests.support.formats import save_own_xdf
from tests.support.models import cues, simulated_model
from tests.support.sessions import record_session

NASTY = "<script>alert(1)</script> $\\x$ 腕"


def words(page):
    return " ".join(html.unescape(re.sub(r"(?s)<style>.*</style>|<[^>]+>", " ", page)).split())


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    folder = tmp_path_factory.mktemp("patients") / "P017"
    model = folder / "calibrations" / "20260105-101500" / "model.rtbci"
    save_model(dataclasses.replace(load_model(simulated_model()), patient="P017"), model)
    eeg, emg = simulate_recording(cues()).tracks
    names = [*eeg.info.channels, *(f"EMG {name}" for name in emg.info.channels)]
    samples = np.hstack([eeg.whole().samples, emg.whole().samples])
    save_own_xdf(model.with_name("calibration.xdf"), samples, names, cues(), 1000)
    requests = [(6.5, events.Arm()), (42, events.Failure(cause=NASTY))]
    record_session(folder / "sessions" / "one", model, cues(trials=4), requests)
    return folder


def test_a_session_s_page(patient):
    path = patient / "sessions" / "one" / "session.xdf"
    page, commands = report_for(path), [step["command"] for step in read_session(path).steps]
    starts = sum(a != b != "rest" for a, b in pairwise(commands))
    text = words(page)
    assert starts >= 5 and f"Repetitions {starts} " in text
    # Of eight movement cues, the first came before arming and the last after the fault.
    assert re.search(r"Cues followed \d+% [56] of 6 ", text)
    assert "Patient P017" in text and "Simulated patient" in text and "Faults 1" in text
    assert f"0:42 Fault {NASTY}" in text and "has ended" not in text
    assert re.search(r"flexion flexor \d+ µV", text) and "C3 and flexor" in text
    assert "<script" not in page and not re.search(r'(src|href)="(?!data:)', page)


def test_a_calibration_s_page(patient):
    (path,) = patient.glob("calibrations/*/model.rtbci")
    summary, text = load_model(path).summary, words(report_for(path))
    assert summary.reason in text and f"Accuracy {summary.figures.accuracy:.0%}" in text
    assert re.search(r"flexion \d+%, clear", text) and "Coupled" in text


def test_a_refresh_s_page_says_what_changed_and_promises_no_more_than_it_can():
    model = load_model(simulated_model())
    told = {"changes": (NASTY,), "advice": ("Support the limb.",), "cued": CuedMetrics(0.8, 0.1)}
    summary = dataclasses.replace(model.summary, false_per_min_bound=1e-9, calibrated="ready", **told)
    text = words(pages.calibration_report(dataclasses.replace(model, summary=summary), []))
    assert f"What has changed {NASTY} What would improve it Support the limb." in text
    assert (
        "expect up to 1 in 10 min" in text and "With cues only 80% of attempts are assisted, and 10%" in text
    )
    assert "too short for firm figures" in text and "had not been trained on" not in text


def test_the_session_s_page_counts_the_dose_and_the_spasms(patient, monkeypatch):
    path = patient / "sessions" / "one" / "session.xdf"
    session = read_session(path)
    dose = Therapy(Dose(repetitions=8, sets=2)).status(0, True) | {"count": 5}
    totals = session.totals | {"spasms": 3, "cocontractions": 7}
    monkeypatch.setattr(
        pages, "read_session", lambda _: dataclasses.replace(session, totals=totals, dose=dose)
    )
    text = words(report_for(path))
    assert totals["attempts"] >= 5 and f"Attempts {totals['attempts']} " in text
    assert "Spasms 3 " in text and "Co-contractions 7 " in text
    assert re.search(r"2 × 8 repetitions, and ended early ?, after 5 of set 1", text)


def test_labels_stay_text_in_tables_and_charts():
    model = load_model(simulated_model())
    line = np.linspace(0, 1, 5)
    parts = tuple(
        Component(names, np.array([1.0, 0.9]), line, line, line, line)
        for names in [("C3", "Cz"), (NASTY, "b")]
    )
    summary = dataclasses.replace(model.summary, components=parts)
    model = dataclasses.replace(model, classes=("rest", NASTY, "flexion"), patient=NASTY, summary=summary)
    recording = simulate_recording(cues())
    markers = tuple(
        dataclasses.replace(m, label=m.label.replace("extension", NASTY)) for m in recording.markers
    )
    page = pages.calibration_report(model, [dataclasses.replace(recording, markers=markers)])
    assert "<script" not in page and f"{NASTY} extensor" in words(page)
    assert page.count("<img") == 4


def test_progress_adds_up_days_follows_a_growing_record_and_names_what_is_damaged(patient, tmp_path):
    folder = shutil.copytree(patient, tmp_path / "P017")
    content = (folder / "sessions" / "one" / "session.xdf").read_bytes()
    earlier = re.sub(rb"<datetime>[\d-]{10}", b"<datetime>2020-03-04", content, count=1)
    for name, data in [("two", earlier), ("three", earlier[: len(earlier) // 3]), ("torn", b"XDF:")]:
        (folder / "sessions" / name).mkdir()
        (folder / "sessions" / name / "session.xdf").write_bytes(data)
    text = words(report_for(folder))
    assert "Days of training 2" in text and "cannot be read: torn/session.xdf" in text
    assert re.search(r"04 Mar 2020 .{5,20} \d+ of 7 ", text)
    (folder / "sessions" / "three" / "session.xdf").write_bytes(earlier)
    assert re.search(r"04 Mar 2020 .{5,20} \d+ of 12 ", words(report_for(folder)))


def test_a_session_that_has_only_just_begun(patient, tmp_path):
    content = (patient / "sessions" / "one" / "session.xdf").read_bytes()
    for size in (content.index(b'"connected"'), 200_000):
        (tmp_path / "a.xdf").write_bytes(content[:size])
        assert "never armed" in words(report_for(tmp_path / "a.xdf"))


def test_what_cannot_be_reported_on(tmp_path):
    for path, message in [
        (tmp_path, "no calibration and no session"),
        (tmp_path / "gone", "There is no"),
        (save_own_xdf(tmp_path / "a.xdf"), "not the record of a session"),
    ]:
        with pytest.raises(UserError, match=message):
            report_for(path)


def test_a_session_s_decisions_as_a_table(patient, tmp_path):
    path, out = patient / "sessions" / "one", tmp_path / "steps.csv"
    CliRunner().invoke(app, ["export", str(path), "--out", str(out)], catch_exceptions=False)
    rows, steps = list(csv.DictReader(out.read_text("utf-8-sig").splitlines())), read_session(path).steps
    assert [(row["state"], row["command"]) for row in rows] == [(s["state"], s["command"]) for s in steps]
    assert [float(row["p_flexion"]) for row in rows] == pytest.approx(
        [s["p"]["flexion"] for s in steps], abs=1e-6
    )


def test_the_manual_s_commands(patient, private_home, tmp_path, monkeypatch):
    shutil.copytree(patient, private_home / "patients" / "P017")
    shutil.copytree(next(patient.glob("calibrations/*")), tmp_path / "work")
    shutil.copy(patient / "sessions" / "one" / "session.xdf", tmp_path / "work")
    commands = re.findall(
        r"(?m)^rtbci (.*)", (Path(__file__).parents[3] / "docs" / "reports.md").read_text("utf-8")
    )
    monkeypatch.chdir(tmp_path / "work")
    titles = []
    for command in commands:
        done = CliRunner().invoke(app, shlex.split(command, comments=True), catch_exceptions=False)
        titles.append(re.search("<h1>(.*)</h1>", Path(done.stdout.strip()).read_text("utf-8"))[1])
    assert titles == ["Calibration report", "Session report", "Progress report"]
