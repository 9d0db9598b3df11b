"""Limits that fail closed, spasms, and a joint that does not follow. The reactions are scripted."""

import itertools
import math
from dataclasses import replace

import pytest

from rtbci.app.setup import load_setup
from rtbci.common.errors import UserError
from rtbci.control.command import Acknowledgement, LinkReport
from rtbci.control.joints.tracker import JointTracker
from rtbci.control.limits import GENTLE, GENTLEST, Ceilings, Limits
from rtbci.session import events
from rtbci.session.settings import SafetySettings
from rtbci.stream.signals import REST, STEP_S
from tests.support.scripted import Bench, Controlled, decision, moved

ENFORCED = SafetySettings(enforce_verdict=True)


def moving_s(commands):
    return sum(command.command != REST for command in commands) * STEP_S


def hold(bench):
    bench.pipeline.hold = "sEMG: missing samples."
    bench.run(1)
    bench.pipeline.hold = None
    bench.run(0.25, REST)  # as a decoder that starts afresh would


def miss_a_step(bench):
    bench.lag_s = 0.2
    bench.run(0.25)
    bench.lag_s = 0
    assert bench.engine.pace.missed_steps


def waver(bench):
    bench.run(0.25, REST)


def reverse(bench):
    bench.run(1.5, "extension")


@pytest.mark.parametrize("upset", [hold, miss_a_step, waver, reverse])
def test_only_real_rest_restarts_the_time_limit(upset):
    bench = Bench(limits=Limits(longest_movement_s=4)).moving()
    for _ in range(4):
        bench.run(2.5, "flexion")
        upset(bench)
    assert (bench.state, moving_s(bench.commands)) == ("armed", 4)
    bench.run(1, REST)
    assert moving_s(bench.run(5, "flexion")) == 4


def test_a_site_s_ceilings_bound_the_set_up_and_every_later_change():
    ceilings = Ceilings(top_speed=0.4, reversal_pause_s=1)
    bench = Bench(ceilings=ceilings).moving()
    assert "top_speed than 0.4" in bench.give(events.Set(limits={"top_speed": 0.5}))
    assert "reversal_pause_s" in bench.give(events.Set(limits={"reversal_pause_s": 0.5}))
    assert bench.run(1)[-1].speed == 0.4
    assert bench.give(events.Set(limits={"top_speed": 0.2, "longest_movement_s": 30})) is None
    assert bench.run(1)[-1].speed == 0.2


def test_gentle_limits_are_stricter_than_the_defaults_and_the_gentlest_stricter_still():
    assert GENTLE.within(Limits()) == GENTLE != Limits()
    assert GENTLEST.within(GENTLE) == GENTLEST != GENTLE


@pytest.mark.parametrize("section", ["limits", "ceilings"])
@pytest.mark.parametrize(
    "line", ["top_speed = true", "top_speed = nan", "top_speed 0.2", "topspeed = 0.2", "top_speed = 20"]
)
def test_a_limit_that_cannot_be_read_is_refused_and_never_replaced_by_its_default(tmp_path, section, line):
    (tmp_path / "setup.toml").write_text(f"[{section}]\n{line}\ncue_gated = true\n")
    with pytest.raises(UserError, match="line 2"):
        load_setup(tmp_path / "setup.toml")


def test_an_effort_that_is_no_number_moves_nothing():
    control = Controlled()
    both = decision("flexion+close", classes=(REST, "flexion+close"))
    assert control.step(replace(both, efforts={"flexion": 0.5, "close": math.nan})) == (REST, 0.0)
    assert "no valid speed" in control.output.hold


@pytest.mark.parametrize("verdict", ["redo", "a verdict of a later rtbci"])
def test_an_enforced_verdict_keeps_a_failed_model_from_being_armed(verdict):
    bench = Bench(verdict=verdict, safety=ENFORCED, arm=True).connect()
    bench.run(1)
    assert "failed its calibration" in bench.give(events.Arm())
    assert not moved(bench.run(1, "flexion"))
    assert "failed its calibration" in Bench(verdict=verdict).moving().engine.caution


def test_an_enforced_verdict_gates_a_model_that_is_usable_with_cues_only():
    bench = Bench(verdict="cues-only", safety=ENFORCED, arm=True).connect()
    bench.run(1)
    assert "cues only" in bench.give(events.Set(limits={"cue_gated": False}))
    assert not moved(bench.run(1, "flexion"))
    bench.run(1, REST)
    bench.give(events.Cue(label="flexion", duration=3))
    assert moved(bench.run(2, "flexion"))


def test_an_alarm_holds_the_robot_says_why_and_counts_once_through_a_dropout():
    bench = Bench().moving()
    for alarm in ("spasm", None, "spasm"):
        bench.pipeline.alarm, bench.pipeline.hold = alarm, None if alarm else "sEMG: missing samples."
        assert not moved(commands := bench.run(1))
        assert (alarm or "missing") in commands[-1].cause
    bench.pipeline.alarm = None
    bench.run(1, REST)
    bench.pipeline.alarm = "co-contraction"
    assert not moved(commands := bench.run(1, "flexion")) and "Opposing" in commands[-1].cause
    assert (bench.steps[-1].totals["spasms"], bench.steps[-1].totals["cocontractions"]) == (1, 1)


@pytest.mark.parametrize(
    ("alarm", "apart_s", "state"),
    [("spasm", 3, "disarmed"), ("spasm", 6, "armed"), ("clonus", 3, "disarmed"), ("unknown", 3, "armed")],
)
def test_repeated_spasms_disarm_and_say_why(alarm, apart_s, state):
    bench = Bench(safety=SafetySettings(spasms_within_s=10)).moving()

    def have_a_spasm():
        bench.pipeline.alarm = alarm
        bench.run(1, "flexion")
        bench.pipeline.alarm = None
        bench.run(apart_s - 1, REST)
        return bench.state

    assert [have_a_spasm() for _ in range(3)] == ["armed", "armed", state]
    assert ("3 spasms within 10 s" in str(bench.commands[-1].cause)) == (state == "disarmed")
    assert bench.engine.safety.disarmed_for == ("spasms" if state == "disarmed" else None)
    bench.give(events.Arm())
    assert have_a_spasm() == "armed"


@pytest.mark.parametrize(
    ("positions", "state"),
    [([0.25] * 16, "fault"), ([0.25] + [None] * 15, "fault"), ([None] * 16, "armed"), ([0.25], "armed")],
    ids=["stuck", "sensor lost", "no sensor", "silence, which is the link's to report"],
)
def test_a_joint_that_does_not_follow_is_a_fault_and_a_robot_with_no_position_is_none(positions, state):
    bench = Bench().moving()
    for n in range(16):
        heard = [Acknowledgement(bench.t, n, "armed", position) for position in positions[n : n + 1]]
        for event in events.news("robot", LinkReport(True, None, heard), bench.engine.links.get("robot")):
            bench.give(event)
        assert moved(bench.run(STEP_S)) or n >= 8
    assert bench.state == state
    assert ("does not follow the command for flexion" in str(bench.commands[-1].cause)) == (state == "fault")


def complaint(script, velocity, start=0.0, ends=1.0, movements=("flexion", "extension"), named=False):
    """Play (seconds, moves) to a joint that moves at `velocity(t, moves)` and is heard two steps late."""
    watch, heard = JointTracker(movements, None, (-0.8, 0.8), 1.5), [start] * 2
    steps = [moves for seconds, moves in script for _ in range(round(seconds / STEP_S))]
    for t, moves in zip(itertools.count(0, STEP_S), steps):
        position = heard[-2] + 0.01 * math.sin(40 * t)
        watch.hear(t, "robot", position, {"close": position, "flexion": t % 1.0 * 0.09} if named else {})
        if found := watch.check(t):
            return found.text
        watch.told(moves)
        heard.append(max(-ends, min(ends, heard[-1] + STEP_S * velocity(t, moves))))
    return None


def follows(_, moves):
    return 0.3 * (moves.get("flexion", 0) - moves.get("extension", 0))


FLEX, EXTEND, CLOSE = {"flexion": 1.0}, {"extension": 1.0}, {"close": 1.0}
TO_AND_FRO = [(9, FLEX), (0.5, {}), (12, EXTEND), (2, {}), (20, {"flexion": 0.05})]


@pytest.mark.parametrize("ends", [1.0, 0.85])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_joint_may_rest_at_either_end_creep_and_count_in_either_direction(ends, sign):
    assert complaint(TO_AND_FRO, lambda t, moves: sign * follows(t, moves), ends=ends) is None


def test_a_joint_is_noticed_when_it_jams_sticks_at_an_end_or_turns_the_wrong_way():
    assert "limb is free" in complaint([(1, FLEX), (2, {})] * 3, lambda *_: 0)
    assert "for extension." in complaint(TO_AND_FRO, lambda t, moves: follows(t, moves) * (t < 9))
    assert "for extension." in complaint(TO_AND_FRO, lambda *_: 0, start=1.0)
    assert "other way" in complaint([(2, FLEX), (1, {}), (2, EXTEND)], lambda _, moves: 0.2 * bool(moves))


def test_a_position_is_held_only_against_the_movements_of_its_own_joint():
    three = ("flexion", "extension", "close")
    assert complaint([(5, CLOSE), (2, FLEX), (5, CLOSE)], follows, movements=three) is None
    jams = complaint([(2, FLEX), (3, FLEX | CLOSE)], lambda t, m: follows(t, m) * (t < 2), movements=three)
    assert "for flexion." in jams
    assert "for close." in complaint([(3, FLEX | CLOSE)], lambda *_: 0, movements=three, named=True)


@pytest.mark.parametrize("verdict", ["cues-only", "redo"])
def test_each_movement_is_held_to_its_own_verdict(verdict):
    bench = Bench(restricted={"extension": verdict}, safety=ENFORCED).moving()
    bench.run(3, REST)
    assert not moved(commands := bench.run(1, "extension")) and "“extension”" in commands[-1].cause
    bench.run(1, REST)
    bench.give(events.Cue(label="extension", duration=3))
    assert moved(bench.run(2, "extension")) == (verdict == "cues-only")
    assert not moved(bench.run(3)[-8:]) and bench.engine.caution is None
    assert "“extension”" in Bench(restricted={"extension": verdict}).engine.caution
