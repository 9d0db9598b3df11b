"""What a protocol prescribes, the allocation file, and the course that keeps both."""

import contextlib
import random
from collections import Counter
from datetime import date, timedelta
from itertools import pairwise

import pytest

from rtbci.app.console.equipment import Clinic
from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.stream.signals import CATCH, REST
from rtbci_calibration.patients.allocation import arm_in
from rtbci_calibration.patients.enrolment import ENROLMENT_FILE, enrol, enrolment_for
from rtbci_calibration.protocols.protocol import load_protocol
from rtbci_calibration.wizard.comparison import DayCounts, comparison
from rtbci_calibration.wizard.cue_order import CueOrder
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.view import view
from tests.support.console import (
    CHOICES,
    choices_with,
    course_of,
    install_protocol,
    plant_calibration,
    quick_setup,
)

SHAM = {"allocation": "arms.csv", "share": 0.7, "delay_s": [1, 1.5]}
TRIAL = {"assist": {"mode": "complete"}, "sham": SHAM, "dose": {"counts": "cues"}}


def protocol(home, **changes):
    return load_protocol(install_protocol(home, **changes))


def allocate(home, arm):
    (path := home / "protocols" / "arms.csv").write_text(f"patient,arm\nP017,{arm}\n")
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("patient,arm\nP1,active\nP2,sham", "utf-8"),
        ("sep=;\r\nSite;Patient ;ARM\r\nKöln; p2 ;Sham\r\n;;\r\nKöln;P1;Active\r\nKöln;P3;\r\n", "cp1252"),
        (
            'Trial 7, made by the statistician\n\n"arm"\t"patient"\n"sham"\t"P2"\nsham\tP2\nactive\tP1\n',
            "utf-16",
        ),
        ('patient, arm, remark\rP1, "active", "a, b"\rP2, "sham", "two\rlines"\r', "utf-8-sig"),
    ],
)
def test_an_allocation_is_read_as_spreadsheets_save_it(tmp_path, text, encoding):
    (path := tmp_path / "arms.csv").write_bytes(text.encode(encoding))
    assert (arm_in(path, "P1"), arm_in(path, "P2")) == ("active", "sham")


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("patient,arm\nP10,sham", "not in the allocation"),
        ("patient,arm\nP1,sham\np1,active", "more than once"),
        ("patient,arm\nP1,controlgroup", "either active or sham"),
        ("patient,arm\nP1", "either active or sham"),
        ("P1,sham", "headings"),
        ("", "headings"),
        ("x" * 200_000, "no table"),
        ("x\n" * 600_000, "over the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_doubtful_allocation_is_refused_without_quoting_it(tmp_path, text, why):
    (path := tmp_path / "arms.csv").write_text(text)
    with pytest.raises(UserError, match=why) as refused:
        arm_in(path, "P1")
    assert "controlgroup" not in str(refused.value)


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        *(
            ({"rest_s": bad}, r"rest_s .* \[3, 6\]")
            for bad in ([6, 3], [1, 3], [3], [3, 4, 5], 61, "long", True)
        ),
        ({"sham": SHAM}, 'mode = "complete"'),
        (TRIAL | {"sham": SHAM | {"delay_s": [1, 2]}}, "before move_s"),
        (TRIAL | {"sham": SHAM | {"delay_s": [1.5, 1]}}, "shortest delay first"),
        (TRIAL | {"sham": SHAM | {"share": 70}}, "share"),
        (TRIAL | {"sham": SHAM | {"arm": "sham"}}, "no setting sham.arm"),
        (TRIAL | {"session": {"catch_every": 10}}, "catch_share"),
        ({"session": {"cues": "lsl:task", "after_miss": "repeat"}}, "must repeat them"),
        ({"session": {"cues": "task"}}, "cues"),
        ({"train": {"decoder": "edr"}}, "no decoder"),
        ({"train": {"eeg_channels": "other"}}, "opposite"),
    ],
    ids=str,
)
def test_a_protocol_that_cannot_be_followed_is_refused(private_home, changes, why):
    with pytest.raises(UserError, match=why):
        protocol(private_home, **changes)


def test_rests_vary_within_their_range(private_home):
    cues = protocol(private_home, rest_s=[3, 6], trials=30).schedule(0)
    rests_s = [cue.duration for cue in cues if cue.label == REST]
    assert 3 <= min(rests_s) < 3.5 and 5.5 < max(rests_s) <= 6
    assert all(a.onset + a.duration == pytest.approx(b.onset) for a, b in pairwise(cues))


def test_a_course_keeps_its_protocol_until_it_is_amended_and_its_arm_for_good(private_home):
    first = protocol(private_home, **TRIAL)
    with pytest.raises(UserError, match=r"Cannot read .*arms\.csv"):
        enrolment_for(course := course_of(), first)
    path = allocate(private_home, "sham")
    enrol(course, enrolment_for(course, first))
    assert not enrolment_for(course, first).differs_from(first)

    for changed in (protocol(private_home), protocol(private_home, **TRIAL, move_s=3)):
        kept = enrolment_for(course, changed)
        assert (kept.protocol, kept.allocation.arm, kept.differs_from(changed)) == (first, "sham", True)
    path.unlink()
    amended = enrolment_for(course, protocol(private_home, **TRIAL, move_s=3, amendment=1))
    assert (amended.protocol.move_s, amended.allocation.arm) == (3, "sham")
    allocate(private_home, "active")
    with pytest.raises(UserError, match="another arm"):
        enrolment_for(course, first)
    (course.folder / ENROLMENT_FILE).write_text("{")
    with pytest.raises(UserError, match="damaged"):
        enrolment_for(course, first)


def test_a_protocol_that_prescribes_nothing_has_no_sham_and_is_not_kept(private_home):
    enrolment = enrolment_for(course_of(choices_with(exercise="wrist")), load_protocol("wrist"))
    enrol(course := course_of(choices_with(exercise="wrist")), enrolment)
    assert enrolment.allocation is None and not (course.folder / ENROLMENT_FILE).exists()


@pytest.mark.parametrize(("side", "hemisphere"), [("right", "left"), ("left", "right")])
def test_one_protocol_names_each_patient_s_hemisphere_and_a_model_without_it_is_not_offered(
    private_home, side, hemisphere
):
    install_protocol(private_home, train={"lead": "brain", "eeg_channels": "opposite"})
    plant_calibration(choices := choices_with(side=side))
    with contextlib.closing(Wizard(Clinic(Setup(**quick_setup(train={"lead": "muscle"}))))) as wizard:
        with pytest.raises(UserError, match="Choose a device for EEG"):
            wizard.begin(choices.model_copy(update={"eeg": None}))
        wizard.begin(choices)
        assert wizard.visit.trigger == {"lead": "brain", "eeg_channels": hemisphere}
        offer = view(wizard)["offer"]
        assert not (offer["may_use"] or offer["may_refresh"]) and 'prescribed "lead"' in offer["why"]


def test_completing_is_refused_without_a_range(private_home):
    install_protocol(private_home, assist={"mode": "complete"})
    plant_calibration()
    with contextlib.closing(Wizard(Clinic(Setup(**quick_setup())))) as wizard:
        wizard.begin(CHOICES)
        wizard.reuse()
        with pytest.raises(UserError, match="Set the range first"):
            wizard.try_out()


@pytest.mark.parametrize("seed", range(5))
def test_each_run_of_cues_has_one_catch_cue_and_a_missed_cue_is_repeated_once(private_home, seed):
    terms = {"catch_every": 5, "after_miss": "repeat"}
    order, chance = CueOrder(protocol(private_home, session=terms), (), seed), random.Random(seed)
    assert CATCH not in [order.next(0, in_session=False, missed=True).label for _ in range(15)]
    labels = [order.next(0, True, missed=False).label for _ in range(24)]
    assert Counter(labels) == {"flexion": 10, "extension": 10, CATCH: 4} and labels[-1] != CATCH
    labels = [order.next(0, True, missed=chance.random() < 0.5).label for _ in range(60)]
    assert [labels[k : k + 6].count(CATCH) for k in range(0, 60, 6)] == [1] * 10

    order = CueOrder(protocol(private_home, session={"after_miss": "repeat"}), (), seed)
    labels = [order.next(0, True, missed=True).label for _ in range(16)]
    assert labels[::2] == labels[1::2] and Counter(labels) == {"flexion": 8, "extension": 8}


@pytest.mark.parametrize(("today", "line"), [(9, "better_today"), (6, "as_before"), (2, "harder_today")])
def test_a_visit_is_compared_with_the_last_four_and_has_all_of_today_s_sessions(today, line):
    days = [
        DayCounts(date.today() - timedelta(days=ago), 10, 10, 6 if ago < 5 else 0) for ago in range(6, 0, -1)
    ]
    found = comparison([*days, DayCounts(date.today(), 4, 4, 1)], {"attempts": 6, "assisted": today - 1})
    assert found["line"][0] == line and found["visits"][-1] == {"attempts": 10, "repetitions": today}
    assert len(found["visits"]) == 5 and comparison(days, {"attempts": 0, "assisted": 0}) is None
