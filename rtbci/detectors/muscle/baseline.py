"""The baseline: each lead's level at rest, which follows the session as tone and gain change."""

import math
from operator import truediv
from typing import Annotated

from rtbci.common.arrays import Array
from rtbci.features.ranges import TIME_CONSTANT_S, within
from rtbci.features.stage import stored
from rtbci.stream.signals import STEP_S


@stored("muscle-baseline")
class Baseline:
    """All levels are RMS microvolts, one for each lead. The state is the baseline b, which is never below r.

    Attributes
    ----------
    resting : r, the median level at rest in calibration.
    rise_s, fall_s : the time constants of b. It rises slowly, so that the start of an attempt is not lost.
    tone_margin : m. New tone swings by about its own size, so a rise of b counts m times.
    most_gain : where b has risen on every lead, that is taken for gain, up to this factor.
    """

    resting: Annotated[Array, within(1e-9, 1e9)]
    rise_s: Annotated[float, TIME_CONSTANT_S] = 3.0
    fall_s: Annotated[float, TIME_CONSTANT_S] = 1.0
    tone_margin: Annotated[float, within(1, 10)] = 2.0
    most_gain: Annotated[float, within(1, 10)] = 2.5

    def first(self, levels: list[float]) -> list[float]:
        """The first window sets the baseline, so a session that begins with tone starts nothing."""
        return list(map(max, levels, self.resting.tolist()))

    def follow(self, baselines: list[float], levels: list[float], at_rest: bool) -> list[float]:
        """The baseline after a step with the level x. It is an exponential average in logarithms:

            ln b += (dt / tau) * min(ln(max(x, r) / b), ln 2)

        It rises only `at_rest`, so a long attempt never becomes rest.
        """
        after = []
        for b, x, r in zip(baselines, levels, self.resting.tolist(), strict=True):
            ratio = min(max(x, r) / b, 2.0)
            after.append(b * ratio ** (STEP_S / self.fall_s if ratio < 1 else at_rest * STEP_S / self.rise_s))
        return after

    def excess(self, baselines: list[float], levels: list[float]) -> list[float]:
        """How far the level x would stand above r, had rest stayed as in calibration. Powers add, so

            e = (sqrt(max(x**2 - B**2, 0) + r**2) - r) / g

        with the raised baseline B = r + m * (b - r), and the gain g the least b / r over the leads.
        """
        resting, excess = self.resting.tolist(), []
        gain = min(self.most_gain, *map(truediv, baselines, resting))
        for b, x, r in zip(baselines, levels, resting, strict=True):
            raised = r + self.tone_margin * (b - r)
            excess.append((math.sqrt(max(x**2 - raised**2, 0.0) + r**2) - r) / gain)
        return excess
