"""Measuring a position sensor from a robot's answers: its noise, its step and its delay."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from rtbci.common.arrays import Array

_DELAYS_S = np.arange(0, 0.61, 0.01)
_INERTIAS_S = np.geomspace(0.01, 0.5, 24)


def noise_of(positions: Sequence[float]) -> float:
    """Its standard deviation, from second differences, so that steady movement does not count."""
    return float(np.sqrt(np.mean(np.diff(positions, 2) ** 2) / 6)) if len(positions) > 2 else 0.0


def step_of(positions: Sequence[float]) -> float:
    """The least difference between two readings, or 0 until there are three different ones."""
    gaps = np.diff(np.unique(positions))
    return float(gaps.min()) if len(gaps) > 1 else 0.0


def delay_of(times: Array, positions: Array, changes: Sequence[tuple[float, float]]) -> float:
    """The dead time d that fits best, beside the drive's time constant T, a gain and an offset.

    `changes` has the time and the size of each change of the commanded velocity. s seconds after one, with
    r = max(0, s - d), it has moved the reading in proportion to r - T * (1 - exp(-r / T)).
    """
    since_s, sizes = times[:, None] - np.array([t for t, _ in changes]), np.array([by for _, by in changes])

    def agreement(delay_s: float, inertia_s: float) -> float:
        r = np.maximum(0, since_s - delay_s)
        return abs(float(np.corrcoef((r + inertia_s * np.expm1(-r / inertia_s)) @ sizes, positions)[0, 1]))

    return float(max(product(_DELAYS_S, _INERTIAS_S), key=lambda pair: agreement(*pair))[0])
