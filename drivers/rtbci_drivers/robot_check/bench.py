"""Driving the robot under test, and reading from its answers what it did."""

from collections.abc import Callable, Mapping, Sequence

from rtbci.control.command import Acknowledgement, Command, State
from rtbci.stream.signals import REST, STEP_S
from rtbci_drivers.robot_check.lines import Flaw, Line
from rtbci_drivers.robot_check.sensor import step_of

TTL_S = 0.3
RUN_S = 0.75  # the length of each movement
NOTICEABLE = 0.02  # a smaller change of position is no movement, however fine the sensor
_SETTLE_S, _READY_S = 0.5, 3.0

Answers = Sequence[Acknowledgement]


class Broken(Exception):
    """The robot broke the rule. The text says how."""


class Doubtful(Broken):
    """A stall of this computer would look the same, so it counts only if it happens each time."""


class NotFollowing(Doubtful):
    """The robot cannot be armed, or does not stay so."""


class Bench:
    """`say` tells the engineer what is happening. `rising` says which movements should raise the position.

    `sent` has the time of each good command, `heard` every answer, and `turns` each movement's direction.
    `noise` and `delay_s` are the position sensor's, once they have been measured.
    """

    def __init__(
        self, line: Line, speed: float, rising: Mapping[str, bool], say: Callable[[str], None]
    ) -> None:
        self.line, self.speed, self.rising, self.say = line, speed, rising, say
        self.seq = 0
        self.sent: dict[int, float] = {}
        self.heard: list[Acknowledgement] = []
        self.turns: dict[str, float] = {}
        self.noise = self.delay_s = 0.0

    @property
    def step(self) -> float:
        """That of the coarsest joint's sensor, as far as it has been seen."""
        return max(step_of(positions(self.heard, movement)) for movement in self.line.movements)

    @property
    def noticeable(self) -> float:
        """A larger change of position is movement."""
        return max(NOTICEABLE, 7 * self.noise, 1.1 * self.step)

    @property
    def turn_s(self) -> float:
        """For how long a joint must move to be measured."""
        return RUN_S * min(3.0, self.noticeable / NOTICEABLE)

    def send(
        self, state: State, movement: str = REST, flaw: Flaw | None = None, seq: int | None = None
    ) -> int:
        self.seq += seq is None
        seq, t, speed = seq or self.seq, self.line.now(), self.speed * (movement != REST)
        ttl_ms = round(1000 * TTL_S)
        self.line.send(Command(t, movement, {}, movement, speed, state, seq, self.line.session, ttl_ms), flaw)
        if not flaw:
            self.sent[seq] = t
        return seq

    def listen(self, duration_s: float) -> list[Acknowledgement]:
        end, first = self.line.now() + duration_s, len(self.heard)
        while self.line.now() < end:
            self.heard += self.line.hear()
        return self.heard[first:]

    def drive(
        self, duration_s: float, state: State, movement: str = REST, until: Sequence[str] = ()
    ) -> list[Acknowledgement]:
        """Send a command each step, for that long or `until` the robot reports one of those states."""
        answers: list[Acknowledgement] = []
        for _ in range(round(duration_s / STEP_S)):
            self.send(state, movement)
            answers += self.listen(STEP_S)
            if first_in(answers, *until):
                break
        return answers

    def make_ready(self) -> float:
        """Returns how long that took."""
        began = self.line.now()
        if not (ready := first_in(self.drive(_READY_S, "disarmed", until=["ready"]), "ready")):
            hint = " Release its stop button." * (self.heard[-1].state == "halted")
            raise NotFollowing(f"It stayed {self.heard[-1].state} under commands that were not armed.{hint}")
        return ready.t - began

    def arm(self) -> None:
        """The joint is at rest afterwards."""
        self.make_ready()
        self.follow(_SETTLE_S, REST)

    def follow(self, duration_s: float, movement: str) -> list[Acknowledgement]:
        answers = self.drive(duration_s, "armed", movement)
        if not answers or answers[-1].state != "armed":
            state = answers[-1].state if answers else "silent"
            raise NotFollowing(f"It was {state} under good, armed commands.")
        return answers

    def velocity(self, answers: Answers, movement: str) -> float | None:
        """At the end of a movement. None if that is too slow, or the sensor too coarse, to time a stop by."""
        last = answers[-4:]
        distance = travel(last, movement) or 0
        is_measured = abs(distance) > NOTICEABLE / 2 and self.noticeable == NOTICEABLE
        return distance / (last[-1].t - last[0].t) if is_measured else None

    def roomiest(self) -> str:
        """The movement whose joint is furthest from its end."""

        def way_gone(movement: str) -> float:
            return self.turns[movement] * (position(self.heard[-1], movement) or 0)

        return min(self.turns, key=way_gone, default=self.line.movements[0])


def first_in(answers: Answers, *states: str) -> Acknowledgement | None:
    return next((answer for answer in answers if answer.state in states), None)


def position(answer: Acknowledgement, movement: str) -> float | None:
    """Of that movement's joint."""
    return answer.positions.get(movement, answer.position)


def positions(answers: Answers, movement: str) -> list[float]:
    return [at for answer in answers if (at := position(answer, movement)) is not None]


def travel(answers: Answers, movement: str) -> float | None:
    """From the first answer to the last. None if the robot reports no position."""
    found = positions(answers, movement)
    return found[-1] - found[0] if found else None
