"""The pages, from a model and a session that the real training, engine and recorder made."""

import csv
import dataclasses
import re
import shlex
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from rtbci.app.cli import app
from rtbci.app.reporting import report_for
from rtbci.common.errors import UserError
from rtbci.control.dose import Dose
from rtbci.pipeline.assessment import CuedMetrics
from rtbci.pipeline.model import load_model, save_model
from rtbci.pipeline.summary import Component
from rtbci.session import events
from rtbci.session.log import read_session
from rtbci_calibration.reports import charts, pages
from rtbci_drivers.simulated.patient import simulate_recording
from rtbci_drivers.simulated.settings import PatientSettings
from tests.support.formats import save_own_xdf
from tests.support.models import cues, simulated, simulated_model
from tests.support.pages import margins, words
from tests.support.sessions import record_session

NASTY = "<script>alert(1)</script> $\\x$ 腕"


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    folder = tmp_path_factory.mktemp("patients") / "P017"
    model = folder / "calibrations" / "20260105-101500" / "model.rtbci"
    save_model(dataclasses.replace(load_model(simulated_model(32)), patient="P017"), model)
    eeg, emg = simulate_recording(cues()).tracks
    names = [*eeg.info.channels, *(f"EMG {name}" for name in emg.info.channels)]
    samples = np.hstack([eeg.whole().samples, emg.whole().samples])
    save_own_xdf(model.with_name("calibration.xdf"), samples, names, cues(), 1000)
    dose = Dose(repetitions=2, sets=1)
    requests = [
        (6.5, events.Arm()),
        (13, events.Prescribe(dose=dose)),
        (25, events.Prescribe(dose=Dose(repetitions=9, sets=2))),
        (25, events.Arm()),
        (31, events.Prescribe(dose=Dose(repetitions=8, sets=2), keep_count=True)),
        (42, events.Failure(cause=NASTY)),
        (44, events.Prescribe(dose=dose)),
    ]
    record_session(folder / "sessions" / "one", model, cues(trials=4), requests, PatientSettings())
    return folder


def test_a_session_s_page(patient):
    path = patient / "sessions" / "one" / "session.xdf"
    page, assisted = report_for(path), read_session(path).totals["assisted"]
    text = words(page)
    assert assisted >= 5 and f"Repetitions {assisted} " in text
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
        "expect up to 1 in 10 min" in text
        and "With cues only 80% of attempts were detected; so were 10%" in text
    )
    assert "too short for firm figures" in text and "had not been trained on" not in text


def test_the_session_s_page_counts_every_dose(patient):
    path = patient / "sessions" / "one" / "session.xdf"
    totals, text = read_session(path).totals, words(report_for(path))
    assert totals["attempts"] >= 5 and f"Attempts {totals['attempts']} " in text
    doses = r"1 1 × 2 Completed 2 .* 2 2 × 8 Ended early ?, after 3 of set 1 3 .* 3 1 × 2 Not begun 0 – "
    assert re.search(doses + r"Repetitions outside any dose: 1\b", text)


def test_each_page_names_its_course_and_a_simulated_patient_also_in_the_margin(patient):
    subject = pages.Subject("P017", f"Right side · {NASTY}", simulated=True)
    path = patient / "sessions" / "one" / "session.xdf"
    no_signal = dataclasses.replace(simulate_recording([]), tracks=())
    calibration = pages.calibration_report(load_model(simulated_model()), [], subject, frames=(75, 25))
    assert "Flicker frames dropped or too slow 25.0%" in words(calibration)
    for page in (
        calibration,
        pages.session_report(no_signal, path, subject),
        pages.progress_report("P017", [pages.CourseFiles(subject, [], [])]),
    ):
        assert subject.course in words(page) and "Simulated patient" in words(page) and "<script" not in page
        assert margins(page)[-1].startswith(f"Simulated patient · P017 · {subject.course} · ")


def stored(folder, created, **changes):
    model, path = load_model(simulated_model()), folder / f"{created}.rtbci"
    summary = dataclasses.replace(model.summary, **changes)
    save_model(dataclasses.replace(model, created=created, summary=summary), path)
    return path


@pytest.fixture
def plotted(monkeypatch):
    """The panels of each progress chart, which is not drawn."""
    panels = []
    monkeypatch.setattr(charts, "days", panels.append)
    return panels


def test_progress_keeps_courses_apart_and_calibrations_in_the_order_given(patient, tmp_path, plotted):
    session = patient / "sessions" / "one" / "session.xdf"
    models = [stored(tmp_path, day) for day in ("2026-03-02", "2025-03-03")]
    courses = [
        pages.CourseFiles(pages.Subject("P017", "Right wrist", False), models, [session, session]),
        pages.CourseFiles(pages.Subject("P017", "Left elbow", False), [], [session], note=NASTY),
    ]
    wrist, elbow = words(pages.progress_report("P017", courses)).split("Left elbow")
    assisted = read_session(session).totals["assisted"]
    assert f"Repetitions {2 * assisted} " in wrist and f"Repetitions {assisted} " in elbow
    assert wrist.index("02 Mar 2026") < wrist.index("03 Mar 2025") and NASTY in elbow and len(plotted) == 2


def test_a_stored_refresh_shows_only_the_figures_that_it_measured(tmp_path, plotted):
    refreshes = [
        {"alone": {"emg": 0.9}},
        {"verdict": "redo", "refused": True},
        {"verdict": "redo", "refused": True},
        {"carried_over": True},
    ]
    models = [stored(tmp_path, "2026-03-01")]
    models += [
        stored(tmp_path, f"2026-03-0{2 + n}", calibrated="ready", **r) for n, r in enumerate(refreshes)
    ]
    full, refitted, *unmeasured = (words(pages.calibration_report(load_model(path), [])) for path in models)
    assert "(EEG) alone" in full and "(EEG) alone" not in refitted and "(sEMG) alone" in refitted
    assert not any("Accuracy" in text or "taken for" in text for text in unmeasured)
    text = words(
        pages.progress_report("P017", [pages.CourseFiles(pages.Subject("P017", None, False), models, [])])
    )
    assert text.count("Refused – –") == 2 and text.count("Ready – –") == 1
    series = plotted[0]["Calibration accuracy (%)"] | plotted[0]["Muscle activity at full effort (µV)"]
    days = {name: [day.day for day in points] for name, points in series.items()}
    assert days.pop("EEG alone") == [1] and all(own == [1, 2] for own in days.values())


def test_no_legend_lies_on_a_chart():
    series = {name: {date(2026, 3, 2): 0.5, date(2026, 3, 1): 0.9} for name in "abcde"}
    figure = charts.days.__wrapped__({"One (%)": series, "Two": series, "Three": series})
    figure.draw_without_rendering()
    legends = [axes.get_legend().get_window_extent() for axes in figure.axes]
    assert not any(legend.overlaps(axes.bbox) for legend in legends for axes in figure.axes)


@pytest.mark.parametrize(
    ("lacking", "kept", "left_out"),
    [("emg_channels", "mu suppression", "fatigue"), ("eeg_channels", "fatigue", "mu suppression")],
)
def test_a_calibration_s_page_leaves_out_what_cannot_apply(lacking, kept, left_out):
    model, recording = load_model(simulated_model()), simulated(cues(), **{lacking: 0})
    text = words(pages.calibration_report(model, [recording] * 2))
    assert text.count(f"{kept} (") == 2 and not re.search(f"{left_out}|coherence|Not measured", text)


def test_a_measure_that_applies_and_lacks_trials_is_said_to_be_missing_once():
    recording = simulated(cues(trials=1), emg_channels=0)
    text = words(pages.calibration_report(load_model(simulated_model()), [recording] * 3))
    assert text.count("Not measured") == text.count("mu suppression") == 1


def test_labels_stay_text_in_tables_and_charts():
    model = load_model(simulated_model())
    line = np.linspace(0, 1, 5)
    parts = tuple(
        Component(names, np.array([1.0, 0.9]), line, line, line, line, line[:3])
        for names in [("C3", "Cz"), (NASTY, "b")]
    )
    summary = dataclasses.replace(model.summary, components=parts)
    model = dataclasses.replace(model, classes=("rest", NASTY, "flexion"), patient=NASTY, summary=summary)
    recording = simulated(cues())
    markers = tuple(
        dataclasses.replace(m, label=m.label.replace("extension", NASTY)) for m in recording.markers
    )
    page = pages.calibration_report(model, [dataclasses.replace(recording, markers=markers)])
    assert "<script" not in page and f"{NASTY} extensor" in words(page)
    assert page.count("<img") == 5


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
