"""How a joint answers its commands: how fast it goes, and how late that shows in its readings."""

import math

import numpy as np

from rtbci.common.arrays import Array

DELAYS_S = np.arange(0, 0.51, 0.0625)
"""Those that are tried. Each stands for the drive's inertia and the sensor's delay together."""

ASSUMED_GAIN = 1.0
"""Until the joint has been seen to move. It is that of a quick robot, which errs towards stopping early."""

_MEMORY = 2.0  # the sum of the distances over which an observation is forgotten
_ASSUMPTION = 0.1  # the assumed gain counts as one observation with this travel
_KNOWN_AFTER = 0.1  # the sum of the distances after which the gain is known


class JointResponse:
    """Fits distance = gain * travel(delay) by least squares, for each of `DELAYS_S`.

    A command's *travel* is its speed times its duration, so the `gain` is the joint's velocity at full speed.
    `delay` indexes the shortest delay that fits about as well as the best.
    """

    def __init__(self) -> None:
        self.gain, self.delay = ASSUMED_GAIN, 0
        self._xx, self._xy, self._yy = np.full(len(DELAYS_S), 1e-9), np.zeros(len(DELAYS_S)), 0.0
        self._seen = 0.0

    @property
    def is_known(self) -> bool:
        return self._seen >= _KNOWN_AFTER

    def observe(self, distance: float, travels: Array, noise: float) -> None:
        """The reading changed by `distance` in a span of time, whose travel is given for each delay.

        A longer delay must fit better by more than the sensor's `noise`, a standard deviation, could make it.
        """
        kept = math.exp(-abs(distance) / _MEMORY)
        self._xx = kept * self._xx + travels**2
        self._xy = kept * self._xy + travels * distance
        self._yy = kept * self._yy + distance**2
        self._seen += abs(distance)
        residuals = np.maximum(self._yy - self._xy**2 / self._xx, 0)
        self.delay = int(np.argmax(residuals <= residuals.min() + (3 * noise) ** 2))
        xx, xy, weight = self._xx.item(self.delay), self._xy.item(self.delay), _ASSUMPTION**2
        self.gain = (abs(xy) + weight * ASSUMED_GAIN) / (xx + weight)
