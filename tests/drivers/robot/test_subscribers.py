"""The example subscribers, as programs, against the real publisher."""

import os
import signal
import sys
from contextlib import closing

import pytest

from rtbci.stream.clock import now
from rtbci_drivers.robot import publisher as publisher_module
from rtbci_drivers.robot.publisher import ZmqPublisher
from rtbci_drivers.robot.settings import RobotSettings
from tests.support.cable import Cable
from tests.support.robots import FIRMWARE, SANITIZERS, Host, Program, build, command, free_endpoint, repeating
from tests.support.waiting import wait_for

EXAMPLES = FIRMWARE / "examples" / "zeromq"
STILL, FLEXING = "rest 0.00", "flexion 0.50"
DISARMED, FLEX, EXTEND = ("disarmed", "rest", 0.0), ("armed", "flexion", 0.5), ("armed", "extension", 1.0)

pytestmark = pytest.mark.skipif(os.name != "posix", reason="a stall is made with signals")


@pytest.fixture(scope="module", params=["c", "python"])
def program(request, tmp_path_factory):
    if request.param == "python":
        return [sys.executable, EXAMPLES / "subscriber.py"]
    out = tmp_path_factory.mktemp("subscriber") / "subscriber"
    return [build(out, EXAMPLES / "subscriber.c", needs=["-lzmq", *SANITIZERS])]


@pytest.fixture
def pair(program):
    """A host that is armed and moving when the subscriber joins it."""
    settings = RobotSettings(replies=free_endpoint(), answer_ms=2000)
    with closing(ZmqPublisher("tcp://127.0.0.1:*", settings)) as publisher:
        host, robot = Host(publisher), Program([*program, publisher.endpoint, settings.replies])
        host.wanted = EXTEND
        try:
            wait_for(lambda: host.turn() or host.acknowledgements, "the subscriber")
            yield host, robot
            assert robot.process.poll() is None
        finally:
            robot.end()


def start_moving(host, robot):
    host.wanted = DISARMED
    with repeating(host.turn, 0.05):
        wait_for(lambda: host.acknowledgements[-1].state == "ready", "readiness")
        host.wanted = FLEX
        wait_for(lambda: robot.lines[-1:] == [FLEXING], "the movement")


def keep_sending(host, duration_s):
    last = host.seq + round(duration_s / 0.05)
    with repeating(host.turn, 0.05):
        wait_for(lambda: host.acknowledgements[-1].seq >= last, "acknowledgements")


def test_a_subscriber_that_joins_in_mid_movement_waits_for_a_new_arming(pair):
    host, robot = pair
    keep_sending(host, 0.8)
    assert not host.report.ready
    start_moving(host, robot)
    assert robot.lines == [STILL, FLEXING]


def test_a_subscriber_finds_a_host_again_that_lost_power(program, cleanup):
    settings = RobotSettings(replies=free_endpoint(), answer_ms=2000)
    publisher = cleanup.enter_context(closing(ZmqPublisher("tcp://127.0.0.1:*", settings)))
    cables = [cleanup.enter_context(closing(Cable(end))) for end in (publisher.endpoint, settings.replies)]
    host, robot = Host(publisher), Program([*program, *(cable.endpoint for cable in cables)])
    cleanup.callback(robot.end)
    wait_for(lambda: host.turn() or host.acknowledgements, "the subscriber")
    start_moving(host, robot)
    for cable in cables:
        cable.forget_connections()
    keep_sending(host, 1)
    assert robot.lines == [STILL, FLEXING, STILL]
    start_moving(host, robot)


def test_silence_stops_a_subscriber_and_it_stays_stopped(pair):
    host, robot = pair
    start_moving(host, robot)
    wait_for(lambda: robot.lines[-1] == STILL, "the lifetime to end", timeout_s=10)
    keep_sending(host, 0.8)
    assert robot.lines == [STILL, FLEXING, STILL]
    assert not host.report.ready


def test_a_stalled_subscriber_skips_its_backlog(pair):
    host, robot = pair
    start_moving(host, robot)
    robot.process.send_signal(signal.SIGSTOP)
    os.waitpid(robot.process.pid, os.WUNTRACED)
    with repeating(host.turn):
        for host.wanted, turns in [(DISARMED, 6), (EXTEND, 4)]:
            wait_for(lambda last=host.seq + turns: host.seq > last)
    robot.process.send_signal(signal.SIGCONT)
    keep_sending(host, 0.3)
    assert robot.lines == [STILL, FLEXING, STILL]


def test_a_backlog_is_known_for_one_with_no_earlier_message_to_go_by(pair, monkeypatch):
    host, robot = pair
    with monkeypatch.context() as patch:
        for step in range(40):
            patch.setattr(publisher_module, "now", lambda step=step: now() - (40 - step) / 8)
            host.sink.send(command(step, *(DISARMED if step < 20 else EXTEND), ttl_ms=1000, session="other"))
    wait_for(lambda: any(a.seq == 39 for a in host.sink.poll().acknowledgements), "the end of the backlog")
    start_moving(host, robot)
    assert robot.lines == [STILL, FLEXING]


def test_messages_that_keep_coming_but_later_and_later_stop_the_subscriber(pair, monkeypatch):
    host, robot = pair
    start_moving(host, robot)
    stuck = now()
    monkeypatch.setattr(publisher_module, "now", lambda: stuck)
    with repeating(host.turn, 0.05):
        wait_for(lambda: robot.lines[-1] == STILL, "the stop", timeout_s=10)
    keep_sending(host, 0.3)
    assert robot.lines == [STILL, FLEXING, STILL]
