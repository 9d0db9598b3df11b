"""Likeness: whether a contraction is the movement that it was taken for, or something else."""

import math
from typing import Annotated

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.ranges import FINITE, NOT_NEGATIVE, within
from rtbci.features.stage import stored


@stored("muscle-ignored")
class IgnoredContraction:
    """What the patient did under the label `rest:NAME`.

    `direction` is as in `Likeness`. `distinct` (n_movements,) marks the movements that it can be told from.
    It holds no other, since the patient's attempts come first.
    """

    name: str
    direction: Array
    distinct: Array


@stored("muscle-likeness")
class Likeness:
    """A contraction's direction is the unit vector u of its excess e over the leads, whatever its size. With
    the movement's own direction d, and the direction f of the nearest ignored contraction,

        unlikeness = max(|W (u - d)| / (widest + noise / |e|), |u - d| / |u - f|)

    so 1 is the most that still passes for the movement. The first term is a Mahalanobis distance.

    Attributes
    ----------
    directions : d, (n_movements, len(e)).
    whitening : W, (n_movements, len(e), len(e)). It leaves a turn as it is where the calibration's attempts
        varied most, and enlarges it where they varied less.
    widest : (n_movements,), about in radians.
    noise : in microvolts. Rest's own swings turn a faint contraction more than a strong one.
    """

    directions: Annotated[Array, FINITE]
    whitening: Annotated[Array, FINITE]
    widest: Annotated[Array, within(1e-30, np.inf)]
    noise: Annotated[float, NOT_NEGATIVE]
    ignored: tuple[IgnoredContraction, ...] = ()

    def of(self, excess: list[float], movement: int) -> tuple[float, str | None]:
        """The unlikeness, and the ignored contraction that this is nearer to than to the movement, if any."""
        size = math.hypot(*excess) + 1e-12
        u = np.array(excess) / size
        turn = u - self.directions[movement]
        distance = math.hypot(*self.whitening[movement].dot(turn).tolist())
        others = ((math.dist(u, own.direction), own.name) for own in self.ignored if own.distinct[movement])
        nearest, name = min(others, default=(math.inf, None))
        nearer = math.hypot(*turn.tolist()) / max(nearest, 1e-6)
        return max(
            distance / (self.widest.item(movement) + self.noise / size), nearer
        ), name if nearer > 1 else None
