"""A trial's sham arm: the robot completes the movement in cues drawn by lot, whatever the signals say.

The lot takes the place of the patient's attempt, and of nothing else. So the guards, the limits, the range
and the counting are those of the active arm.
"""

import random
from itertools import accumulate
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from rtbci.common.settings import Settings
from rtbci.control.gauge import FULL
from rtbci.control.limits import Amount
from rtbci.stream.signals import REST, STEP_S, Marker

TrialArm = Literal["active", "sham"]
Share = Annotated[Amount, Field(ge=0, le=1)]

_REACTION_S = 0.5  # real evidence does not rise sooner after a cue
_RISE_S = 0.3  # from one step of the gauge to the next, the mean on real recordings


class Sham(Settings):
    """What the active arm is expected to do, as measured in a pilot.

    Attributes
    ----------
    share : of the movement cues, those in which the robot moves.
    delay_s : from the cue to its start. Two values are the shortest and the longest. More are evenly spaced
        quantiles, so that five are the shortest, the quartiles and the longest.
    catch_share : of the catch cues, those in which it moves.
    """

    share: Share
    delay_s: tuple[Annotated[Amount, Field(ge=_REACTION_S, le=30)], ...] = Field(min_length=2, max_length=101)
    catch_share: Share = 0.0

    @field_validator("delay_s")
    @classmethod
    def _rise(cls, delay_s: tuple[float, ...]) -> tuple[float, ...]:
        if list(delay_s) != sorted(delay_s):
            raise ValueError("give the shortest delay first and the longest last, as in [1.0, 2.5]")
        return delay_s


class Allocation(Settings):
    """The patient's `arm` in a trial with this `sham`. If it is `blinded`, no status names or betrays it."""

    arm: TrialArm
    sham: Sham
    blinded: bool = True


class Lot(NamedTuple):
    """What was drawn for the `number`th cue. With no `delay_s` the robot stays still.

    The gauge on the patient's screen rises by one step at each of `rises_s`.
    """

    cue: Marker | None = None
    number: int = 0
    delay_s: float | None = None
    rises_s: tuple[float, ...] = ()

    def following(self, sham: Sham, seed: str, cue: Marker | None, is_catch: bool) -> "Lot":
        """The lot of this cue. It depends on the `seed` and the cue's number, so it is fixed beforehand.

        Each is drawn by itself: a share that was the same at every visit would betray the arm.
        """
        if cue is None or cue.label == REST or cue == self.cue:
            return self
        chance = random.Random(f"{seed} {self.number}")
        moves = chance.random() < (sham.catch_share if is_catch else sham.share)
        delay_s = float(np.quantile(sham.delay_s, chance.random()))
        rises_s = _rises_s(chance, delay_s)
        if moves:
            return Lot(cue, self.number + 1, delay_s, rises_s)
        return Lot(cue, self.number + 1, None, rises_s[: chance.randrange(FULL)])

    def movement(self, t: float, cue: Marker | None) -> str:
        """What stands in for the patient's attempt now. It begins at the step nearest to the delay."""
        if cue is None or cue != self.cue or self.delay_s is None:
            return REST
        return cue.label if t + STEP_S / 2 > cue.onset + self.delay_s else REST

    def level(self, t: float) -> int:
        """What stands in for the patient's evidence."""
        return sum(t >= self.cue.onset + rise_s for rise_s in self.rises_s) if self.cue else 0


def _rises_s(chance: random.Random, delay_s: float) -> tuple[float, ...]:
    """The gauge's steps before a start at `delay_s`, in order. They come in one run, as real ones do."""
    before_s = list(accumulate(chance.gammavariate(2, _RISE_S / 2) for _ in range(FULL - 1)))
    squeeze = min(1.0, (delay_s - _REACTION_S) / before_s[-1])
    return tuple(delay_s - squeeze * own for own in reversed(before_s))
