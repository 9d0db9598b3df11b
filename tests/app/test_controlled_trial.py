"""The manual's example trial, with a smaller dose: four simulated patients, two arms and two visits each."""

import contextlib
import csv
import re
import shutil
import tomllib
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pytest
import tomli_w
from scipy.stats import fisher_exact

from rtbci.api import read
from rtbci.app.reporting import report_for
from rtbci.app.setup import Setup
from rtbci.pipeline.model import load_model
from rtbci.session.log import read_session
from rtbci.session.replay import replay
from rtbci.session.timeline import timeline
from rtbci.stream.signals import CATCH, REST
from rtbci_calibration.patients.unblinding import unblindings_in
from rtbci_calibration.reports.digest import by_day, digest
from tests.support import hurried
from tests.support.console import (
    CHOICES,
    choices_with,
    course_of,
    install_protocol,
    plant_calibration,
    quick_setup,
)
from tests.support.driven import DrivenWizard
from tests.support.pages import words
from tests.support.waiting import rtbci

EXAMPLE = Path(__file__).parents[2] / "examples" / "trial"
ARMS = {"P001": "active", "P002": "sham", "P003": "sham", "P004": "active"}
N_CUES = 12
pytestmark = pytest.mark.xdist_group("controlled-trial")


def choices_of(code):
    return choices_with(patient=code, exercise="wrist-trial")


def setup_of(code):
    ranged = {"start": 0.0, "ends": {"flexion": 0.2, "extension": -0.2}}
    return Setup(**quick_setup(sim={"rate_hz": 256, "seed": int(code[-1])}, assist=ranged))


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """The data folder, and for each patient and visit the daemon and the last view."""
    home, visits = tmp_path_factory.mktemp("trial"), {}
    path = Path(shutil.copytree(EXAMPLE, home / "protocols")) / "wrist-trial.toml"
    protocol = tomllib.loads(path.read_text())
    protocol["dose"] |= {"repetitions": N_CUES // 2, "sets": 2, "break_s": 5}
    protocol["session"]["catch_every"] = 6
    path.write_text(tomli_w.dumps(protocol | {"trials": 12, "catch_trials": 2, "long_rests_s": [20]}))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RTBCI_HOME", str(home))
        hurried.hurry(patch)
        for code in ARMS:
            for number in (1, 2):
                with contextlib.closing(DrivenWizard(setup_of(code))) as wizard:
                    hurried.calibrate(wizard, choices_of(code))
                    visits[code, number] = hurried.train(wizard)
                if number == 1:
                    hurried.move_to_yesterday(course_of(choices_of(code)))
    return home, visits


@pytest.fixture
def visits(trial, monkeypatch):
    monkeypatch.setenv("RTBCI_HOME", str(trial[0]))
    return trial[1]


def record_of(code, number):
    return course_of(choices_of(code)).sessions()[number - 1]


def table(path, separator=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter=separator))


def test_the_manual_shows_the_example_s_files():
    page = (EXAMPLE.parents[1] / "docs" / "trials.md").read_text()
    protocol, allocation = (re.search(f"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("toml", "csv"))
    assert tomllib.loads(protocol) == tomllib.loads((EXAMPLE / "wrist-trial.toml").read_text())
    assert allocation == (EXAMPLE / "allocation.csv").read_text()


def test_each_visit_has_exactly_its_cues_under_the_prescribed_trigger(visits):
    for (code, number), (_, shown) in visits.items():
        session = read_session(record := record_of(code, number))
        given = Counter(cue.label for cue in session.cues if cue.label != REST)
        assert given == {"extension": N_CUES, CATCH: 2} and session.dose["done"]
        assert (
            len({cue.duration for cue in session.cues if cue.label == REST and 3 <= cue.duration <= 6}) > 10
        )
        model = load_model(record.with_name("model.rtbci"))
        prescribed = model.summary.prescribed
        assert (prescribed.lead, prescribed.eeg_channels, prescribed.decoder) == ("brain", "left", "erd")
        assert session.about.leads == {"extension": "brain"} and bool(model.summary.calibrated) == (
            number == 2
        )
        assert len(model.montages["eeg"].channels) < 9 and len(read(record).track("eeg").info.channels) == 32
        assert len(shown["comparison"]["visits"]) == number


def test_the_sham_arm_s_movements_are_independent_of_the_attempts_and_the_active_arm_s_are_not(visits):
    counted = {arm: Counter() for arm in ARMS.values()}
    for (code, number), (daemon, _) in visits.items():
        outcomes = [
            e.details["outcome"]
            for e in timeline(read_session(record_of(code, number)))
            if e.kind == "outcome"
        ]
        moved = [outcome == "repetition" for outcome in outcomes if not outcome.startswith("catch")]
        counted[ARMS[code]].update(zip(daemon.tried, moved, strict=True))
    p = {
        arm: fisher_exact([[own[tried, moved] for moved in (True, False)] for tried in (True, False)]).pvalue
        for arm, own in counted.items()
    }
    assert p["active"] < 0.001 and p["sham"] > 0.05, counted
    assert min(counted["sham"].values()) >= 3 and len(counted["sham"]) == 4


def test_a_sham_session_replays_exactly_and_still_decodes_the_patient(visits):
    record = record_of("P002", 2)
    assert all(now == then for now, then in replay(record, load_model(record.with_name("model.rtbci"))))
    assert "detection" in {event.kind for event in timeline(read_session(record))}


def test_the_tables_sums_equal_the_events_and_only_asking_names_the_arm(visits, tmp_path):
    course = course_of(choices_of("P002"))
    rtbci("export", "--all", "--simulated", "--out", blind := tmp_path / "blind")
    rtbci("export", record_of("P002", 1), "--out", blind / "steps.csv")
    for name in ("visits.csv", "attempts.csv", "steps.csv"):
        assert not {"sham", "active", "brain"} & {
            cell for row in table(blind / name) for cell in row.values()
        }
    assert {row["detected_s"] for row in table(blind / "attempts.csv")} == {""}
    assert {row["intent"] for row in table(blind / "steps.csv")} == {""} and not unblindings_in(course.folder)

    rtbci("export", "--all", "--simulated", "--bids", "--unblind", "--out", out := tmp_path / "open")
    rows, attempts = table(out / "visits.csv"), table(out / "attempts.csv")
    assert [(row["patient"], int(row["visit"]), row["arm"]) for row in rows] == [
        (*key, ARMS[key[0]]) for key in visits
    ]
    for row in rows:
        (path,) = out.glob(f"bids/sub-{row['patient']}/ses-*0{row['visit']}/eeg/*therapy*_events.tsv")
        outcomes = Counter(event["outcome"] for event in table(path, "\t"))
        own = Counter(
            a["outcome"] for a in attempts if (a["patient"], a["visit"]) == (row["patient"], row["visit"])
        )
        assert (
            int(row["attempts"]) == int(row["cues"]) == outcomes["repetition"] + outcomes["missed"] == N_CUES
        )
        assert (
            int(row["repetitions"]) == outcomes["repetition"] == own["repetition"] and own.total() == N_CUES
        )
        assert int(row["catch_cues"]) == outcomes["catch-started"] + outcomes["catch-still"] == 2
        assert (
            int(row["catch_starts"]) == outcomes["catch-started"]
            and not row["departures"]
            and row["unblinded"]
        )
    assert {a["evidence"] for a in attempts if a["arm"] == "sham"} == {"sham"}
    assert any(a["detected_s"] for a in attempts if a["arm"] == "sham")

    rtbci("export", record_of("P002", 1), "--unblind", "--out", out / "steps.csv")
    assert [own.out for own in unblindings_in(course.folder)] == [str(out), str(out / "steps.csv")]
    assert words(report_for(course.folder)).count("An export asked for the arm") == 2


def test_a_second_session_goes_on_with_the_dose_and_a_further_one_is_a_departure(private_home, monkeypatch):
    hurried.hurry(monkeypatch)
    terms = {"dose": {"counts": "cues", "repetitions": 6, "sets": 1}, "session": {"after_miss": "repeat"}}
    install_protocol(private_home, **terms)
    plant_calibration()

    def session(**until):
        with contextlib.closing(DrivenWizard(Setup(**quick_setup()))) as wizard:
            wizard.begin(CHOICES)
            wizard.reuse()
            _, shown = hurried.train(wizard, **until)
        (day,) = by_day(list(map(digest, course_of().sessions())))
        return day, shown["live"]["remarks"]

    day, _ = session(until=lambda status: status["dose"]["count"] >= 1)
    assert 0 < day.cued < 6 and day.departures == [f"The visit had {day.cued} cues, and not 6."]
    day, remarks = session()
    assert (day.cued, day.departures, remarks) == (6, [], [])
    day, remarks = session()
    assert day.departures == ["The visit had 12 cues, and not 6."] and "has been given" in remarks[0]
    missed, following = next(pair for pair in pairwise(day.attempts[6:]) if pair[0].outcome != "repetition")
    assert following.movement == missed.movement
