"""The check against robots that each break one rule, on a clock that the test sets.

They are the C library and the Python class with one defence taken out, or wired wrongly.
"""

import json
import random
import re
from collections import deque
from pathlib import Path

import pytest

from rtbci import follower
from rtbci.control.movements import USUAL_DIRECTIONS
from rtbci_drivers.robot_check.bench import Bench
from rtbci_drivers.robot_check.lines import SerialLine, ZmqLine
from rtbci_drivers.robot_check.rules import check
from tests.support.robots import FIRMWARE, HARNESSES, Firmware, build

TICK_S, FULL_SPEED = 0.005, 0.5
STARTS, ONLY_ARMED, TURNS = "Starts stopped", "Moves only when armed", "Turns each joint its way"
TOLD, RUNS_OUT, STAYS = "Stops when told", "Stops when a command runs out", "Stays stopped until armed anew"
NEW_HOST, STALE, CORRUPT = "Stops for a new host", "Ignores stale commands", "Ignores corrupt commands"
BUTTON, ANSWERS, TIME = "Reports its stop button", "Answers every command", "Keeps time"
SENSOR = "Has a usable position sensor"

CRC_CHECK = "crc_of(payload, size) != get32(payload + size)"
ON_HELLO = "stop(robot, RTBCI_STOPPED, now_ms);\n    welcome"
READY_ON_HELLO = "robot->state = RTBCI_READY; robot->made_ms = now_ms; robot->ttl_ms = 300; welcome"
READY_ON_RELEASE = "if (!stop_pressed && robot->state == RTBCI_HALTED) robot->state = RTBCI_READY;"


class Robot:
    """A wire to a robot of two joints. `wiring` gives each movement's joint and direction."""

    clock_rate, inertia_s, has_button, has_sensor, start = 1.0, 0.05, True, True, 0.0
    noise = sensor_step = delay_s = 0.0
    wiring = (("flexion", 0, 1), ("extension", 0, -1), ("close", 1, 1), ("open", 1, -1))

    def __init__(self, **faults):
        vars(self).update(faults)
        self.t, self.pressed_t = 100.0, 0.0
        self.positions, self.velocities = [self.start] * 2, [0.0] * 2
        self.past = deque([tuple(self.positions)], maxlen=1 + round(self.delay_s / TICK_S))
        self.chance = random.Random(0)

    def now(self):
        return self.t

    def read(self):
        self.t += TICK_S
        moves, said = self.step(self.has_button and 0.5 < self.t - self.pressed_t < 1.5)
        for joint in range(2):
            wanted = sum(way * moves.get(name, 0) for name, own, way in self.wiring if own == joint)
            self.velocities[joint] += (FULL_SPEED * wanted - self.velocities[joint]) * TICK_S / self.inertia_s
            self.positions[joint] = max(-1, min(1, self.positions[joint] + self.velocities[joint] * TICK_S))
        self.past.append(tuple(self.positions))
        return said

    def sensed(self):
        read = [at + self.chance.gauss(0, self.noise) for at in self.past[0]]
        return [round(at / self.sensor_step) * self.sensor_step if self.sensor_step else at for at in read]

    def broken_rules(self, line, answer_s=0.5):
        def say(words):
            self.pressed_t = self.t if words.startswith("Press") else self.pressed_t

        bench = Bench(line(self, ()), 0.3, {name: way > 0 for name, way in USUAL_DIRECTIONS.items()}, say)
        rulings = list(check(bench, answer_s, has_button=True))
        self.said = {ruling.rule: ruling.text for ruling in rulings}
        print(*rulings, sep="\n")
        return [ruling.rule for ruling in rulings if ruling.outcome == "FAIL"]


class SerialRobot(Robot):
    def __init__(self, library, **faults):
        super().__init__(**faults)
        self.firmware, self.names = Firmware(library), ["flexion", "extension", "close", "open"]
        self.firmware.boot(self.names, [0, 0, 1, 1])

    def write(self, data):
        self.firmware.receive(data)

    def step(self, is_pressed):
        self.firmware.clock_ms = 1000 * self.clock_rate * self.t
        readings = [round(1000 * at) if self.has_sensor else -32768 for at in self.sensed()]
        motions = self.firmware.step_joints([*readings, 0, 0], is_pressed)
        return {
            self.names[number - 1]: speed / 1000 for number, speed in motions if number
        }, self.firmware.said()


class ZmqRobot(Robot):
    def __init__(self, source, **faults):
        super().__init__(**faults)
        exec(source, names := {})
        self.rules, self.replies = names["_Rules"](), []

    def write(self, data):
        if self.rules.hear(data, self.t):
            self.rules.watch("halted" if self.is_pressed else None, self.t)
            self.replies.append(
                {"version": 1, **{name: getattr(self.rules, name) for name in ("session", "seq", "state")}}
            )

    is_pressed = False

    def step(self, is_pressed):
        self.is_pressed = is_pressed
        self.rules.watch("halted" if is_pressed else None, self.t)
        position = {"position": self.positions[0]} if self.has_sensor else {}
        said = b"ack " + json.dumps(self.replies.pop(0) | position).encode() if self.replies else b""
        return self.rules.moves if self.rules.state == "armed" else {}, said


def without(path, defence, weakened):
    source = Path(path).read_text()
    assert source.count(defence) == 1
    return source.replace(defence, weakened)


@pytest.mark.parametrize(
    ("defence", "weakened", "rules"),
    [
        (ON_HELLO, READY_ON_HELLO, [STARTS, NEW_HOST]),
        (ON_HELLO, "welcome", [NEW_HOST]),
        ("robot->state == RTBCI_ARMED ? robot->", "robot->state % 3 ? robot->", [ONLY_ARMED, BUTTON]),
        ("armed ? RTBCI_ARMED : RTBCI_READY", "RTBCI_READY", [ONLY_ARMED]),
        ("robot->motions[joint].movement = 0;\n    }", "}", [ONLY_ARMED, TURNS, TOLD]),
        ("following(robot) && now_ms - robot->made_ms >= robot->ttl_ms", "0", [RUNS_OUT]),
        ("robot->ttl_ms = ttl_ms;", "robot->ttl_ms = 500;", [RUNS_OUT]),
        ("else if (following(robot)", "else if (following(robot) || robot->state == RTBCI_EXPIRED", [STAYS]),
        ("get32(payload + 10)", "now_ms", [STALE]),
        ("asked_ms < RTBCI_MAX_TTL_MS", "asked_ms", [STALE]),
        (" || seq <= robot->seq", "", [STALE]),
        (" || link != robot->link", "", [STALE]),
        (CRC_CHECK, "0", [CORRUPT]),
        (CRC_CHECK, "(uint8_t)crc_of(payload, size) != payload[size]", [CORRUPT]),
        ("if (stop_pressed) {", f"{READY_ON_RELEASE} if (stop_pressed) {{", [BUTTON]),
        ("put32(payload + 6, robot->seq);", "put32(payload + 6, robot->seq + 1000);", [ANSWERS]),
        ("put32(payload + 6, robot->seq);", "put32(payload + 6, 0);", [ANSWERS]),
    ],
)
def test_firmware_that_lacks_a_defence_fails_that_rule(tmp_path, defence, weakened, rules):
    (tmp_path / "weak.c").write_text(without(FIRMWARE / "rtbci.c", defence, weakened))
    library = build(
        tmp_path / "weak.so", "-w", "-shared", "-fPIC", tmp_path / "weak.c", HARNESSES / "bench.c"
    )
    assert SerialRobot(library).broken_rules(SerialLine) == rules


@pytest.mark.parametrize(
    ("faults", "rules"),
    [
        ({}, []),
        ({"start": 1.0}, []),
        ({"has_sensor": False}, []),
        ({"wiring": [("flexion", 0, -1), ("extension", 0, 1), *Robot.wiring[2:]]}, [TURNS]),
        ({"wiring": [("flexion", 0, 1), ("extension", 0, 1), *Robot.wiring[2:]]}, [TURNS]),
        ({"wiring": [*Robot.wiring[:2], ("close", 0, 1), ("open", 0, -1)]}, [TURNS]),
        ({"wiring": [*Robot.wiring, ("close", 0, 1)]}, [TURNS]),
        ({"inertia_s": 0.3}, [TOLD, RUNS_OUT]),
        ({"delay_s": 0.45}, [SENSOR]),
        ({"noise": 0.045}, [SENSOR]),
        ({"has_button": False}, [BUTTON]),
        ({"clock_rate": 1.04}, [TIME]),
    ],
)
def test_a_robot_that_is_built_wrongly_fails_that_rule(firmware_library, faults, rules):
    assert SerialRobot(firmware_library, **faults).broken_rules(SerialLine) == rules


@pytest.mark.parametrize(
    ("noise", "step", "delay_s"), [(0, 0, 0), (0.02, 0, 0), (0, 0.05, 0), (0, 0, 0.3), (0.01, 0, 0.2)]
)
def test_an_ordinary_sensor_passes_and_is_measured(firmware_library, noise, step, delay_s):
    robot = SerialRobot(firmware_library, noise=noise, sensor_step=step, delay_s=delay_s)
    assert robot.broken_rules(SerialLine) == []
    found_noise, found_step, found_ms = map(float, re.findall(r"\d[\d.]*\d|\d", robot.said[SENSOR]))
    assert found_noise == pytest.approx(noise, rel=0.3) and found_step == pytest.approx(step, abs=0.006)
    assert found_ms == pytest.approx(1000 * delay_s, abs=100 if noise or step else 30)


@pytest.mark.parametrize("has_sensor", [True, False])
@pytest.mark.parametrize(
    ("defence", "weakened", "rules"),
    [
        ("class _Rules", "class _Rules", []),
        (
            'elif self.state == "ready":',
            'elif self.state != "halted":',
            [STARTS, RUNS_OUT, STAYS, NEW_HOST, STALE],
        ),
        ("known = session == self.session", "known = bool(self.session)", [NEW_HOST]),
        ("lag = now - sent ", "lag, sent = 0, now ", [STALE]),
        ('message["version"] == 1 and ', "", [CORRUPT]),
        ("        if stop:", "        if False:", [BUTTON]),
    ],
)
def test_a_zeromq_robot_that_lacks_a_defence_fails_that_rule(defence, weakened, rules, has_sensor):
    rules = [
        rule for rule in rules if rule != RUNS_OUT or not has_sensor
    ]  # or the joint shows that it stopped
    robot = ZmqRobot(without(follower.__file__, defence, weakened), has_sensor=has_sensor)
    assert robot.broken_rules(ZmqLine) == rules


def test_a_zeromq_robot_that_says_stopped_but_ran_on_is_found_by_its_joint():
    source = without(follower.__file__, " and now >= self._expiry:", " and False:")
    assert ZmqRobot(source).broken_rules(ZmqLine) == [RUNS_OUT]
