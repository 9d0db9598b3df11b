"""The serial link against the C library over a pty."""

import os
import signal
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

from rtbci.common.errors import UserError
from rtbci_drivers.robot.serial_link import SerialLink
from rtbci_drivers.robot.settings import RobotSettings
from tests.support.robots import MOVEMENTS, Host, command, repeating
from tests.support.waiting import wait_for

FLEX = ("armed", "flexion", 0.5)


@contextmanager
def driving(robot):
    with closing(SerialLink(str(robot.port), MOVEMENTS, RobotSettings(answer_ms=2000))) as link:
        host = Host(link)
        with repeating(host.turn, 0.02):
            start_moving(host, robot)
            yield host


def start_moving(host, robot):
    host.wanted = ("disarmed", "rest", 0.0)
    wait_for(lambda: host.report.ready and robot.state == "ready", "the handshake")
    host.troubles.clear()
    host.wanted = FLEX
    wait_for(lambda: robot.movement == 1, "the movement")


def still_under_fresh_commands(host, robot):
    seq = host.seq
    wait_for(lambda: any(a.seq > seq + 5 for a in host.acknowledgements), "acknowledgements")
    return robot.movement == 0 and not host.report.ready


def test_commands_go_out_and_acknowledgements_come_back(plug_in):
    with driving(plug_in(stuck=True)) as host:
        wait_for(lambda: host.acknowledgements[-1].state == "armed")
        assert host.acknowledgements[-1].position == 0.25
        assert host.troubles == []


def test_an_unplugged_port_is_reported_and_reopened_with_the_robot_stopped(plug_in):
    robot = plug_in()
    with driving(robot) as host:
        robot.unplug()
        wait_for(lambda: host.told("unplugged"), "the report")
        assert not host.report.ready
        robot = plug_in()
        assert still_under_fresh_commands(host, robot)
        start_moving(host, robot)


def test_a_stalled_reader_never_carries_out_its_backlog(plug_in):
    robot = plug_in()
    with driving(robot) as host:
        robot.process.send_signal(signal.SIGSTOP)
        os.waitpid(robot.process.pid, os.WUNTRACED)
        for state in ("disarmed", "armed"):
            host.wanted, seq = (state, "extension", 1.0), host.seq
            wait_for(lambda seq=seq: host.seq > seq + 2)
        wait_for(lambda: host.told("does not answer"), "the report")
        robot.process.send_signal(signal.SIGCONT)
        assert still_under_fresh_commands(host, robot)
        assert "2" not in [line.split()[1] for line in robot.lines]


def test_a_blocked_port_is_reported_while_the_loop_runs_on(plug_in):
    import termios

    robot = plug_in()
    with driving(robot) as host, open(robot.port, "rb", 0, opener=no_terminal) as port:
        termios.tcflow(port, termios.TCOOFF)
        wait_for(lambda: host.told("takes no more data"), "the report")
        wait_for(lambda: robot.state == "expired", "the watchdog")
        seq = host.seq
        wait_for(lambda: host.seq > seq + 50, "turns of the loop")
        termios.tcflow(port, termios.TCOON)
        assert still_under_fresh_commands(host, robot)
        start_moving(host, robot)


def no_terminal(path, flags):
    return os.open(path, flags | os.O_NOCTTY)


@pytest.mark.parametrize(("name", "words"), [("SIGUSR1", "its own stop"), ("SIGUSR2", "restarted")])
def test_a_robot_that_restarts_or_stops_itself_is_reported_and_stays_still(plug_in, name, words):
    robot = plug_in()
    with driving(robot) as host:
        robot.process.send_signal(getattr(signal, name))
        wait_for(lambda: host.told(words), "the report")
        assert still_under_fresh_commands(host, robot)


def test_the_last_command_is_delivered_on_closing(plug_in):
    robot = plug_in()
    with closing(SerialLink(str(robot.port), MOVEMENTS, RobotSettings(answer_ms=2000))) as link:
        host = Host(link)
        with repeating(host.turn, 0.02):
            start_moving(host, robot)
        link.send(command(host.seq + 1, "stopped", ttl_ms=1000))
    wait_for(lambda: robot.state == "expired")
    assert [line[:3] for line in robot.lines[-3:]] == ["2 1", "1 0", "3 0"]


def test_a_port_in_use_is_refused_and_its_owner_is_not_disturbed(plug_in):
    robot = plug_in()
    with driving(robot) as host:
        with pytest.raises(UserError, match="is in use"):
            SerialLink(str(robot.port), MOVEMENTS, RobotSettings())
        seq = host.seq
        wait_for(lambda: host.acknowledgements[-1].seq > seq)
        assert robot.movement == 1
        assert host.troubles == []


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who has a file open")
def test_a_program_that_shares_the_port_with_no_lock_is_named():
    robot, port = os.openpty()
    terminal = subprocess.Popen(["sleep", "60"], stdin=port)
    try:
        with closing(SerialLink(os.ttyname(port), MOVEMENTS, RobotSettings())) as link:
            wait_for(lambda: 'port open: "sleep"' in link.poll().trouble, "the other program's name")
    finally:
        terminal.kill()
        terminal.wait()
        os.close(port)
        os.close(robot)


@pytest.mark.skipif(os.name != "posix", reason="Windows gives no error number")
@pytest.mark.parametrize(("name", "words"), [("absent", "is not there"), ("file", "cannot be opened")])
def test_a_wrong_port_is_refused(tmp_path, name, words):
    (tmp_path / "file").touch()
    with pytest.raises(UserError, match=words):
        SerialLink(str(tmp_path / name), MOVEMENTS, RobotSettings())
