import pytest

from rtbci.control.limits import Limits
from rtbci.session import events
from rtbci.session.jog import JogEngine
from rtbci.session.settings import SessionConfig
from tests.support.joint import JointBench
from tests.support.robots import MOVEMENTS
from tests.support.scripted import moved


def ready(reports=True, **limits):
    bench = JointBench()
    bench.engine, bench.reports = (
        JogEngine(MOVEMENTS, SessionConfig(session="jog", limits=Limits(**limits))),
        reports,
    )
    bench.run(1.5)
    return bench


def hold(bench, seconds, movement="flexion", press=True):
    commands = []
    for n in range(round(seconds * 10)):
        bench.give(events.Jog(movement=movement, press=press and not n))
        commands += bench.run(0.1)
    return commands


def test_a_jog_ends_by_itself_unless_it_is_renewed():
    bench = ready()
    assert {(c.command, c.phase, c.speed) for c in hold(bench, 2)} == {("flexion", "jog", 0.2)}
    bench.run(0.35)
    bench.give(events.Heartbeat())
    assert not moved(bench.run(1) + hold(bench, 1, press=False))


@pytest.mark.parametrize("event", [events.Stop(), events.Disarm(), events.Failure(cause="It broke.")])
def test_a_button_that_is_still_held_after_a_stop_moves_nothing(event):
    bench = ready()
    hold(bench, 1)
    bench.give(event)
    assert not moved([bench.commands[-1], *hold(bench, 1, press=False)]) and moved(hold(bench, 1))


def test_a_jog_obeys_the_limits():
    bench = ready(top_speed=0.1, longest_movement_s=1, reversal_pause_s=1)
    assert [c.speed for c in hold(bench, 1.3) if c.moves] == [0.1] * 8
    assert not moved(hold(bench, 0.6, "extension")) and moved(hold(bench, 1, "extension", press=False))


def test_a_jog_against_a_block_near_the_robot_s_end_is_a_fault():
    bench = ready()
    bench.stops = (-1, 0.82)
    hold(bench, 12)
    pushing = [at for at, command in zip(bench.track, bench.commands, strict=True) if command.moves]
    assert bench.state == "fault" and 0 < pushing.count(0.82) / 8 <= 2


def test_a_jog_needs_a_position_and_is_no_part_of_a_session():
    press = events.Jog(movement="flexion", press=True)
    assert "does not say where" in ready("no position").give(press)
    assert "no movement" in ready().give(events.Jog(movement="close", press=True))
    assert "not during a session" in JointBench().armed().give(press)
