"""Sample times from a device's stamps: free of jitter, rising, on the local clock, with real gaps kept."""

import math
import statistics
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rtbci.common.arrays import Array
from rtbci.stream.clock_bridge import FUTURE_S, ClockBridge

BLOCK_S, BLOCK_CHUNKS = 0.5, 4
N_POINTS, N_RECENT = 120, 4
EXACT_S = 1e-5  # stamps this regular were computed, not read off a clock
SLACK_S = 0.02
LEAST_SHIFT_S = 0.003
RATE_ERROR, COUNTED_RATE_ERROR = 0.03, 0.2
COUNTED_SHIFT_S = 0.1
EVEN_PERIODS, EVEN_FOR_S, EVEN_CHUNKS = 0.02, 0.1, 4
_RAMP = np.arange(4096.0)

SETTLE_S, SETTLE_CHUNKS = 0.04, 2
PATIENCE_S = 0.3
SLEW_S, MAX_SLEW, MAX_ERROR_S = 0.25, 0.02, 0.1
BREAK_PERIODS = 1.6
SHORT_GAP_S, LINE_ERROR_S = 0.1, 0.005
WANDER_S, CALM_S = 0.25, 10.0
N_LAGS, LEAST_LAGS = 32, 8

Timed = tuple[Array, Array]  # samples (n_times, n_channels), and their times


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


@dataclass
class _Held:
    """Samples that are off the line, with the least lateness so far, and the time and chunks since."""

    samples: Array
    stamps: Array
    best_s: float
    since: float
    n_chunks: int = 0


class ClockFit:
    """Gives each sample its time. It reads no clock: `arrival` is the local time at which a chunk was got.

    Samples whose stamps lie on the line pass at once. A late stamp means either that samples were
    lost or that they were delayed, and only what follows tells which: so such samples are held
    until the stream has caught up, or has shown that it will not.

    Stamps that step back or leap ahead are repaired from the sample count, if the samples arrive just
    when the count says that they should; `n_repairs` counts that. Otherwise there is a break, and
    samples that would fall on time already given out are left out.
    """

    def __init__(self, rate_hz: float, connected_at: float, after: float = -math.inf) -> None:
        self.last_s = after
        self.correction_s = 0.0  # from the sender's clock to the local one, as far as it is known
        self.delay_s = 0.0  # from a sample's true time to its stamp
        self._line, self._bridge = ClockLine(rate_hz), ClockBridge(connected_at)
        self._held: _Held | None = None
        self._arrival = connected_at
        self._stepped_back, self._broken = False, True
        self.n_repairs = 0
        self._shift_s, self._repaired_at = 0.0, -math.inf  # what repairs the sender's stamps, and since when
        self._wandering_until = -math.inf
        self._lags: deque[float] = deque(maxlen=N_LAGS)  # from a chunk's newest sample to its arrival
        self._even = EvenStamps()

    def feed(self, samples: Array, stamps: Array, arrival: float, counted: bool = False) -> list[Timed]:
        """`counted` promises a call of `lose` wherever samples are missing."""
        self._arrival, self._line.counted = arrival, counted
        lateness, tolerance_s = self._line.lateness(stamps), self._line.tolerance_s
        listed = lateness.tolist()
        on_line = math.isfinite(sum(listed)) and -tolerance_s <= min(listed) and max(listed) <= tolerance_s
        usual = on_line and not (self._held or self._shift_s)
        if not usual:
            stamps = self._repaired(stamps, lateness)
        gaps = [] if counted else self._even.gaps(stamps, self._line.period_s, SHORT_GAP_S)
        if usual and not gaps:
            timed = self._emit(samples, listed)
        else:
            timed, start = [], 0
            for at, n_lost in gaps:
                timed += self._take(samples[start:at], stamps[start:at])
                timed += self._skip(n_lost, float(stamps[at]))
                start = at
            timed += self._take(samples[start:], stamps[start:])
        if not self._held:
            self._bridge.observe(stamps.item(-1) + self.correction_s, arrival)
            self._lags.append(arrival - self.last_s - self.delay_s)
        return timed

    def idle(self, t: float) -> list[Timed]:
        """Nothing has come until `t`: give up waiting, once that has been long enough."""
        return self._release() if t - self._arrival > PATIENCE_S else []

    def lose(self, n_lost: int, next_stamp: float) -> list[Timed]:
        """A counter jumped by `n_lost` before the next sample. If time did not, it went back or restarted."""
        self._even = EvenStamps()  # or the same gap would be found again
        return self._skip(n_lost, next_stamp + self._shift_s)

    def _skip(self, n_lost: int, next_stamp: float) -> list[Timed]:
        timed, gap_s = self._release(), n_lost * self._line.period_s
        short = gap_s <= SHORT_GAP_S
        if self._line.next_s + gap_s - self._line.period_s - LINE_ERROR_S <= next_stamp:
            self._line.skip(n_lost)
            self.last_s += gap_s * short  # so that the gap has its true length, to the sample
            self._broken |= not short
        else:
            self._line.next_s, self._broken = math.nan, True
        return timed

    def _repaired(self, stamps: Array, lateness: Array) -> Array:
        """The stamps, with those that cannot be true moved on to the line if it is certain to hold."""
        line, tolerance_s = self._line, self._line.tolerance_s
        to_local_s = self._bridge.offset_s + self.correction_s
        expected = line.next_s + np.arange(len(stamps)) * line.period_s
        lag_s, repaired = self._arrival - to_local_s - float(expected[-1]), stamps + self._shift_s
        known = not self._held and len(self._lags) >= LEAST_LAGS
        if not (known and min(self._lags) - FUTURE_S <= lag_s <= statistics.median(self._lags) + FUTURE_S):
            finite = np.isfinite(stamps).all()
            return repaired if finite else np.full(len(stamps), self._arrival - to_local_s)
        latest_s = max(tolerance_s, lag_s - min(self._lags) + FUTURE_S)  # a longer gap would show in `lag_s`
        edges = (
            np.flatnonzero(~(np.abs(np.diff(np.where(np.isfinite(lateness), lateness, 1e30))) <= tolerance_s))
            + 1
        )
        for start, stop in pairwise([0, *edges.tolist(), len(stamps)]):
            least_s = float(lateness[start:stop].min())
            if not math.isfinite(least_s):
                repaired[start:stop] = expected[start:stop]
                continue
            if abs(least_s) <= tolerance_s:
                self._shift_s = 0.0
            elif not -tolerance_s <= least_s + self._shift_s <= latest_s:
                self._repair(0.0 if 0 < least_s <= latest_s else -least_s)
            elif self._shift_s and self._arrival < self._repaired_at + BLOCK_S:
                self._shift_s = max(self._shift_s, -least_s)  # the first of them may also have been delayed
            repaired[start:stop] = stamps[start:stop] + self._shift_s
        return repaired

    def _repair(self, shift_s: float) -> None:
        """Stamps that go on leaping are not repaired: a driver that has hung may be repeating old samples."""
        if not self._shift_s or self._arrival > self._repaired_at + CALM_S:
            self._wandering_until = self._arrival + WANDER_S
        self._repaired_at = self._arrival
        if not shift_s or self._arrival <= self._wandering_until:
            self._shift_s, self.n_repairs = shift_s, self.n_repairs + 1

    def _take(self, samples: Array, stamps: Array) -> list[Timed]:
        if not len(stamps):
            return []
        if held := self._held:
            samples, stamps = np.concatenate([held.samples, samples]), np.concatenate([held.stamps, stamps])
        timed = self._place(samples, stamps)
        return self._settle(held, self._held) if held and self._held and not timed else timed

    def _place(self, samples: Array, stamps: Array) -> list[Timed]:
        """Give out what lies on the line, and hold the rest."""
        self._held = None
        lateness, tolerance_s = self._line.lateness(stamps), self._line.tolerance_s
        if lateness[-1] <= tolerance_s and lateness.min() >= -tolerance_s:
            return self._emit(samples, lateness.tolist())
        early = np.flatnonzero(lateness < -tolerance_s)
        n_before = early[0] if len(early) else len(stamps)
        on_time = np.flatnonzero(lateness[:n_before] <= tolerance_s)
        n = on_time[-1] + 1 if len(on_time) else 0
        timed = self._emit(samples[:n], lateness[:n].tolist()) if n else []
        if len(early):
            if n < n_before:
                self._held = _Held(samples[n:n_before], stamps[n:n_before], 0.0, self._arrival)
                timed += self._release()
            n, self._line.next_s, self._stepped_back = n_before, math.nan, True
        best_s = float((stamps[n:] - np.arange(len(stamps) - n) * self._line.period_s).min())
        self._held = _Held(samples[n:].copy(), stamps[n:].copy(), best_s, self._arrival)
        return timed

    def _settle(self, before: _Held, held: _Held) -> list[Timed]:
        """Keep waiting while the stream is catching up on a line that it has left."""
        if held.best_s < before.best_s - self._line.period_s and not math.isnan(self._line.next_s):
            return []
        held.since, held.n_chunks = before.since, before.n_chunks + 1
        settled = held.n_chunks >= SETTLE_CHUNKS and self._arrival - held.since >= SETTLE_S
        return self._release(keep_s=SETTLE_S) if settled else []

    def _release(self, keep_s: float = 0.0) -> list[Timed]:
        """Accept a break before the held samples, and any further ones but those in the last `keep_s`."""
        timed = []
        while held := self._held:
            self._line.restart(held.stamps)
            self._bridge.check(float(held.stamps[-1]) + self.correction_s, self._arrival, self._stepped_back)
            self._stepped_back, self._broken = False, True
            timed += self._place(held.samples, held.stamps)
            if self._held and np.ptp(self._held.stamps) < keep_s:
                break
        return timed

    def _emit(self, samples: Array, lateness: list[float]) -> list[Timed]:
        n, period_s = len(samples), self._line.period_s
        first_s = self._line.next_s + self._bridge.offset_s + self.correction_s - self.delay_s
        error_s = first_s - self.last_s - period_s
        if self._broken or abs(error_s) > MAX_ERROR_S:
            times = first_s + np.arange(n) * period_s
            new = times > self.last_s + BREAK_PERIODS * period_s
            samples, times = samples[new], times[new]
        else:  # steer towards the line gently, so that a change in the fit is no jump
            slew = min(max(error_s / max(n * period_s, SLEW_S), -MAX_SLEW), MAX_SLEW)
            times = self.last_s + ramp(n + 1)[1:] * (period_s * (1 + slew))
        self._broken = self._line.advance(lateness) or not len(times)
        if not len(times):
            return []
        self.last_s = times.item(-1)
        return [(samples, times)]
