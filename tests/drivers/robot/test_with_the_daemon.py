"""The C library, with sanitizers, against `rtbci run` over a pty."""

import os
import signal

import pytest

from rtbci.stream.clock import now
from tests.support.daemon import running_daemon
from tests.support.models import simulated_model
from tests.support.robots import free_endpoint
from tests.support.waiting import rtbci, wait_for

TTL_S = 1.0  # the firmware's longest, for the sake of a busy test machine


@pytest.fixture
def moving(plug_in, tmp_path):
    robot = plug_in()
    with running_daemon(
        tmp_path, serial=str(robot.port), safety={"ttl_ms": int(TTL_S * 1000)}, popen={}
    ) as daemon:
        move(daemon, robot)
        yield daemon, robot


def move(daemon, robot):
    daemon.remote.request("cue", label="rest", duration=60)
    daemon.move("flexion")
    wait_for(lambda: robot.movement == 1, "the robot to move")


def assert_stops_within_the_lifetime(robot, silenced_s):
    wait_for(lambda: robot.state == "expired", "the watchdog")
    assert robot.lines[-2].startswith("2 1"), "it was not in mid-movement"
    assert robot.last_ran_s <= silenced_s + TTL_S


def assert_stays_stopped(daemon, robot, since):
    seq = daemon.until(lambda s: s["state"] == "fault", "the fault")["seq"]
    daemon.until(lambda s: s["seq"] > seq + 12 and s["intent"] == "flexion", "the patient to go on trying")
    assert not any(line.startswith("2") for line in robot.lines[since:])


def test_the_robot_stops_when_the_daemon_is_killed(moving, tmp_path):
    daemon, robot = moving
    daemon.process.kill()
    daemon.process.wait()
    assert_stops_within_the_lifetime(robot, now())
    since = len(robot.lines)
    with running_daemon(tmp_path, serial=str(robot.port)) as successor:
        successor.until(lambda s: s["state"] == "disarmed" and robot.state == "ready", "a new start")
    assert not any(line.startswith("2") for line in robot.lines[since:])


def test_the_robot_stops_when_the_daemon_is_suspended_and_stays_stopped_when_it_resumes(moving):
    daemon, robot = moving
    daemon.process.send_signal(signal.SIGSTOP)
    os.waitpid(daemon.process.pid, os.WUNTRACED)
    assert_stops_within_the_lifetime(robot, now())
    since = len(robot.lines)
    daemon.process.send_signal(signal.SIGCONT)
    assert_stays_stopped(daemon, robot, since)
    move(daemon, robot)


def test_a_robot_whose_joint_is_stuck_is_stopped_with_that_cause(plug_in, tmp_path):
    robot = plug_in(stuck=True)
    with running_daemon(tmp_path, serial=str(robot.port)) as daemon:
        move(daemon, robot)
        assert "does not follow" in daemon.until(lambda s: s["state"] == "fault", "the fault")["cause"]
        wait_for(lambda: robot.movement == 0, "the robot to stop")


def test_an_unplugged_robot_is_a_fault_that_plugging_it_in_does_not_clear(moving, plug_in):
    daemon, robot = moving
    second = ["--eeg", "sim", "--emg", "sim", "--zmq", free_endpoint(), "--serial", robot.port]
    assert "is in use" in rtbci("run", simulated_model(), *second, ok=False).stderr
    robot.unplug()
    assert "port" in daemon.until(lambda s: s["state"] == "fault", "the fault")["cause"]
    robot = plug_in()
    wait_for(lambda: robot.state == "ready", "the handshake")
    assert_stays_stopped(daemon, robot, 0)
