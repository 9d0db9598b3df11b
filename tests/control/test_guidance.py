"""The range, whole movements and the way back, judged by where a simulated joint went."""

from itertools import pairwise

import pytest

from rtbci.common.errors import UserError
from rtbci.common.toml_file import checked
from rtbci.control.assist import Assist
from rtbci.control.dose import Dose
from rtbci.control.joints.estimate import JointReading
from rtbci.control.limits import Limits
from rtbci.control.movements import joint_pairs
from rtbci.session import events
from rtbci.stream.signals import REST, STEP_S
from tests.support.arm import Session, flexing
from tests.support.joint import ENDS, JointBench, assist, phases
from tests.support.robots import COMBINED
from tests.support.scripted import Controlled, decision, moved

COMPLETE = assist(mode="complete")


def guiding(phase, **bench):
    """A bench whose robot has guided for half a second."""
    bench = JointBench(assist=COMPLETE, limits=Limits(top_speed=0.3), **bench).armed()
    bench.cued()
    bench.until(phase).run(0.5)
    assert bench.commands[-1].phase == phase
    return bench


@pytest.mark.parametrize("travel_per_s", [0.2, 0.6, 1.0, 1.5])
@pytest.mark.parametrize("inertia_s", [0.01, 0.08, 0.15])
def test_the_joint_slows_before_each_end_and_does_not_pass_it(travel_per_s, inertia_s):
    bench = JointBench(0.0, travel_per_s, inertia_s, assist=assist(start=None)).armed()
    for name, end in ENDS.items():
        moving = [command for command in bench.run(12, name) if command.moves]
        assert bench.position == pytest.approx(end, abs=0.05) and moving[-1].speed < 0.5 * moving[1].speed
        assert {(command.phase, command.target) for command in moving} == {("follow", end)}
        assert "end of its range" in bench.commands[-1].cause
        assert not moved(bench.run(3, REST))
    assert min(bench.track) > -0.45 and max(bench.track) < 0.55


def test_a_joint_outside_the_range_moves_only_towards_it():
    bench = JointBench(0.7, assist=assist(start=None)).armed()
    assert not moved(bench.run(2, "flexion") + bench.run(1, REST)) and moved(bench.run(1, "extension"))


def test_a_range_that_is_the_wrong_way_round_is_a_fault_within_the_first_movement():
    bench = JointBench(travel_per_s=-0.6, assist=COMPLETE, limits=Limits(top_speed=0.3)).armed()
    bench.cued()
    bench.run(5)
    assert bench.state == "fault" and "other way" in bench.commands[-1].cause and bench.position > -0.35


@pytest.mark.parametrize("effort", [1.0, None])
def test_one_brief_attempt_in_a_cue_goes_to_the_end_and_back_and_counts_once(effort):
    bench = JointBench(assist=COMPLETE, travel_deg=140, dose=Dose(repetitions=1, sets=1)).armed()
    bench.pipeline.effort = effort
    commands = bench.cued() + bench.run(12)
    assert phases(commands) == ["complete", "return"] and max(bench.track) == pytest.approx(0.5, abs=0.03)
    assert max(c.speed for c in commands if c.phase == "return") == 0.3 and abs(bench.position) < 0.03
    assert (bench.engine.safety.disarmed_for, bench.engine.counter.totals["assisted"]) == ("dose", 1)
    assert bench.engine.reach["degrees"] == pytest.approx(35, abs=2)


def test_nothing_is_completed_without_both_a_cue_and_an_attempt():
    bench = JointBench(assist=COMPLETE).armed()
    assert not moved(bench.run(2, "flexion") + bench.run(1, REST) + bench.cued(attempt_s=0) + bench.run(3))
    assert "within cues" in bench.give(events.Set(limits={"cue_gated": False}))


@pytest.mark.parametrize("phase", ["complete", "return"])
@pytest.mark.parametrize("upset", ["spasm", "co-contraction", "pull", "position", "answers", "signal"])
def test_the_robot_stops_guiding_at_once_and_stays_still_while_the_cause_lasts(phase, upset):
    bench = guiding(phase)
    own, against = ("flexion", "extension") if phase == "complete" else ("extension", "flexion")
    if upset in ("spasm", "co-contraction"):
        bench.pipeline.alarm, bench.pipeline.intent = upset, own
    bench.pipeline.intent = against if upset == "pull" else bench.pipeline.intent
    bench.pipeline.hold = "sEMG: missing samples." if upset == "signal" else None
    bench.reports = {"position": "no position", "answers": False}.get(upset, True)
    bench.run({"position": 0.125, "answers": 0.375}.get(upset, 0))
    assert not moved(bench.run(3))
    bench.pipeline.alarm, bench.pipeline.hold, bench.reports = None, None, True
    assert not moved(bench.run(0.75, REST))
    assert phases(bench.run(15)) == ["return"] and abs(bench.position) < 0.05


@pytest.mark.parametrize(("beating_s", "goes_on"), [(0.25, True), (0.5, False)])
def test_clonus_ends_a_completion_and_a_passing_beat_does_not(beating_s, goes_on):
    bench = guiding("complete")
    bench.pipeline.alarm = "clonus"
    bench.run(beating_s, "flexion")
    bench.pipeline.alarm = None
    assert ("complete" in phases(bench.run(1, REST))) == goes_on


def test_a_blink_only_pauses_a_completion():
    bench = guiding("complete")
    bench.pipeline.hold = "EEG: blink."
    assert not moved(bench.run(1))
    bench.pipeline.hold = None
    assert phases(bench.run(12)) == ["complete", "return"] and max(bench.track) > 0.45


@pytest.mark.parametrize("phase", ["complete", "return"])
@pytest.mark.parametrize("event", [events.Stop(), events.Disarm()])
def test_after_a_stop_nothing_goes_on_and_arming_again_only_returns(phase, event):
    bench = guiding(phase)
    bench.give(event)
    bench.give(events.Arm())
    assert not moved(bench.run(0.75)) and phases(bench.run(10)) == ["return"]


def test_guiding_obeys_the_limits():
    limits = Limits(top_speed=0.2, acceleration_per_s=0.2, longest_movement_s=2, reversal_pause_s=3)
    bench = JointBench(
        0.3, assist=assist(mode="complete", start=0.3, ends=ENDS | {"flexion": 0.9}), limits=limits
    )
    commands = bench.armed().cued() + bench.run(20)
    runs = "".join(c.command[0] if c.moves else " " for c in commands)
    assert max(map(len, runs.split())) * STEP_S == 2 and " " * 24 + "e" in runs
    assert max(c.speed for c in commands) == 0.2 and abs(bench.position - 0.3) < 0.04
    assert max(b.speed - a.speed for a, b in pairwise(commands)) < 0.0251


def test_a_range_cannot_be_armed_without_a_position():
    bench = JointBench(assist=assist())
    bench.reports = "no position"
    bench.connect().run(1)
    assert "does not say where" in bench.give(events.Arm())


@pytest.mark.parametrize(("reports", "counted"), [(True, 1), (False, 3)])
def test_an_attempt_against_the_end_stop_is_no_repetition_where_that_is_measured(reports, counted):
    bench = JointBench(0.5)
    bench.reports = reports
    bench.armed()
    for _ in range(3):
        bench.run(1.5, "flexion")
        bench.run(1, REST)
    totals = bench.engine.counter.totals
    assert (totals["attempts"], totals["assisted"], bool(bench.engine.reach)) == (3, counted, reports)


def test_a_stretch_reflex_slows_the_return_and_starts_nothing():
    calm, spastic = (Session(flexing(3, 6), 20, assist=assist(), per_speed=size) for size in (0, 1.5))
    assert "flexion" in {step.intent for t, *_, step in spastic.steps if t > 8}
    for session in (calm, spastic):
        assert max(session.track) > 0.4 and abs(session.track[-1]) < 0.05
        assert session.commands(6.6) == {REST, "extension"}
    assert sum(s[1] == "extension" for s in spastic.steps) > sum(s[1] == "extension" for s in calm.steps)


def test_each_of_two_joints_stops_at_its_own_end_and_returns_by_its_own_name():
    control = Controlled(
        assist=assist(ends=ENDS | {"close": 0.2, "open": -0.2}, start={"flexion": 0, "open": -0.2})
    )
    at, commands = {"flexion": 0.0, "close": -0.2}, []
    for intent in ["flexion+close"] * 60 + [REST] * 120:
        readings = {
            name: JointReading(at[own]) for own, other in joint_pairs(COMBINED) for name in (own, other)
        }
        control.step(decision(intent, classes=(REST, *COMBINED)), readings=readings)
        moves = control.output.moves
        assert "+".join(moves) == control.output.command.replace(REST, "")
        at["flexion"] += 0.3 * STEP_S * (moves.get("flexion", 0) - moves.get("extension", 0))
        at["close"] += 0.8 * STEP_S * (moves.get("close", 0) - moves.get("open", 0))
        assert at["flexion"] < 0.5 and at["close"] < 0.2
        commands += [control.output.command] * bool(moves)
    assert list(dict.fromkeys(commands)) == ["flexion+close", "flexion", "extension", "open"]
    assert at == pytest.approx({"flexion": 0, "close": -0.2}, abs=0.02)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"ends": {}}, "both movements"),
        ({"ends": {"flexion": 0.5}}, "its one opposite"),
        ({"ends": ENDS | {"close": 0.1}}, "end of close"),
        ({"ends": {"flexion": 0.5, "extension": 0.45}}, "apart"),
        ({"ends": ENDS | {"flexion": 45}}, "flexion"),
        ({"ends": ENDS, "start": 0.6}, "between the ends"),
        ({"ends": ENDS, "start": {"close": 0}}, "close"),
        ({"ends": ENDS, "start": {"flexion": 0, "extension": 0.1}}, "one start"),
    ],
)
def test_a_range_that_makes_no_sense_is_refused(values, words):
    with pytest.raises(UserError, match=words):
        checked(values, Assist)


def test_every_movement_of_the_model_needs_an_end():
    with pytest.raises(UserError, match='no end for "flexion"'):
        JointBench(assist=assist(ends={"close": 0.5, "open": -0.5}))


def test_a_joint_s_two_movements_are_told_from_the_labels():
    assert joint_pairs(["Wrist_Extension"]) == [("Wrist_Extension", "Wrist_flexion")]
    assert joint_pairs(COMBINED) == [("flexion", "extension"), ("close", "open")]
    assert joint_pairs(["left", "right"]) == [("left", "right")]
    assert joint_pairs(["13Hz", "17Hz", "21Hz"]) is None


@pytest.mark.parametrize(
    ("start", "needed"), [(None, ["flexion", "extension"]), (0.0, [*ENDS, "close", "open"])]
)
def test_the_robot_needs_a_movement_that_is_no_class_only_for_the_way_back(start, needed):
    ranged = assist(ends=ENDS | {"close": 0.5, "open": -0.5}, start=start)
    assert JointBench(assist=ranged).engine.movements == needed


def test_a_reflex_that_outlasts_the_return_starts_nothing():
    control, position, found = Controlled(assist=assist()), 0.2, []
    for made in [decision(REST)] * 10 + [decision("flexion", activation=[0.2, 0.0])] * 80:
        command, speed = control.step(made, readings=dict.fromkeys(ENDS, JointReading(position)))
        position -= 0.6 * STEP_S * speed
        found.append(command)
    assert set(found) == {REST, "extension"} and abs(position) < 0.02
