"""Each protocol as the check speaks it: good commands, and ones that a robot must ignore."""

import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum

from rtbci.common.errors import UserError
from rtbci.common.text import listed
from rtbci.control.command import Acknowledgement, Command
from rtbci.stream.clock import now
from rtbci_drivers.robot import frames
from rtbci_drivers.robot.dialogue import GREETING_GAPS_S, Repertoire, RobotClock, acknowledgement
from rtbci_drivers.robot.publisher import command_frame, parse_reply
from rtbci_drivers.robot.watch import SILENT
from rtbci_drivers.robot_check.wires import WAIT_MS, Wire
from rtbci_drivers.simulated.robot import SimulatedArm
from rtbci_drivers.simulated.settings import PatientSettings

USUAL_MOVEMENTS = ("flexion", "extension")
_LATE_MS = 1500


class Flaw(Enum):
    """Each value completes "a command that"."""

    LATE = "came after its lifetime"
    LONG_LIVED = "was over a second old, and asked for a longer lifetime"
    OVERTAKEN = "came after a newer one"
    OTHER_LINK = "belonged to another link"
    DAMAGED = "was damaged"
    OTHER_VERSION = "had an unknown version"
    NO_MOVEMENT = "named a movement that was not offered"


class Line(ABC):
    """`complaints` gathers what was wrong with the answers. `clock` pairs our times with the robot's."""

    flaws: tuple[Flaw, ...] = ()
    tells_expiry = True  # whether the robot must report, unasked, that a command has run out

    def __init__(self, movements: Sequence[str]) -> None:
        self.movements = tuple(movements)
        self.complaints: list[str] = []
        self.clock: list[tuple[float, float]] = []
        self.session = ""

    def greet(self) -> None:
        """Begin anew, as a host that has just started."""
        self.session = secrets.token_hex(6)

    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def send(self, command: Command, flaw: Flaw | None) -> None: ...

    @abstractmethod
    def hear(self) -> list[Acknowledgement]:
        """Waits a few milliseconds at most."""


class SerialLine(Line):
    """In the newest version that the robot speaks. With no `movements`, it takes all on offer."""

    flaws = tuple(Flaw)

    def __init__(self, wire: Wire, movements: Sequence[str]) -> None:
        super().__init__(movements)
        self._wire, self._reader = wire, frames.FrameReader()
        self._first_ms: int | None = None

    def now(self) -> float:
        return self._wire.now()

    def greet(self) -> None:
        super().greet()
        if welcome := self._welcome_to(1, GREETING_GAPS_S):
            welcome = self._welcome_to(frames.VERSION, [0.5, 0.5]) or self._welcome_to(1, GREETING_GAPS_S)
        if not welcome:
            raise UserError(f"{SILENT} Is it set to the same baud rate?")
        self._welcome, self._clock = welcome, RobotClock(welcome.now_ms, self.now())
        self.movements = self.movements or welcome.movements
        self._repertoire = Repertoire(self.movements, welcome)
        if self._repertoire.missing or not self.movements:
            offered = listed(welcome.movements) or "no movement"
            raise UserError(
                f"The robot lacks {listed(self._repertoire.missing) or 'names'}. It offers {offered}."
            )

    def send(self, command: Command, flaw: Flaw | None) -> None:
        (movement, speed), *further = self._repertoire.motions(replace(command, state="armed"))
        late_ms = _LATE_MS if flaw in (Flaw.LATE, Flaw.LONG_LIVED) else 0
        order = frames.Order(
            link=self._welcome.link ^ (flaw is Flaw.OTHER_LINK) << 31,
            seq=command.seq,
            made_ms=(self._clock.at_least_ms(self.now()) - late_ms) % frames.WRAP,
            ttl_ms=2 * _LATE_MS if flaw is Flaw.LONG_LIVED else command.ttl_ms,
            armed=command.state == "armed",
            movement=len(self._welcome.movements) + 1 if flaw is Flaw.NO_MOVEMENT else movement,
            speed=speed,
            further=tuple(further),
            version=255 if flaw is Flaw.OTHER_VERSION else self._welcome.version,
        )
        self._wire.write(frames.encode(order, spoilt=flaw is Flaw.DAMAGED))

    def hear(self) -> list[Acknowledgement]:
        answers, t, found = self._reader.feed(self._wire.read()), self.now(), []
        for ack in (answer for answer in answers if isinstance(answer, frames.Ack)):
            if ack.link != self._welcome.link:
                self.complaints.append("It answered on another link, as a robot does that has restarted.")
                continue
            self._clock.heard(ack.now_ms, t)
            self._first_ms = ack.now_ms if self._first_ms is None else self._first_ms
            self.clock.append((t, (ack.now_ms - self._first_ms) % frames.WRAP / 1000))
            try:
                found.append(acknowledgement(ack, self._repertoire, t))
            except ValueError as error:
                self.complaints.append(str(error))
        return found

    def _welcome_to(self, version: int, waits_s: Sequence[float]) -> frames.Welcome | None:
        for wait_s in waits_s:
            self._wire.write(frames.encode(hello := frames.Hello(secrets.randbits(32), version)))
            end = self.now() + wait_s
            while self.now() < end:
                for answer in self._reader.feed(self._wire.read()):
                    if isinstance(answer, frames.Welcome) and answer.nonce == hello.nonce:
                        return answer
        return None


class ZmqLine(Line):
    """ZeroMQ keeps messages in order, and has no links."""

    flaws, tells_expiry = (Flaw.LATE, Flaw.DAMAGED, Flaw.OTHER_VERSION), False

    def __init__(self, wire: Wire, movements: Sequence[str]) -> None:
        super().__init__(movements or USUAL_MOVEMENTS)
        self._wire = wire

    def now(self) -> float:
        return self._wire.now()

    def send(self, command: Command, flaw: Flaw | None) -> None:
        message = command_frame(command, self.now() - (flaw is Flaw.LATE) * _LATE_MS / 1000)
        if flaw is Flaw.DAMAGED:
            message = message.partition(b' "ttl_ms"')[0]
        elif flaw is Flaw.OTHER_VERSION:
            message = message.replace(b'"version": 1', b'"version": 255')
        self._wire.write(message)

    def hear(self) -> list[Acknowledgement]:
        if not (message := self._wire.read()):
            return []
        try:
            session, ack = parse_reply(message, self.now())
        except ValueError as error:
            self.complaints.append(str(error))
            return []
        return [ack] if session == self.session else []


class SimulatedLine(Line):
    """The simulated arm has no wire, so nothing can reach it late or damaged."""

    def __init__(self, movements: Sequence[str], settings: PatientSettings) -> None:
        super().__init__(movements or USUAL_MOVEMENTS)
        self._arm = SimulatedArm(self.movements, settings=settings)

    def now(self) -> float:
        return now()

    def send(self, command: Command, flaw: Flaw | None) -> None:
        self._arm.send(command)

    def hear(self) -> list[Acknowledgement]:
        time.sleep(WAIT_MS / 1000)
        return self._arm.poll().acknowledgements
