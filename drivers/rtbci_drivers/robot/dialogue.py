"""The host's side of the serial protocol. It is given bytes and the time, and touches no port."""

import math
import secrets
from collections import deque
from collections.abc import Sequence

from rtbci.common.text import listed
from rtbci.control.command import Acknowledgement, Command, LinkReport
from rtbci.stream.signals import REST
from rtbci_drivers.robot import frames
from rtbci_drivers.robot.watch import ROBOT_STATES, SILENT, RobotWatch

# Greetings thin out, because some boot loaders stay in charge for as long as bytes keep coming.
_FIRST_GREETING_GAP_S = 0.25
_LONGEST_GREETING_GAP_S = 2.0
_SLOWEST_CLOCK = 0.98
_CLOCK_TICK_MS = 4
_WRAP = 2**32


class RobotClock:
    """A lower bound on the robot's clock: a command stamped with it can only seem older than it is.

    The robot read its clock before we heard of it, so it has run on for at least the time since,
    less what a poor oscillator loses. The least delayed of the recent readings gives the best bound.
    """

    def __init__(self, now_ms: int, t: float) -> None:
        self._readings = deque([(now_ms, t)], maxlen=8)

    def heard(self, now_ms: int, t: float) -> None:
        last_ms = self._readings[-1][0]
        self._readings.append((last_ms + (now_ms - last_ms + _WRAP // 2) % _WRAP - _WRAP // 2, t))

    def at_least_ms(self, t: float) -> int:
        best_ms = max(ms + (t - heard_t) * 1000 * _SLOWEST_CLOCK for ms, heard_t in self._readings)
        return (math.floor(best_ms) - _CLOCK_TICK_MS) % _WRAP


class Dialogue:
    """Greets until the robot has named its movements, then commands it and follows its answers."""

    def __init__(self, movements: Sequence[str], answer_s: float) -> None:
        self._movements = [name for name in movements if name != REST]
        self._watch = RobotWatch(answer_s)
        self._decoder = frames.Decoder()
        self._numbers: dict[str, int] = {}
        self._clock = RobotClock(0, 0.0)
        self.start_over(SILENT)

    def start_over(self, trouble: str) -> None:
        """Drop the link. The next greeting also stops the robot, if it can still hear."""
        self._watch.start_over(trouble)
        self._link: int | None = None
        self._nonce: int | None = None
        self._greet_t = -math.inf
        self._greeting_gap_s = _FIRST_GREETING_GAP_S

    def greeting(self, t: float) -> bytes:
        """A HELLO, if one is due."""
        if self._watch.overdue(t):
            self.start_over(SILENT)
        if self._link is not None or t < self._greet_t:
            return b""
        self._nonce = secrets.randbits(32)
        self._greet_t = t + self._greeting_gap_s
        self._greeting_gap_s = min(2 * self._greeting_gap_s, _LONGEST_GREETING_GAP_S)
        return frames.encode(frames.Hello(self._nonce))

    def command(self, command: Command, t: float) -> bytes:
        """The frame for a command made at `t`, or nothing while there is no link."""
        if self._link is None:
            return b""
        armed = command.state == "armed"
        moving = armed and command.command != REST
        order = frames.Order(
            link=self._link,
            seq=command.seq,
            made_ms=self._clock.at_least_ms(t),
            ttl_ms=command.ttl_ms,
            armed=armed,
            movement=self._numbers[command.command] if moving else 0,
            speed=round(command.speed * frames.FULL_SCALE) if moving else 0,
        )
        self._watch.sent(command, t)
        return frames.encode(order)

    def hear(self, data: bytes, t: float) -> None:
        """Take bytes from the robot. `t` must have been read after they were."""
        for answer in self._decoder.feed(data):
            if isinstance(answer, frames.OtherVersion):
                self._refuse(
                    f"The robot speaks version {answer.version} of the protocol, and this rtbci speaks "
                    f"version {frames.VERSION}. Update the older of the two."
                )
            elif isinstance(answer, frames.Welcome):
                if answer.nonce == self._nonce:
                    self._agree(answer, t)
            elif self._link is not None:
                self._acknowledged(answer, t)

    def report(self, t: float) -> LinkReport:
        return self._watch.report(t)

    def _refuse(self, trouble: str) -> None:
        self._watch.start_over(trouble)
        self._link = None

    def _agree(self, welcome: frames.Welcome, t: float) -> None:
        self._nonce = None
        known = [name.casefold() for name in welcome.movements]
        if missing := [name for name in self._movements if name.casefold() not in known]:
            self._refuse(
                f"The robot has no movement named {listed(missing)}. It offers "
                f"{listed(welcome.movements)}. Use a model made for this robot."
            )
            return
        self._numbers = {name: known.index(name.casefold()) + 1 for name in self._movements}
        self._link = welcome.link
        self._clock = RobotClock(welcome.now_ms, t)
        self._watch.fail(ROBOT_STATES["stopped"])

    def _acknowledged(self, ack: frames.Ack, t: float) -> None:
        if ack.link != self._link:
            self.start_over("The robot restarted. Check its power supply.")
        elif ack.state >= len(ROBOT_STATES):
            self._watch.fail(f"The robot reports the unknown state {ack.state}. Check its firmware.")
        else:
            self._clock.heard(ack.now_ms, t)
            known = abs(ack.position) <= frames.FULL_SCALE
            position = ack.position / frames.FULL_SCALE if known else None
            self._watch.heard(Acknowledgement(t, ack.seq, list(ROBOT_STATES)[ack.state], position))
