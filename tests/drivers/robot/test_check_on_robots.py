"""`rtbci robot check` as an engineer runs it, against real programs in real time."""

import os
import select
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from rtbci.common.errors import UserError
from rtbci_drivers.robot.port import tcp_address
from rtbci_drivers.robot.serial_link import SerialLink
from rtbci_drivers.robot.settings import RobotSettings
from tests.support.robots import (
    FIRMWARE,
    HARNESSES,
    MOVEMENTS,
    Host,
    Program,
    PtyRobot,
    build,
    free_endpoint,
    repeating,
    tool,
)
from tests.support.waiting import rtbci, wait_for

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the stop button is a signal")

ARDUINO = [
    "-hardware",
    "/usr/share/arduino/hardware",
    "-hardware",
    "/usr/share/arduino-builder",
    "-tools",
    "/usr/bin",
]
# A drive that takes positions, and follows them with a lag.
PYTHON_ROBOT = """
import signal, sys, time
from rtbci.follower import Follower
position, presses, t = 0.25, [], time.monotonic()
signal.signal(signal.SIGUSR1, lambda *_: presses.append(1))
with Follower(*sys.argv[1:]) as follower:
    while True:
        target, before, t = follower.target(position, len(presses) % 2 == 1, 0.02), t, time.monotonic()
        position += (target - position) * min(1, (t - before) / 0.05)
"""


def checked(robot, *words):
    """Each rule's outcome. The button is pressed for a second when the check asks for it."""
    command = [sys.executable, "-m", "rtbci", "robot", "check", *map(str, words)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as check:
        print("y", file=check.stdin, flush=True)
        said = ""
        for line in check.stderr:
            said += line
            if "Press the robot's own stop" in line:
                robot.process.send_signal(signal.SIGUSR1)
                threading.Timer(1, robot.process.send_signal, [signal.SIGUSR1]).start()
        printed = check.stdout.read()
    assert check.returncode == 0, printed + said
    print(printed)
    return {line[8:38].strip(): line[:6].strip() for line in printed.partition("\n\n")[0].splitlines()}


def unseen(outcomes):
    assert len(outcomes) >= 11
    return [rule for rule, outcome in outcomes.items() if outcome != "ok"]


def over_tcp(stack, robot):
    """Puts the robot's pty behind a TCP port, for one connection."""
    server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))

    def relay():
        with server.accept()[0] as connection, robot.port.open("r+b", 0) as pty:
            while True:
                ready = select.select([connection, pty], [], [])[0]
                if pty in ready:
                    connection.sendall(pty.read(4096))
                if connection in ready and not pty.write(connection.recv(4096)):
                    return

    threading.Thread(target=relay, daemon=True).start()
    return f"socket://127.0.0.1:{server.getsockname()[1]}"


def sketch_for_the_uno(name, out):
    """With drivers/firmware installed as a library. simavr keeps real time at 2 MHz."""
    (out / "libraries").mkdir(parents=True)
    (out / "libraries" / "rtbci").symlink_to(FIRMWARE)
    (out / "build").mkdir()
    prefs = ["-prefs=build.f_cpu=2000000L", "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=17"]
    places = ["-libraries", out / "libraries", "-build-path", out / "build"]
    sketch = FIRMWARE / "examples" / name / f"{name}.ino"
    tool("arduino-builder", "-compile", *ARDUINO, *places, *prefs, "-fqbn", "arduino:avr:uno", sketch)
    return out / "build" / f"{name}.ino.elf"


def test_the_simulated_arm_the_c_library_and_both_zeromq_robots_pass(pty_program, tmp_path):
    joints = build(tmp_path / "joints", "-DJOINTS", FIRMWARE / "rtbci.c", HARNESSES / "pty_robot.c")
    subscriber = build(tmp_path / "subscriber", FIRMWARE / "examples/zeromq/subscriber.c", needs=["-lzmq"])
    with ExitStack() as stack, ThreadPoolExecutor(6) as pool:
        runs = {"sim": pool.submit(checked, None, "--serial", "sim")}
        for name, program in {"one joint": pty_program, "two joints": joints, "tcp": pty_program}.items():
            robot = PtyRobot(program, tmp_path / name, MOVEMENTS + ["close", "open"] * (program == joints))
            stack.callback(robot.unplug)
            port = over_tcp(stack, robot) if name == "tcp" else robot.port
            runs[name] = pool.submit(checked, robot, "--serial", port)
        for name, words in {"python": [sys.executable, "-c", PYTHON_ROBOT], "c": [subscriber]}.items():
            robot = Program([*words, commands := free_endpoint(), replies := free_endpoint()])
            stack.callback(robot.end)
            flags = ["--zmq", commands, "--replies", replies] + ["--no-button"] * (name == "c")
            runs[name] = pool.submit(checked, robot, *flags)
        found = {name: unseen(run.result()) for name, run in runs.items()}
    assert found == {name: [] for name in runs} | {
        "sim": ["Ignores stale commands", "Ignores corrupt commands", "Reports its stop button"],
        "c": ["Turns each joint its way", "Has a usable position sensor", "Reports its stop button"],
    }


@pytest.mark.parametrize(("sketch", "drive"), [("arduino_robot", "motor"), ("servo_robot", "servo")])
def test_each_example_builds_for_the_uno_and_passes_under_simavr(tmp_path, sketch, drive):
    elf = sketch_for_the_uno(sketch, tmp_path)
    uno = build(tmp_path / "uno", "-Wno-pedantic", HARNESSES / "uno.c", needs=["-lsimavr", "-lelf", "-lm"])
    robot = PtyRobot(uno, tmp_path / "port", [elf, drive])
    try:
        assert unseen(checked(robot, "--serial", robot.port)) == []
    finally:
        robot.unplug()


def test_the_servo_does_not_snap_back_to_where_it_was_before_its_power_was_cut(tmp_path):
    elf = sketch_for_the_uno("servo_robot", tmp_path)
    uno = build(tmp_path / "uno", "-Wno-pedantic", HARNESSES / "uno.c", needs=["-lsimavr", "-lelf", "-lm"])
    with ExitStack() as stack:
        stack.callback((robot := PtyRobot(uno, tmp_path / "port", [elf, "servo"])).unplug)
        link = SerialLink(str(robot.port), MOVEMENTS, RobotSettings(answer_ms=2000))
        host = Host(stack.enter_context(closing(link)))
        with repeating(host.turn):
            wait_for(lambda: host.report.ready)
            host.wanted, answers = ("armed", "rest", 0.0), host.acknowledgements
            wait_for(lambda: answers[-1].state == "armed")
            robot.process.send_signal(signal.SIGUSR2)
            n_before = len(answers)
            wait_for(lambda: len(answers) > n_before + 8)
    assert answers[-1].state == "armed" and answers[-1].position < -0.35


def test_nothing_is_sent_without_a_confirmation(plug_in):
    robot = plug_in()
    done = rtbci("robot", "check", "--serial", robot.port, input="\n", ok=False)
    assert done.returncode == 1 and "not checked" in done.stderr
    assert {line[0] for line in robot.lines} <= {"0"}


def test_a_session_drives_a_robot_over_tcp(plug_in):
    with ExitStack() as stack:
        link = SerialLink(over_tcp(stack, robot := plug_in()), MOVEMENTS, RobotSettings(answer_ms=2000))
        host = Host(stack.enter_context(closing(link)))
        with repeating(host.turn, 0.05):
            wait_for(lambda: host.report.ready)
            host.wanted = ("armed", "extension", 0.5)
            assert wait_for(lambda: robot.movement) == 2


def test_tcp_stays_on_this_computer_unless_the_set_up_allows_more():
    closed, opened = RobotSettings(), RobotSettings(allow_open_network=True)
    for name in ("socket://5560", "socket://:5560", "SOCKET://localhost:5560/", "socket://127.0.0.1:5560"):
        assert tcp_address(name, closed) == "socket://127.0.0.1:5560"
    for name in ("socket://192.0.2.1:5560", "socket://robot.invalid:5560", "socket://0.0.0.0:5560"):
        assert tcp_address(name, opened) == name
        with pytest.raises(UserError, match="allow_open_network"):
            tcp_address(name, closed)
    for name in ("rfc2217://127.0.0.1:5560", "socket://127.0.0.1", "socket://127.0.0.1:70000"):
        with pytest.raises(UserError, match="is no port"):
            tcp_address(name, opened)
    with pytest.raises(UserError, match="Nothing answers"):
        SerialLink(free_endpoint().replace("tcp", "socket"), MOVEMENTS, closed)
