"""Lost samples: how many may be bridged, and counting them."""

import math
from collections import deque

import numpy as np

from rtbci.common.arrays import Array

BRIDGED_S = 0.02  # the longest gap that is bridged, rounded up to whole samples
BRIDGED_SHARE = 0.05  # a window that lacks more than this is not decoded
RECENT_S = 10.0


def longest_bridge(rate_hz: float) -> int:
    """The most samples in a row whose loss is bridged."""
    return math.ceil(BRIDGED_S * rate_hz - 0.01)


def unbroken(times: Array, previous: float, rate_hz: float) -> bool:
    """Whether `lost_before` would be all zeros. For a live chunk, this takes a fraction of its time."""
    steps = [times.item(0) - previous, *(times[1:] - times[:-1]).tolist()]
    return math.isfinite(sum(steps)) and min(steps) > 0 and max(steps) * rate_hz <= 1.5


def lost_before(times: Array, previous: float, rate_hz: float) -> Array:
    """How many samples are missing before each of `times`. Infinite where time does not go forward."""
    periods = np.empty(len(times))
    periods[0] = times[0] - previous
    np.subtract(times[1:], times[:-1], out=periods[1:])
    periods *= rate_hz
    return np.where(periods > 0, np.maximum(np.ceil(periods - 1.5), 0), np.inf)


class LossMeter:
    """One stream has lost `n_lost` samples in `n_gaps` gaps, of which `n_bridged` were short enough."""

    def __init__(self, rate_hz: float) -> None:
        self.n_gaps = self.n_bridged = self.n_lost = 0
        self._rate_hz = rate_hz
        self._first = self._newest = math.nan
        self._recent: deque[tuple[float, float]] = deque()  # the end and the length of each gap

    @property
    def share(self) -> float:
        """The share of the last `RECENT_S` of signal that is missing."""
        since = max(self._first, self._newest - RECENT_S)
        lost_s = sum(min(length_s, end - since) for end, length_s in self._recent if end > since)
        return lost_s / (self._newest - since) if lost_s else 0.0

    def count(self, times: Array) -> None:
        if not len(times):
            return
        if math.isnan(self._newest):
            self._first = self._newest = float(times[0]) - 1 / self._rate_hz
        previous, self._newest = self._newest, times.item(-1)
        if not unbroken(times, previous, self._rate_hz):
            lost = lost_before(times, previous, self._rate_hz)
            gaps = (lost > 0) & np.isfinite(lost)
            self.n_gaps, self.n_lost = self.n_gaps + int(gaps.sum()), self.n_lost + int(lost[gaps].sum())
            self.n_bridged += int((lost[gaps] <= longest_bridge(self._rate_hz)).sum())
            self._recent += zip(times[gaps].tolist(), (lost[gaps] / self._rate_hz).tolist(), strict=True)
        while self._recent and self._recent[0][0] < self._newest - RECENT_S:
            self._recent.popleft()
