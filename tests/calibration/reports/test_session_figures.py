"""What the reports and the trial's tables say of sessions that were out of the ordinary."""

import csv
import io
import re
import shutil
from collections import Counter
from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest

from rtbci.app.console.reports import listing
from rtbci.app.reporting import report_for
from rtbci.app.trial_export import table_files
from rtbci.control.dose import Dose
from rtbci.pipeline.assessment import Assessment, CuedMetrics, Figures
from rtbci.pipeline.model import load_model
from rtbci.session import events
from rtbci.session.counts import Repetition
from rtbci.session.log import Session, read_session
from rtbci.session.recorder import step_fields
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.reports import pages
from rtbci_calibration.reports.performance import assess, tally
from rtbci_drivers.simulated.settings import PatientSettings
from tests.support.console import choices_with, course_of, install_protocol, plant_calibration
from tests.support.joint import JointBench, assist
from tests.support.models import cues, simulated_model
from tests.support.pages import margins, words
from tests.support.sessions import record_session

REAL = choices_with(eeg=None, emg="lsl:a")
RELEASED = Path(__file__).parents[2] / "released"


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder, calm = tmp_path_factory.mktemp("records"), PatientSettings(eeg_channels=0)
    restless = PatientSettings(eeg_channels=0, clonus_per_min=6, clenches_per_min=6)
    dose = [(0.5, events.Prescribe(dose=Dose(repetitions=9, sets=2))), (1.5, events.Arm())]
    changes = [(9, events.Set(limits={"top_speed": 0.5}, sensitivity=0.7)), (13, events.Stop())]
    again = [(t, events.Arm()) for t in range(2, 60, 2)]
    return {
        "stopped": record_session(folder / "a", simulated_model(), cues(trials=1), dose + changes, calm),
        "unarmed": record_session(folder / "b", simulated_model(), cues(trials=1, seconds=1), [], calm),
        "restless": record_session(folder / "c", simulated_model(), [Marker(2, 60, REST)], again, restless),
    }


@pytest.fixture
def course(private_home):
    install_protocol(private_home)
    return course_of(REAL)


def planted(course, record, day=1, setup='emg = "lsl:a"', share=1.0):
    """A share of this record, as a session of a real patient on a day of March 2020."""
    content = re.sub(rb"<datetime>[\d-]{10}", b"<datetime>2020-03-%02d" % day, record.read_bytes(), count=1)
    (folder := course.new_session_folder() / f"202003{day:02}-100000-a").mkdir()
    (folder / "session.xdf").write_bytes(content[: round(share * len(content))])
    (folder / "setup.toml").write_text(setup)
    return folder / "session.xdf"


def rows(course, name="visits.csv", simulated=False):
    return list(
        csv.DictReader(io.StringIO(table_files([course.patient], simulated)[name].decode("utf-8-sig")))
    )


def effort_of(mode, efforts, **bench):
    """A flexion with these efforts, each for a step, and then rest."""
    robot = JointBench(assist=assist(mode=mode), **bench).armed()
    robot.give(events.Cue(label="flexion", duration=4))
    for effort in [*efforts, *[0.0] * 24]:
        robot.pipeline.effort = effort
        robot.run(0.125, "flexion" if effort else REST)
    steps = [step_fields(step) | {"sent": step.sent} for step in robot.steps]
    counted = [
        Repetition(s["sent"], "flexion") for s in steps for e in s["events"] if e["kind"] == "repetition"
    ]
    assert len(counted) == 1
    return tally(assess(Session("s", "", ("rest", "flexion"), steps, [], [], [], repetitions=counted))).effort


@pytest.mark.parametrize("efforts", [[0.7] * 6, [0.4] * 15 + [1.0] * 15], ids=["brief", "past the end"])
@pytest.mark.parametrize("mode", ["follow", "complete"])
def test_effort_is_the_patient_s_however_long_the_robot_moves(mode, efforts):
    assert effort_of(mode, efforts) == pytest.approx(0.7)


def test_clonus_and_clenches_are_counted_each_under_its_name(records, course):
    path = planted(course, records["restless"])
    kinds = Counter(event["kind"] for step in read_session(path).steps for event in step["events"])
    assert kinds["clonus"] and kinds["unknown"]
    counts = [kinds[kind] for kind in ("spasm", "clonus", "co-contraction", "unknown")]
    text, (visit,) = words(report_for(path)), rows(course)
    assert list(map(int, re.findall(r"(?:Spasms|Clonus|Co-contractions|Clenches) (\d+)", text))) == counts
    assert [int(visit[name]) for name in ("spasms", "clonus", "cocontractions", "clenches")] == counts
    assert "Resistance 01 Mar 2020 {} {} {} {} ".format(*counts) in words(report_for(course.folder))


def test_resistance_is_counted_and_what_a_record_cannot_tell_is_not_called_none(
    records, tmp_path, monkeypatch
):
    def tiles(session):
        monkeypatch.setattr(pages, "read_session", lambda _: session)
        return words(report_for(records["unarmed"])).partition("Spasms")[2].partition("Movements")[0]

    session = read_session(records["stopped"])
    earlier = {name: session.totals[name] for name in ("attempts", "assisted", "spasms", "cocontractions")}
    assert "Resistance – not recorded" in tiles(replace(session, totals=earlier))
    assert "Resistance 0 " in tiles(replace(session, totals=earlier | {"resistances": 0}))
    session.steps[20]["events"] += [{"kind": "resistance", "label": None}] * 2
    assert "Resistance 2 " in tiles(session)
    for step in session.steps:
        step["used"] = ["eeg"]
    assert "Clenches – none can be noticed without sEMG" in tiles(session)

    shutil.unpack_archive(RELEASED / "session-2.zip", tmp_path)
    session = read_session(tmp_path)
    resting = [step for step in session.steps if step["state"] == "armed" and step["intent"] == REST]
    for step in resting[:2] + resting[-2:]:
        step["alarm"] = "spasm"
    assert re.match(
        r" 2 .* Clonus – not recorded Co-contractions 0 .* Clenches – not recorded", tiles(session)
    )


def test_a_record_that_was_cut_off_says_so_and_one_that_ended_after_a_stop_does_not(records, course):
    whole, cut = planted(course, records["stopped"]), planted(course, records["stopped"], day=2, share=0.7)
    assert "cut" not in words(report_for(whole)).split() and "Ended early" in words(report_for(whole))
    text = words(report_for(cut))
    assert "The record was cut off at 0:" in text and "Record cut off" in text
    assert "Ended early" not in text and "No fault occurred" not in text
    assert [row["cut_off"] for row in rows(course)] == ["0", "1"]
    assert "02 Mar 2020 (cut off)" in words(report_for(course.folder))


def test_a_real_signal_with_the_simulated_robot_is_marked_and_kept_out_of_a_trial(records, course):
    planted(course, records["stopped"])
    page = report_for(planted(course, records["stopped"], setup='emg = "lsl:a"\nserial = "sim"'))
    assert "Simulated robot" in words(page) and "Simulated patient" not in words(page)
    assert margins(page)[0].startswith("Simulated robot · ")
    assert "Simulated robot in 1 of the sessions" in words(report_for(course.folder))
    for simulated, expected in [(False, ("1", "FALSE", "0")), (True, ("2", "TRUE", "1"))]:
        (visit,) = rows(course, simulated=simulated)
        assert (visit["sessions"], visit["simulated"], visit["simulated_robot"]) == expected
    assert [row["simulated"] for row in rows(course, "attempts.csv", True)] == ["FALSE"] * 2 + ["TRUE"] * 2


def test_a_day_on_which_the_robot_was_never_armed_is_no_day_of_training(records, course, monkeypatch):
    monkeypatch.setattr(pages.charts, "days", (panels := []).append)
    for day, name in enumerate(("unarmed", "stopped", "stopped"), 1):
        planted(course, records[name], day)
    text = words(report_for(course.folder))
    assert "Days of training 2 since 02 Mar 2020" in text and "01 Mar 2020 never armed" in text
    assert min(panels[0]["Repetitions"][""]) == date(2020, 3, 2)


def test_settings_and_devices_are_given_in_words(records):
    text = words(report_for(records["stopped"])).partition("What it ran with")[2]
    assert "sEMG: simulated" in text and "0:00 Top speed 100% Acceleration Full speed in 0.25 s" in text
    assert "Dose 2 × 9 repetitions, with breaks of 60 s, at 0% to 50% of full effort" in text
    assert "0:09 Top speed 50% Sensitivity Higher, 70%" in text and not re.search(r"_|\b(true|false)\b", text)


def test_a_movement_that_is_not_assisted_has_no_share_called_assisted():
    model, cued = load_model(simulated_model()), CuedMetrics(assisted=1.0, sham=0.9)
    own = model.summary.movements | {
        "flexion": Assessment("muscle", "unreliable-cues", Figures("unreliable-cues", (), "", cued, 1.0))
    }
    text = words(pages.calibration_report(replace(model, summary=replace(model.summary, movements=own)), []))
    assert "Use Detected Sham Crossed" in text and "Not assisted 100% 90%" in text


def test_a_refresh_that_did_not_pass_is_not_listed_as_a_failed_calibration(course):
    first = plant_calibration(REAL).folder.name
    for refused in (True, False):
        plant_calibration(REAL, refreshes=first, verdict="redo", calibrated="ready", refused=refused)
    (listed,) = listing(REAL.patient)
    assert [entry["verdict"] for entry in listed["entries"]] == ["The refresh failed", "Refused", "Ready"]
    assert "Redo the calibration" not in words(report_for(course.folder))
