"""Relaxation: a lead that falls below its tone, as when a patient opens the hand by letting go."""

import math
from typing import Annotated

from rtbci.common.arrays import Array
from rtbci.features.ranges import NOT_NEGATIVE, TIME_CONSTANT_S, within
from rtbci.features.stage import stored
from rtbci.stream.signals import STEP_S


@stored("muscle-relaxation")
class Relaxation:
    """For the leads that fell in some movement in calibration. The state is each one's tone T, which is
    never above r. At the level x, its fall is

        max(T - x, 0), or 0 if x < dead

    Attributes
    ----------
    leads : their places among all leads.
    resting : r, their median levels at rest in calibration.
    dead : levels far below any letting go. A lead that gives less has lost its signal.
    rise_s, fall_s, held_s : the time constants of T, with `held_s` for its fall during an attempt. So tone
        that fades is no attempt, and tone that has gone for good soon ends one.
    """

    leads: Annotated[Array, within(0, 2048)]
    resting: Annotated[Array, within(1e-9, 1e9)]
    dead: Annotated[Array, NOT_NEGATIVE]
    rise_s: Annotated[float, TIME_CONSTANT_S] = 1.0
    fall_s: Annotated[float, TIME_CONSTANT_S] = 3.0
    held_s: Annotated[float, TIME_CONSTANT_S] = 20.0

    def first(self, levels: list[float]) -> list[float]:
        """The first window sets the tone, so a session that begins without any starts nothing."""
        return [min(levels[lead], r) for lead, r in zip(self.leads, self.resting.tolist(), strict=True)]

    def follow(self, tones: list[float], levels: list[float], at_rest: bool) -> list[float]:
        falling_s = self.fall_s if at_rest else self.held_s
        return [
            tone + (x - tone) * STEP_S / (self.rise_s if x > tone else falling_s)
            for tone, x in zip(tones, self.first(levels), strict=True)
        ]

    def falls(self, tones: list[float], levels: list[float]) -> list[float]:
        return [
            max(tone - levels[lead], 0.0) * (levels[lead] >= dead)
            for tone, lead, dead in zip(tones, self.leads, self.dead.tolist(), strict=True)
        ]

    def log_shares(self, falls: list[float]) -> list[float]:
        """For the pattern: the logarithm of what is left of each lead's resting level."""
        return [math.log(1 - fall / r) for fall, r in zip(falls, self.resting.tolist(), strict=True)]
