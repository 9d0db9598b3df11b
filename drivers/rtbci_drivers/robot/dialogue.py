"""The host's side of the serial protocol. It is given bytes and the time, and touches no port."""

import math
import secrets
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, cycle

from rtbci.common.text import listed
from rtbci.control.command import Acknowledgement, Command, LinkReport
from rtbci.control.movements import contradictory, parts, single_movements
from rtbci.stream.signals import REST
from rtbci_drivers.robot import frames
from rtbci_drivers.robot.frames import WRAP
from rtbci_drivers.robot.watch import ROBOT_STATES, SILENT, RobotWatch

# Some boot loaders stay in charge for as long as bytes keep coming. An Arduino Mega's needs 5 s of silence.
GREETING_GAPS_S = (0.25, 0.5, 1.0, 2.0, 6.0, 2.0)
_LATER_GAPS_S = (2.0,) * 11 + (6.0,)  # for a robot that is reset while nobody hears it
_SLOWEST_CLOCK = 0.98
_CLOCK_TICK_MS = 4


class RobotClock:
    """A lower bound on the robot's clock: a command stamped with it can only seem older than it is.

    The robot read its clock before we heard of it, so it has run on for at least the time since,
    less what a poor oscillator loses. The least delayed of the recent readings gives the best bound.
    """

    def __init__(self, now_ms: int, t: float) -> None:
        self._readings = deque([(now_ms, t)], maxlen=8)

    def heard(self, now_ms: int, t: float) -> None:
        last_ms = self._readings[-1][0]
        self._readings.append((last_ms + (now_ms - last_ms + WRAP // 2) % WRAP - WRAP // 2, t))

    def at_least_ms(self, t: float) -> int:
        best_ms = max(ms + (t - heard_t) * 1000 * _SLOWEST_CLOCK for ms, heard_t in self._readings)
        return (math.floor(best_ms) - _CLOCK_TICK_MS) % WRAP


class Repertoire:
    """How a robot carries out each class: as a movement of that name, or else by its single movements.

    `missing` names those that it lacks. Of two that share a joint it makes the first, and `note` says so.
    """

    def __init__(self, classes: Sequence[str], welcome: frames.Welcome) -> None:
        self.version, self.n_joints = welcome.version, max(welcome.joints, default=0) + 1
        self.missing: list[str] = []
        self._offered = [name.casefold() for name in welcome.movements]
        self._joints, self._classes = welcome.joints, classes
        self._plans: dict[str, dict[int, str]] = {}  # for each class, the movement that each joint makes
        halved = []
        for label in classes:
            names = (label,) if label.casefold() in self._offered else parts(label)
            if lacking := [name for name in names if name.casefold() not in self._offered]:
                self.missing += [name for name in lacking if name not in self.missing]
                continue
            plan = self._plans[label] = {self._joint(name): name for name in reversed(names)}
            if len(plan) < len(names) and not contradictory(label):
                halved.append(f"only {' and '.join(n for n in names if n in plan.values())} for {label}")
        why = "speaks version 1 of the protocol, and moves one joint at a time"
        why = why if self.version == 1 else "has one joint for movements that the model combines"
        self.note = f"This robot {why}: it makes {', and '.join(halved)}." if halved else None

    def motions(self, command: Command) -> list[tuple[int, int]]:
        """For each joint, the number of its movement and its speed."""
        motions = [(0, 0)] * self.n_joints
        if command.state == "armed" and command.command != REST:
            for joint, name in self._plans[command.command].items():
                speed = command.moves.get(name, command.speed)
                motions[joint] = self._offered.index(name.casefold()) + 1, round(speed * frames.FULL_SCALE)
        return motions

    def positions(self, of_joints: Sequence[float | None]) -> dict[str, float]:
        """For each single movement, the position of its joint, where the robot tells them apart."""
        names = [name for name in single_movements(self._classes) if name.casefold() in self._offered]
        found = {name: of_joints[self._joint(name)] for name in names if self.n_joints > 1}
        return {name: position for name, position in found.items() if position is not None}

    def _joint(self, name: str) -> int:
        return self._joints[self._offered.index(name.casefold())]


class Dialogue:
    """Greets until the robot has named its movements, then commands it and follows its answers.

    It greets in version 1. If a class combines movements, a robot that has answered is greeted once more in
    version 2, and answers in the newest that it speaks. One that ignores that is taken at version 1.
    """

    def __init__(self, movements: Sequence[str], answer_s: float) -> None:
        self._movements = [name for name in movements if name != REST]
        self._watch = RobotWatch(answer_s)
        self._decoder = frames.FrameReader()
        self._repertoire: Repertoire | None = None
        self._clock = RobotClock(0, 0.0)
        self._last_seq = 0  # the highest that was sent on this link
        self.start_over(SILENT)

    def start_over(self, trouble: str) -> None:
        """Drop the link. The next greeting also stops the robot, if it can still hear."""
        self._watch.start_over(trouble)
        self._link: int | None = None
        self._nonce: int | None = None
        self.unheard = False  # whether the greeting before the last got no answer
        self._greet_t = -math.inf
        self._may_upgrade = any(len(parts(name)) > 1 for name in self._movements)
        self._next_version = 1
        self._greeting_gaps_s = chain(GREETING_GAPS_S, cycle(_LATER_GAPS_S))

    def greeting(self, t: float) -> bytes:
        """A HELLO, if one is due."""
        if self._watch.overdue(t):
            self.start_over(SILENT)
        if self._link is not None or t < self._greet_t:
            return b""
        self.unheard, self._nonce = self._nonce is not None, secrets.randbits(32)
        self._greet_t = t + next(self._greeting_gaps_s)
        version, self._next_version = self._next_version, 1
        return frames.encode(frames.Hello(self._nonce, version))

    def command(self, command: Command, t: float) -> bytes:
        """The frame for a command made at `t`, or nothing while there is no link."""
        if self._link is None or self._repertoire is None:
            return b""
        (movement, speed), *further = self._repertoire.motions(command)
        order = frames.Order(
            link=self._link,
            seq=command.seq,
            made_ms=self._clock.at_least_ms(t),
            ttl_ms=command.ttl_ms,
            armed=command.state == "armed",
            movement=movement,
            speed=speed,
            further=tuple(further),
            version=self._repertoire.version,
        )
        self._watch.sent(command, t)
        self._last_seq = max(self._last_seq, command.seq)
        return frames.encode(order)

    def hear(self, data: bytes, t: float) -> None:
        """Take bytes from the robot. `t` must have been read after they were."""
        for answer in self._decoder.feed(data):
            if isinstance(answer, frames.OtherVersion):
                self._refuse(
                    f"The robot speaks version {answer.version} of the protocol, and this rtbci speaks "
                    f"versions 1 to {frames.VERSION}. Update rtbci."
                )
            elif isinstance(answer, frames.Welcome):
                if answer.nonce == self._nonce:
                    self._agree(answer, t)
            elif self._link is not None and self._repertoire:
                self._acknowledged(answer, self._repertoire, t)

    def report(self, t: float) -> LinkReport:
        return replace(self._watch.report(t), note=self._repertoire.note if self._repertoire else None)

    def _refuse(self, trouble: str) -> None:
        self._watch.start_over(trouble)
        self._link = None

    def _agree(self, welcome: frames.Welcome, t: float) -> None:
        self._nonce = None
        if self._may_upgrade:
            self._may_upgrade, self._next_version, self._greet_t = False, frames.VERSION, -math.inf
            return
        self._repertoire = Repertoire(self._movements, welcome)
        if missing := self._repertoire.missing:
            self._refuse(
                f"The robot has no movement named {listed(missing)}. It offers "
                f"{listed(welcome.movements)}. Use a model made for this robot."
            )
            return
        self._link, self._last_seq = welcome.link, 0
        self._clock = RobotClock(welcome.now_ms, t)
        self._watch.fail(ROBOT_STATES["stopped"])

    def _acknowledged(self, ack: frames.Ack, repertoire: Repertoire, t: float) -> None:
        if ack.link != self._link:
            self.start_over("The robot restarted. Check its power supply.")
        elif ack.seq > self._last_seq:
            self._watch.fail("The robot acknowledges a command that was never sent. Check its firmware.")
        else:
            try:
                self._watch.heard(acknowledgement(ack, repertoire, t))
                self._clock.heard(ack.now_ms, t)
            except ValueError as error:
                self._watch.fail(str(error))


def acknowledgement(ack: frames.Ack, repertoire: Repertoire, t: float) -> Acknowledgement:
    """Raises ValueError, in plain words, if it makes no sense."""
    if ack.state >= len(ROBOT_STATES):
        raise ValueError(f"The robot reports the unknown state {ack.state}. Check its firmware.")
    if 1 + len(ack.further) != repertoire.n_joints:
        raise ValueError("The robot reports more or fewer joints than it offered. Check its firmware.")
    found = [_position(reading) for reading in (ack.position, *ack.further)]
    return Acknowledgement(t, ack.seq, list(ROBOT_STATES)[ack.state], found[0], repertoire.positions(found))


def _position(reading: int) -> float | None:
    """A reading past the scale is at its end: taken for none, it would switch off the watch on the joint."""
    return None if reading == frames.NO_POSITION else max(-1.0, min(1.0, reading / frames.FULL_SCALE))
