"""Cue after cue with no attempt is told of, and cues that gave the patient no chance are not."""

from dataclasses import replace

import pytest

from rtbci.control.dose import Dose
from rtbci.session import events
from rtbci.session.meter import StatusMeter
from rtbci.session.unanswered import IN_A_ROW
from rtbci.stream.signals import REST
from tests.support.joint import JointBench


def cue(bench, label, intent=REST, times=1, seconds=2):
    for _ in range(times):
        bench.give(events.Cue(label=label, duration=seconds))
        bench.run(seconds, intent)
        bench.run(2.5, REST)


def unanswered(bench, field="unanswered"):
    return StatusMeter(bench.engine, 0.0, None).status(bench.t)[field]


@pytest.mark.parametrize("gated", [False, True])
def test_the_fifth_unanswered_cue_is_told_of_until_one_is_answered(gated):
    bench = JointBench(limits={"cue_gated": gated}).armed()
    for label in ["flexion", "extension"] * 2:
        cue(bench, label)
    assert unanswered(bench) == []
    cue(bench, "flexion")
    assert unanswered(bench) == ["extension", "flexion"] and bench.state == "armed"
    cue(bench, "flexion", "flexion")
    assert unanswered(bench) == []


def test_answered_cues_give_no_notice_nor_do_misses_between_them():
    bench = JointBench().armed()
    for intent in ["flexion"] * 6 + [REST] * 4 + ["flexion"] + [REST] * 4:
        cue(bench, "flexion", intent)
        assert unanswered(bench) == unanswered(bench, "would_be_unanswered") == []


def test_one_movement_is_named_though_the_other_is_answered_in_between():
    bench = JointBench().armed()
    for _ in range(IN_A_ROW):
        assert unanswered(bench) == []
        cue(bench, "extension")
        cue(bench, "flexion", "flexion")
    assert unanswered(bench) == ["extension"]
    cue(bench, "extension", "extension")
    assert unanswered(bench) == []


def test_another_movement_is_no_answer():
    bench = JointBench().armed()
    cue(bench, "extension", "flexion", times=IN_A_ROW)
    assert unanswered(bench) == ["extension"]


def test_an_attempt_that_is_too_weak_for_the_dose_is_an_answer():
    bench = JointBench(dose=Dose(least_effort=0.5)).armed()
    bench.pipeline.effort = 0.1
    cue(bench, "flexion", "flexion", times=IN_A_ROW)
    assert unanswered(bench) == [] and bench.engine.counter.totals["assisted"] == 0


def test_a_cue_that_is_sent_again_and_again_is_one_cue():
    bench = JointBench().armed()
    for _ in range(2 * IN_A_ROW):
        bench.give(events.Cue(label="flexion", duration=2))
        bench.run(1.5)
    bench.run(3)
    assert unanswered(bench) == []


def test_cues_while_disarmed_count_only_for_a_try_out():
    bench = JointBench().connect()
    bench.run(1)
    cue(bench, "flexion", times=IN_A_ROW)
    assert (unanswered(bench), unanswered(bench, "would_be_unanswered")) == ([], ["flexion"])
    cue(bench, "flexion", "flexion")
    assert unanswered(bench, "would_be_unanswered") == []


def rest(bench):
    cue(bench, REST)


def failed_movement(bench):
    cue(bench, "extension")


def too_short(bench):
    cue(bench, "flexion", seconds=0.5)


def bad_signal(bench):
    bench.pipeline.hold = "An electrode is loose."
    cue(bench, "flexion")
    bench.pipeline.hold = None


def unusable_eeg(bench):
    advance = bench.pipeline.advance
    bench.pipeline.advance = lambda *to: [replace(own, unheard={"flexion"}) for own in advance(*to)]
    cue(bench, "flexion")
    bench.pipeline.advance = advance


def spasm(bench):
    bench.give(events.Cue(label="flexion", duration=4))
    bench.run(3)
    bench.pipeline.alarm = "spasm"
    bench.run(1)
    bench.pipeline.alarm = None
    bench.run(3)


def stopped_midway(bench):
    bench.give(events.Cue(label="flexion", duration=4))
    bench.run(3)
    bench.give(events.Stop())
    bench.run(3)
    bench.give(events.Arm())


@pytest.mark.parametrize(
    "excused", [rest, failed_movement, too_short, bad_signal, unusable_eeg, spasm, stopped_midway]
)
def test_a_cue_that_gave_no_chance_neither_counts_nor_ends_the_count(excused):
    bench = JointBench(restricted={"extension": "redo"}).armed()
    cue(bench, "flexion", times=IN_A_ROW - 1)
    excused(bench)
    assert unanswered(bench) == []
    cue(bench, "flexion")
    assert unanswered(bench) == ["flexion"]


def test_cues_in_a_break_do_not_count():
    bench = JointBench(dose=Dose(repetitions=1, sets=2, break_s=60)).armed()
    cue(bench, "flexion", "flexion")
    cue(bench, "flexion", times=IN_A_ROW)
    assert bench.engine.dose(bench.t)["break_left_s"] > 0 and unanswered(bench) == []


def test_a_blink_in_each_cue_does_not_hide_that_they_go_unanswered():
    bench = JointBench().armed()
    for _ in range(IN_A_ROW):
        bench.give(events.Cue(label="flexion", duration=4))
        for bench.pipeline.hold, seconds in [("A blink.", 1.25), (None, 4)]:
            bench.run(seconds)
    assert unanswered(bench) == ["flexion"]
