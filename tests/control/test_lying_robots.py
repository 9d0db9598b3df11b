"""Position sensors that are poor or wrong, and joints that are blocked. All are simulated."""

from itertools import pairwise

import pytest

from rtbci.control.dose import Dose
from rtbci.control.limits import Limits
from rtbci.session import events
from rtbci.session.meter import StatusMeter
from rtbci.stream.signals import REST, STEP_S
from tests.support.joint import ENDS, JointBench, assist, phases
from tests.support.scripted import moved

BRISK = Limits(top_speed=0.6)


def armed(mode="complete", ranged=None, **bench):
    return JointBench(assist=assist(mode=mode, **ranged or {}), limits=BRISK, **bench).armed()


def freeze(bench, at, noise=0.02):
    """From the moment at which the joint passes this position."""

    def lie(position):
        if position > at:
            bench.lie, bench.noise = lambda _: at, noise
        return min(position, at)

    bench.lie = lie


def n_returns(bench):
    return sum(b.phase == "return" and a.command != b.command for a, b in pairwise(bench.commands))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("travel_per_s", [0.3, 0.9])
@pytest.mark.parametrize("at", [0.0, 0.25, 0.4])
def test_a_frozen_reading_stops_the_joint_near_its_end_and_is_a_fault(at, travel_per_s, seed):
    bench = armed(travel_per_s=travel_per_s, seed=seed)
    freeze(bench, at)
    bench.repetition()
    assert max(bench.track) <= ENDS["flexion"] + 0.15 and bench.state == "fault"
    assert "position sensor" in bench.commands[-1].cause and "confirm the range" in bench.give(events.Arm())


def test_attempt_after_attempt_does_not_creep_past_a_reading_that_froze_near_the_end():
    bench = armed("follow", {"start": None})
    freeze(bench, 0.45, noise=0)
    for _ in range(4):
        bench.repetition()
    assert max(bench.track) <= ENDS["flexion"] + 0.1 and bench.state == "fault"


@pytest.mark.parametrize("leap", [0.9, -0.3, 0.2])
@pytest.mark.parametrize("phase", [None, "complete", "return"])
def test_a_reading_that_leaps_is_a_fault_before_the_next_command(phase, leap):
    bench = JointBench(assist=assist(mode="complete"), limits=Limits(top_speed=0.3)).armed()
    if phase:
        bench.cued()
        bench.until(phase).run(1)
    bench.lie = lambda position: position + leap * (1.5 if phase else 1)
    bench.run(STEP_S)
    assert not moved(bench.run(5)) and bench.state == "fault" and "leapt" in bench.commands[-1].cause


def test_a_reading_that_drifts_with_no_command_is_a_fault_and_starts_no_way_back():
    bench = armed()
    began = bench.t
    bench.lie = lambda position: position + 0.03 * (bench.t - began)
    assert not moved(bench.run(6)) and "with no command" in bench.commands[-1].cause


@pytest.mark.parametrize("restarts", [True, False])
def test_a_position_that_changed_while_disarmed_needs_the_range_confirmed(restarts):
    bench = armed("follow", {"start": None})
    bench.give(events.LinkChange(name="robot", ready=True))
    bench.repetition()
    bench.give(events.Disarm())
    if restarts:
        bench.reports = False
        bench.run(0.25)
        bench.give(events.LinkChange(name="robot", ready=False, trouble="The robot restarted."))
        bench.run(2)
        bench.reports, bench.lie = True, lambda position: position - 0.48
        bench.give(events.LinkChange(name="robot", ready=True))
    for _ in range(0 if restarts else 10):
        bench.position -= 0.03
        bench.run(0.25)
    bench.run(1)
    assert bench.state == ("fault" if restarts else "disarmed")
    assert "confirm the range" in bench.give(events.Arm())
    bench.give(events.ConfirmRange())
    assert bench.give(events.Arm()) is None and bench.run(2)[-1].state == "armed"


def test_with_no_range_the_patient_may_move_the_joint():
    bench = JointBench().armed()
    bench.position = 0.6
    bench.run(2)
    assert bench.state == "armed"


@pytest.mark.parametrize(("mode", "stops"), [("follow", (-0.82, 1)), ("complete", (-1, 0.82))])
def test_a_joint_that_is_blocked_short_of_its_target_is_a_fault_within_two_seconds(mode, stops):
    bench = armed(mode, {"start": -0.9, "ends": {"flexion": 0.92, "extension": -0.95}}, position=-0.9)
    bench.cued(attempt_s=2)
    bench.stops = stops
    bench.run(15)
    pushing = [at for at, command in zip(bench.track, bench.commands, strict=True) if command.moves]
    assert bench.state == "fault" and 0 < sum(abs(at) == 0.82 for at in pushing) * STEP_S <= 2


@pytest.mark.parametrize("mode", ["complete", "follow"])
@pytest.mark.parametrize("travel_per_s", [0.4, 0.9])
@pytest.mark.parametrize(
    "sensor", [{"noise": 0.02}, {"step": 0.05}, {"step": 0.1}, {"delay_s": 0.2}, {"delay_s": 0.3}], ids=str
)
def test_an_ordinary_sensor_finishes_a_dose_with_no_fault_and_does_not_hunt(sensor, travel_per_s, mode):
    dose = Dose(repetitions=4, sets=1)
    bench = armed(mode, {"start": 0.04}, position=0.04, travel_per_s=travel_per_s, dose=dose, **sensor)
    assert not moved(bench.run(1)) or "step" in sensor
    for label in [*ENDS] * 2:
        bench.repetition(label)
        assert abs(bench.position - 0.04) < 0.1
    assert bench.engine.safety.disarmed_for == "dose" and n_returns(bench) <= (8 if "step" in sensor else 5)
    assert ENDS["extension"] - 0.05 < min(bench.track) < -0.3 and 0.4 < max(bench.track) < 0.55


def test_a_joint_that_is_slowed_by_a_load_is_no_fault():
    bench = armed()
    bench.velocity = lambda speed: speed * (0.6 if abs(bench.position) < 0.2 else 0.3)
    for label in ENDS:
        bench.repetition(label)
    assert bench.state == "armed" and max(bench.track) > 0.45


def test_the_way_back_gives_up_on_a_joint_that_never_settles():
    """The drive knows one speed, and its inertia carries it past the start."""
    bench = armed(position=0.3, inertia_s=0.3)
    bench.velocity = lambda speed: 0.45 * ((speed > 0) - (speed < 0))
    bench.run(40)
    assert bench.state == "fault" and "did not settle" in bench.commands[-1].cause and n_returns(bench) == 3


def test_noise_about_a_joint_that_stands_is_no_repetition_and_does_not_restart_the_watch():
    bench = JointBench(travel_per_s=0, noise=0.02).armed()
    bench.run(2)
    commands = bench.run(4, "flexion")
    assert bench.state == "fault" and sum(bool(command.moves) for command in commands) * STEP_S <= 2
    assert bench.engine.counter.totals["assisted"] == 0


def test_the_position_that_is_shown_expires():
    bench = armed(position=0.02)
    meter = StatusMeter(bench.engine, bench.t, None)
    assert (meter.status(bench.t)["position"], meter.status(bench.t)["positions"]["flexion"]) == (0.02, 0.02)
    bench.reports = "no position"
    bench.run(0.5)
    assert (meter.status(bench.t)["position"], meter.status(bench.t)["positions"]) == (None, {})


def test_after_a_stop_in_the_last_way_back_arming_brings_the_joint_back_and_begins_no_dose():
    bench = armed(dose=Dose(repetitions=1, sets=1))
    bench.cued()
    bench.until("return").run(0.5)
    bench.give(events.Stop())
    bench.run(2)
    bench.give(events.Arm())
    assert phases(bench.cued() + bench.run(10, REST)) == ["return"] and abs(bench.position) < 0.03
    assert bench.engine.safety.disarmed_for == "dose"
