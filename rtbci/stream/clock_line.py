"""The straight line that a device's stamps would follow if nothing ever delayed them."""

import math
import statistics
from collections import deque

import numpy as np

from rtbci.common.arrays import Array

BLOCK_S, BLOCK_CHUNKS = 0.5, 4
N_POINTS, N_RECENT = 120, 4
EXACT_S = 1e-5  # stamps this regular were computed, not read off a clock
SLACK_S = 0.02
LEAST_SHIFT_S = 0.003
RATE_ERROR, COUNTED_RATE_ERROR = 0.03, 0.2
COUNTED_SHIFT_S = 0.1
EVEN_PERIODS, EVEN_FOR_S, EVEN_CHUNKS = 0.02, 0.1, 4
_RAMP = np.arange(4096.0)


def ramp(n: int) -> Array:
    """0 to n - 1, not to be written to. Between chunks the caches go cold, so each call into numpy counts."""
    return _RAMP[:n] if n <= len(_RAMP) else np.arange(float(n))


class ClockLine:
    """Stamp against sample count. Delays only ever add, so the line runs under the stamps.

    It is fitted to the earliest stamp of each half second over the last minute. `next_s` is its
    value for the next sample. Set `counted` if a counter shows each lost sample: then a stream
    that merely falls behind has lost none.
    """

    # The least and the greatest lateness in this block, and the index and stamp of the least.
    _low: float
    _high: float
    _lowest: tuple[int, float]

    def __init__(self, rate_hz: float) -> None:
        self.period_s = self._nominal_s = 1 / rate_hz
        self.next_s = math.nan
        self.counted = False
        self._tolerance_s = SLACK_S + self.period_s
        self._index = 0
        self._points: deque[tuple[int, float]] = deque(maxlen=N_POINTS)
        self._n_fitted = 0
        self._spreads: deque[float] = deque(maxlen=5)
        self._wobbles: deque[float] = deque([0.0], maxlen=9)
        self._suspect = False
        self._start_block()

    @property
    def tolerance_s(self) -> float:
        """How far from the line a stamp may lie without raising the question of a break."""
        return max(self._tolerance_s, COUNTED_SHIFT_S) if self.counted else self._tolerance_s

    def lateness(self, stamps: Array) -> Array:
        """How far above the line the stamps of the next samples lie."""
        return stamps - self.next_s - ramp(len(stamps)) * self.period_s

    def restart(self, stamps: Array) -> None:
        """Put the line under these stamps, keeping its slope."""
        self.next_s = float((stamps - np.arange(len(stamps)) * self.period_s).min())
        self._points.clear()
        self._suspect = False
        self._start_block()

    def skip(self, n_times: int) -> None:
        self._index += n_times
        self.next_s += n_times * self.period_s

    def advance(self, lateness: list[float]) -> bool:
        """Pass these samples. True if it turns out that a small gap lay hidden in the jitter."""
        if (low := min(lateness)) < self._low:
            at = lateness.index(low)
            self._low, self._lowest = low, (self._index + at, self.next_s + at * self.period_s + low)
        self._high = max(self._high, max(lateness))
        self._n_chunks += 1
        self.skip(len(lateness))
        if self._n_chunks < BLOCK_CHUNKS or (self._index - self._block_start) * self.period_s < BLOCK_S:
            return False
        gap = self._close_block()
        self._start_block()
        return gap

    def _start_block(self) -> None:
        self._block_start, self._n_chunks = self._index, 0
        self._low, self._high, self._lowest = math.inf, -math.inf, (0, 0.0)

    def _close_block(self) -> bool:
        self._spreads.append(self._high - self._low)
        spread_s = statistics.median_low(self._spreads)
        exact = spread_s < EXACT_S and len(self._points) > 1
        self._tolerance_s = self.period_s / 2 if exact else SLACK_S + self.period_s + 1.5 * spread_s

        least_s = max(LEAST_SHIFT_S, 0.6 * self.period_s, 6 * statistics.median(self._wobbles))
        self._wobbles.append(abs(self._low))
        shifted = abs(self._low) > least_s and self._n_fitted >= N_RECENT and not self.counted
        gap = shifted and self._low > 0
        if gap and not self._suspect:  # one late block may be a busy computer
            self._suspect = True
            return False
        self._suspect = False
        if shifted:
            self._points.clear()
        self._points.append(self._lowest)
        self._fit()
        return gap

    def _fit(self) -> None:
        index, stamp = (np.array(self._points) - (self._index, self.next_s)).T
        if len(index) >= max(2, min(self._n_fitted, N_POINTS // 6)):  # else the old slope is better known
            error = COUNTED_RATE_ERROR if self.counted else RATE_ERROR
            share = _slope(index, stamp) / self._nominal_s
            self.period_s = self._nominal_s * min(max(share, 1 - error), 1 + error)
            self._n_fitted = len(index)
        self.next_s += float((stamp - index * self.period_s)[-N_RECENT:].min())


class EvenStamps:
    """Finds lost samples among stamps that have all been a whole number of periods apart.

    Such stamps were computed from the device's own count, so a longer step is certainly a loss.
    """

    def __init__(self) -> None:
        self._previous = self._since = math.nan
        self._n_chunks = 0

    def gaps(self, stamps: Array, period_s: float, longest_s: float) -> list[tuple[int, int]]:
        """The place of each sample that follows a gap of up to `longest_s`, and the number lost there."""
        previous, self._previous = self._previous, stamps.item(-1)
        self._n_chunks += 1
        if abs((self._previous - previous) / period_s - len(stamps)) < EVEN_PERIODS:
            return []
        steps = np.diff(stamps, prepend=previous) / period_s
        whole = np.rint(steps)
        if not ((np.abs(steps - whole) < EVEN_PERIODS) & (whole >= 1)).all():
            self._since, self._n_chunks = self._previous, 0
        if self._n_chunks < EVEN_CHUNKS or not previous - self._since >= EVEN_FOR_S:
            return []
        places = np.flatnonzero((whole > 1) & (whole - 1 <= longest_s / period_s))
        return [(at, int(whole[at]) - 1) for at in places.tolist()]


def _slope(x: Array, y: Array) -> float:
    """The median slope over half the span, which a few delayed points do not move."""
    half = (len(x) + 1) // 2
    return statistics.median(((y[half:] - y[:-half]) / (x[half:] - x[:-half])).tolist())
