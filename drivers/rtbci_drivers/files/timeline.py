"""Sample times that are free of jitter and keep their real gaps."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rtbci.common.arrays import Array
from rtbci_drivers.files.contents import Values

# A clock that goes back by more than this was reset. The signal then goes on after a gap of this length.
RESET_S = 1.0
_CATCH_UP_S = 2.0  # the longest that samples are taken to be held up on their way
_PIECE_S = 5.0  # a clock's drift is taken to be steady for this long


def counted_times(rate_hz: float, starts: Sequence[int] = (0,), onsets: Sequence[float] = (0.0,)) -> Values:
    """Times from the sample count, in unbroken runs that begin at the samples `starts` and times `onsets`."""
    first, onset = np.asarray(starts), np.asarray(onsets)

    def times(start: int, stop: int) -> Array:
        index = np.arange(start, stop)
        run = np.searchsorted(first, index, "right") - 1
        return onset[run] + (index - first[run]) / rate_hz

    return times


def resets(stamps: Array) -> tuple[Array, Array]:
    """Where the clock was reset, and by how much the stamps from there on must move to follow on."""
    steps = np.diff(stamps)
    places = np.flatnonzero(steps < -RESET_S)
    return places + 1, RESET_S - steps[places]


def shifted(stamps: Array, places: Array, shifts: Array) -> Array:
    added = np.zeros(len(stamps))
    added[places] = shifts
    return stamps + np.cumsum(added)


def period_of(stamps: Array) -> float:
    """The time from one sample to the next, in spite of bunching, rounding and gaps."""
    steps = np.diff(stamps)
    usual = float(np.median(steps))
    if usual > 0 and np.mean(np.abs(steps - usual) < 0.01 * usual) > 0.9 and not _catches_up(steps, usual):
        return float(steps[np.abs(steps - usual) < 0.5 * usual].mean())
    lag = int(np.clip(len(stamps) // 10, 1, 2000))
    slopes = (stamps[lag:] - stamps[:-lag]) / lag
    middle = np.quantile(slopes, 0.5, method="lower")
    return float(
        slopes[np.abs(slopes - middle) <= 3 * np.median(np.abs(slopes - middle)) + 0.002 * abs(middle)].mean()
    )


def steady_times(stamps: Array, rate_hz: float, ticks: Array | None = None) -> Array:
    """Fit time stamps against the sample count, between real breaks.

    A stamp is when a sample arrived, so the fit follows the earliest ones. Samples that come late and then
    catch up were only held up; a delay that stays is a gap. `ticks` numbers the samples, lost ones included,
    if the device counted them.
    """
    if len(stamps) < 3:
        return np.maximum.accumulate(stamps)
    origin, stamps = stamps[0], shifted(stamps - stamps[0], *resets(stamps))
    is_measurable = ticks is None and len(stamps) > _CATCH_UP_S * rate_hz
    period = max(period_of(stamps), 0.01 / rate_hz) if is_measurable else 1 / rate_hz
    ticks = np.arange(len(stamps)) if ticks is None else ticks
    delays = stamps - ticks * period
    times = ticks * period
    for start, stop in pairwise([0, *_breaks(delays, period), len(stamps)]):
        times[start:stop] += _earliest(delays[start:stop], period)
    return origin + np.maximum.accumulate(times)


def _catches_up(steps: Array, period: float) -> bool:
    """Whether long steps are made up for by short ones, as jitter is and lost samples are not."""
    return bool(np.sum(steps < 0.5 * period) > 0.1 * np.sum(steps > 1.5 * period))


def _breaks(delays: Array, period: float) -> Array:
    from scipy.ndimage import minimum_filter1d

    jumps = np.diff(delays)
    if not _catches_up(jumps + period, period) and np.median(np.abs(jumps)) < 0.3 * period:
        return np.flatnonzero(np.abs(jumps) > 0.5 * period) + 1
    width = int(np.clip(len(delays) // 20, 1, max(1, _CATCH_UP_S / period))) | 1
    ahead = minimum_filter1d(delays, width, origin=-(width // 2), mode="nearest")
    behind = minimum_filter1d(delays, width, origin=width // 2, mode="nearest")[:-1]
    rise = ahead[1:] - behind
    least = np.full(len(rise), max(0.75 * period, 8 * float(np.quantile(np.abs(rise), 0.75))))
    # At either end there is too little signal to see samples catch up, so a break must outdo all jitter.
    least[:width] = least[-width:] = least[0] + 2 * np.quantile(
        delays - np.r_[ahead[0], np.minimum(ahead[1:], behind)], 0.99
    )
    jumps = np.where(rise > least, np.diff(ahead), 0)
    # Just before a gap, jitter alone looks like a small one, since no earlier sample can follow it.
    largest = -minimum_filter1d(-jumps, (near := width // 8 | 1), origin=-(near // 2))
    forward = (jumps > least / 2) & (jumps > largest / 3)
    return np.flatnonzero(forward | (delays[1:] < behind - least)) + 1


def _earliest(delays: Array, period: float) -> Array:
    """A smooth line along the lower edge of the delays of one unbroken run."""
    index = np.arange(len(delays))

    def edge(values: Array, piece_s: float) -> tuple[list[float], list[float]]:
        pieces = np.array_split(index, int(np.clip(len(index) * period / piece_s, 1, len(index))))
        return [piece.mean() for piece in pieces], [np.quantile(values[piece], 0.02) for piece in pieces]

    places, lows = edge(delays, _CATCH_UP_S)
    drift = index * (np.polyfit(places, lows, 1)[0] if len(places) > 1 else 0)
    return drift + np.interp(index, *edge(delays - drift, _PIECE_S))
