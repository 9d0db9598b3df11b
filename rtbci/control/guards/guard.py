"""What a guard is, and what it sees at each step."""

import math
from abc import ABC, abstractmethod
from typing import Generic, Literal, NamedTuple, TypeVar

from rtbci.pipeline.decision import Decision
from rtbci.stream.signals import REST, STEP_S

Alarm = Literal["spasm", "clonus", "co-contraction", "unknown"]
SPASMS: tuple[Alarm, ...] = ("spasm", "clonus")  # the alarms of which a few disarm
S = TypeVar("S")

RELAXED_S = 0.5
"""The rest that ends an alarm. A decoder that wavers, or starts afresh after a dropout, shows less."""


class RobotMotion(NamedTuple):
    """What the robot has really been told to do, whatever the patient wanted.

    `last` is the class that it is making or made last. One of `moving_s` and `still_s` is 0, and the other
    says for how long it has moved or been still.
    """

    last: str = REST
    moving_s: float = 0.0
    still_s: float = math.inf

    def after(self, sent: str) -> "RobotMotion":
        """One step later, during which the command `sent` was in force."""
        if sent == REST:
            return RobotMotion(self.last, 0.0, self.still_s + STEP_S)
        return RobotMotion(sent, self.moving_s + STEP_S, 0.0)


class Observation(NamedTuple):
    """`relaxed` says that sound windows have shown nothing but rest for `RELAXED_S`."""

    decision: Decision
    robot: RobotMotion
    relaxed: bool


class Guard(ABC, Generic[S]):
    """Frozen settings, and pure functions of a small state S. The controller calls `step` first."""

    @abstractmethod
    def at_start(self) -> S: ...

    @abstractmethod
    def step(self, state: S, seen: Observation) -> S: ...

    @abstractmethod
    def objection(self, state: S, seen: Observation, movement: str, starting: bool) -> str | None:
        """Why the robot must be still, in plain words, if it must.

        `movement` is what the patient is attempting, or rest. It is `starting` unless it is under way.
        """

    def objection_to_guiding(self, state: S, seen: Observation) -> str | None:
        """Why the robot must not complete a movement or return: whatever holds it with no attempt."""
        return self.objection(state, seen, REST, starting=False)

    def alarm(self, state: S) -> Alarm | None:
        """What the patient and the clinician are to be told of, and the session is to count."""
        return None

    def has_paused(self, state: S) -> bool:
        """Whether it stopped the attempt only to check it, so that it may go on without a new onset."""
        return False
