"""One count for each movement, however a cue is sent."""

import pytest

from rtbci.session import events
from rtbci.session.cueing import without_repetitions
from rtbci.stream.signals import REST, Marker
from tests.support.joint import JointBench, assist, phases


def resending(bench, seconds, intent, every_s):
    for _ in range(round(seconds / every_s)):
        bench.give(events.Cue(label="flexion", duration=1.5))
        bench.run(every_s, intent)


def test_a_long_cue_counts_each_movement_in_it():
    bench = JointBench(assist=assist()).armed()
    bench.give(events.Cue(label="flexion", duration=600))
    for _ in range(4):
        bench.run(1.5, "flexion")
        bench.run(7, REST)
    assert bench.engine.counter.totals["assisted"] == bench.engine.counter.totals["attempts"] == 4


@pytest.mark.parametrize("mode", ["follow", "complete"])
@pytest.mark.parametrize("every_s", [0.1, 1])
def test_a_cue_that_is_sent_again_and_again_is_one_cue(mode, every_s):
    bench = JointBench(assist=assist(mode=mode)).armed()
    for _ in range(3):
        resending(bench, 3, "flexion", every_s)
        bench.run(8, REST)
    assert bench.engine.counter.totals["assisted"] == bench.engine.counter.totals["attempts"] == 3


@pytest.mark.parametrize("mode", ["follow", "complete"])
@pytest.mark.parametrize("apart_s", [0.025, 0.375, 3])
def test_a_cue_that_is_sent_twice_counts_its_movement_once(mode, apart_s):
    bench = JointBench(travel_per_s=0.15, assist=assist(mode=mode)).armed()
    for seconds in (apart_s, 4 - apart_s):
        bench.give(events.Cue(label="flexion", duration=4))
        bench.run(seconds, "flexion")
    bench.run(5, REST)
    assert bench.engine.counter.totals["assisted"] == 1


def test_a_cue_has_one_completion_though_the_robot_is_stopped_and_armed_again():
    bench = JointBench(assist=assist(mode="complete", start=None)).armed()
    bench.give(events.Cue(label="flexion", duration=60))
    assert phases(bench.run(0.5, "flexion")) == ["complete"]
    bench.give(events.Stop())
    bench.run(1, REST)
    bench.give(events.Arm())
    assert phases(bench.run(1, REST) + bench.run(2, "flexion")) == []


def test_a_record_gives_a_repeated_cue_once():
    given = [Marker(0, 1, "left"), Marker(1, 1, "left"), Marker(1.5, 1, "right"), Marker(5, 1, "right")]
    assert without_repetitions(given) == [Marker(0, 2, "left"), *given[2:]]
