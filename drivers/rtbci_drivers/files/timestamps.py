"""Sample times from time stamps and packet counters: wrong stamps repaired, jitter gone, real gaps kept.

All of it works on delays: each stamp less the time that the sample count gives. True delays stay level,
but for drift, and rise for good where samples are lost. So stamps that leave the level and come back to it
were wrong, and the count says for certain where their samples belong.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtbci.common.arrays import Array
from rtbci_drivers.files.contents import Values

COUNTER = re.compile(
    r"(?i)(eeg\.|(sample|packet|package|adc)[ _]?)?(counter|sequence)"
    r"|(sample|packet|package)[ _]?(index|num(ber)?|id)"
)
JUMP_S = 0.1  # a smaller error of the stamps puts no sample under another trial's label
_RESET_S = 10.0  # a clock that goes back by more than this was restarted...
RESET_GAP_S = 1.0  # ...and the signal goes on after a gap of this length
_LEAP_S = 600.0  # a few samples that lie this far from the rest are wrongly stamped, not followed by a gap
_SAME_LEVEL_S = 0.025
_CREEP = 30  # stamps that creep back do so within this many seconds, and this many times their error
_CATCH_UP_S = 2.0  # the longest that samples are taken to be held up on their way, as a rule
_PIECE_S = 5.0  # a clock's drift is taken to be steady for this long


class Jump(NamedTuple):
    """From sample `at` on, the stamps are `size_s` later than the count says, and stay so."""

    at: int
    size_s: float

    @property
    def closing_s(self) -> float:
        """What to add to the stamps from here on, so that they follow on from those before."""
        return -self.size_s + RESET_GAP_S * (self.size_s < -_RESET_S)


class Repaired(NamedTuple):
    """`n_wrong` stamps were put right. The samples in the mask `unplaced` have no certain time."""

    stamps: Array
    n_wrong: int
    unplaced: Array
    jumps: list[Jump]


def counted_times(rate_hz: float, starts: Sequence[int] = (0,), onsets: Sequence[float] = (0.0,)) -> Values:
    """Times from the sample count, in unbroken runs that begin at the samples `starts` and times `onsets`."""
    first, onset = np.asarray(starts), np.asarray(onsets)

    def times(start: int, stop: int) -> Array:
        index = np.arange(start, stop)
        run = np.searchsorted(first, index, "right") - 1
        return onset[run] + (index - first[run]) / rate_hz

    return times


def counter_ticks(counter: Array) -> Array | None:
    """Each sample's number, lost ones included, from a device's packet counter. None if it does not count.

    The counter may wrap, rise by two (Cyton with Daisy), or be shared by a packet's samples (Ganglion).
    """
    if len(counter) < 10 or not np.isfinite(counter).all() or (counter % 1).any():
        return None
    starts = np.flatnonzero(np.diff(counter, prepend=np.nan) != 0)
    numbers, sizes = counter[starts], np.diff(starts, append=len(counter))
    per_packet = int(np.median(sizes))
    if per_packet == 2 and numbers.max() <= 200 and numbers[numbers > 0].min() >= 100:
        numbers = np.where(numbers > 0, numbers - 100, 0)  # a Ganglion with its accelerometer off
    steps = np.diff(numbers)
    if len(steps) < 4 or (step := np.median(steps)) < 1 or np.mean(steps == step) < 0.6:
        return None
    wrap = np.ptp(numbers) + step
    if np.sum(steps < 0) < 3:  # too few turns to be sure that the highest number was seen
        wrap = next((w for w in (256, 65536) if w - 8 < numbers.max() < w), wrap)
    packets = np.where(steps < 0, steps + wrap, steps) // step
    garbled = np.flatnonzero(packets[:-1] + packets[1:] == wrap // step + 2)
    packets[garbled] = packets[garbled + 1] = 1
    lost = np.maximum(packets - 1, 0) * per_packet
    if per_packet == 2 and np.array_equal(np.unique(sizes[numbers == 0]), [1]):
        lost -= (steps < 0) & (numbers[1:] > 0) & (lost > 0)  # an older Ganglion's packet 0 has one sample
    added = np.zeros(len(counter))
    added[starts[1:]] = lost
    return np.arange(len(counter)) + np.cumsum(added)


def shifted(stamps: Array, places: Sequence[int] | Array, shifts: Sequence[float] | Array) -> Array:
    """The stamps, moved by each shift from its place on."""
    added = np.zeros(len(stamps))
    added[np.asarray(places, int)] = shifts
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
    slack = 3 * np.median(np.abs(slopes - middle)) + 0.002 * abs(middle)
    if (long := steps > 1.5 * middle).sum() >= 10 and _catches_up(steps, middle):
        slack += min(
            np.median(steps[long]) / lag, 0.1 * abs(middle)
        )  # a span may hold one bunch more or less
    return float(slopes[np.abs(slopes - middle) <= slack].mean())


def steady_times(stamps: Array, rate_hz: float, ticks: Array | None = None) -> Array:
    """Times for samples whose labels are in the same rows, so that a clock that goes back can be ignored.

    `ticks` numbers the samples, lost ones included, if the device counted them.
    """
    stamps, _, _, jumps = repaired(stamps, rate_hz, ticks)
    counted = np.zeros(len(stamps)) if ticks is None else np.diff(ticks, prepend=0) / rate_hz
    # Where only the counter leaps, it was restarted, and the stamps are right.
    back = [jump for jump in jumps if jump.size_s < 0 and counted[jump.at] < -0.9 * jump.size_s]
    return fitted(shifted(stamps, [j.at for j in back], [j.closing_s for j in back]), rate_hz, ticks)


def repaired(stamps: Array, rate_hz: float, ticks: Array | None = None) -> Repaired:
    """Put right the stamps that stray from the sample count and come back, and find the jumps that stay."""
    known = np.isfinite(stamps)
    if known.sum() < 3:
        return Repaired(stamps, 0, ~known, [])
    given, index = stamps, np.arange(len(stamps))
    latest = np.maximum.accumulate(known * index).clip(known.argmax())
    stamps = stamps[latest] + (index - latest) / rate_hz
    origin = np.quantile(stamps, 0.5, method="lower")
    counted, period = _counted(stamps - origin, rate_hz, ticks)
    width = 2 * int(np.clip(_CATCH_UP_S / period, 1, len(stamps))) + 1
    delays = stamps - origin - counted
    _level_slopes(delays, period, width)
    unplaced = _level_strays(delays, period, width)
    jumps = _level_stretches(delays, _jumps(delays, width), period)
    edge = min(width // 2, len(delays) // 4)
    for jump in [j for j in jumps if j.size_s < 0 or j.size_s > _LEAP_S]:
        if min(jump.at, len(delays) - jump.at) <= edge:  # a few samples at one end, with none beyond them
            part = slice(jump.at) if jump.at <= edge else slice(jump.at, None)
            delays[part] = delays[jump.at - (jump.at > edge)]
            unplaced[part] = True
            jumps.remove(jump)
    mended = origin + counted + delays
    wrong = ~(np.abs(mended - given) < 0.1 * period)
    n_wrong = int(np.sum(~(np.abs(mended - given) < _SAME_LEVEL_S) & ~unplaced))
    return Repaired(np.where(wrong, mended, given), n_wrong, unplaced, jumps)


def fitted(stamps: Array, rate_hz: float, ticks: Array | None = None) -> Array:
    """Fit time stamps against the sample count, between real breaks.

    A stamp is when a sample arrived, so the fit follows the earliest ones. Samples that come late and then
    catch up were only held up; a delay that stays is a gap.
    """
    if len(stamps) < 3:
        return np.maximum.accumulate(stamps)
    times, period = _counted(stamps - stamps[0], rate_hz, ticks)
    delays = stamps - stamps[0] - times
    for start, stop in pairwise([0, *_breaks(delays, period), len(stamps)]):
        times[start:stop] += _earliest(delays[start:stop], period)
    return stamps[0] + np.maximum.accumulate(times)


def _counted(stamps: Array, rate_hz: float, ticks: Array | None) -> tuple[Array, float]:
    """The times that the count alone gives, and the period."""
    is_measurable = ticks is None and len(stamps) > _CATCH_UP_S * rate_hz
    period = max(period_of(stamps), 0.01 / rate_hz) if is_measurable else 1 / rate_hz
    return (np.arange(len(stamps)) if ticks is None else ticks) * period, period


def _running_median(values: Array, width: int) -> Array:
    """It drops whatever lasts under half of `width`, and keeps a step in its place."""
    from scipy.ndimage import median_filter

    half = width // 2
    return median_filter(np.pad(values, half, "edge"), width)[half:-half]


def _level_slopes(delays: Array, period: float, width: int) -> None:
    """Level where stamps step back and then creep up again, as smoothed stamps do."""
    near = width // 16 + 1
    for at in (np.flatnonzero(np.diff(delays) < -2 * JUMP_S) + 1).tolist():
        level = np.median(delays[max(at - width // 2, 0) : at])
        ahead = delays[at:][: int(_CREEP * np.clip(level - delays[at], 0, 1) / period)]
        if len(ahead) <= near or np.median(ahead[:near]) > level - JUMP_S:
            continue
        smooth = _running_median(ahead, 2 * near + 1)
        end = int(np.argmax(smooth > level - period))
        stays = end and abs(np.median(delays[at + end :][:width]) - level) < JUMP_S / 2
        if (
            stays
            and np.diff(ahead[: end + 1]).max() < (level - delays[at]) / 2 + np.ptp(ahead[end:][:near]) / 2
        ):
            ahead[:end] = level


def _level_strays(delays: Array, period: float, width: int) -> Array:
    """Bring short runs of stray delays to the level around them. Returns those that lie at a gap."""
    off = delays - _running_median(delays, width)
    late = 0.75 * period + 7 * np.median(np.abs(off))
    tenth, quarter = np.quantile(off, [0.1, 0.25])
    stray = (off > late) | (off < max(-late, 4 * tenth - 3 * quarter - 0.75 * period))
    unplaced = np.zeros(len(delays), bool)
    for a, b in np.flatnonzero(np.diff(stray, prepend=False, append=False)).reshape(-1, 2).tolist():
        before, after, run = delays[max(a - 1, 0)], delays[min(b, len(delays) - 1)], delays[a:b]
        beyond = np.maximum(min(before, after) - run, run - max(before, after))
        wrong = beyond > period / 2
        if abs(after - before) > JUMP_S + late:
            # The level changes here too, and nothing says whether before these samples or after them.
            # But a gap may have come just before a step back.
            wrong = (beyond > _SAME_LEVEL_S + late) & ~(
                (after < before) & (run > before) & (beyond < _LEAP_S)
            )
            unplaced[a:b] = wrong
        for i in np.flatnonzero(wrong).tolist():
            delays[a + i] = delays[a + i - 1]
    return unplaced


def _jumps(delays: Array, width: int) -> list[Jump]:
    places = (np.flatnonzero(np.abs(np.diff(_running_median(delays, width))) > JUMP_S) + 1).tolist()
    edges, jumps = [0, *places, len(delays)], []
    for start, at, stop in zip(edges, edges[1:], edges[2:], strict=False):
        before, after = (
            delays[max(start, at - width // 8 - 1) : at],
            delays[at : min(stop, at + width // 8 + 1)],
        )
        exact = np.median(np.abs(np.diff(np.r_[before, after]))) < 1e-6 and np.ptp(after) < _SAME_LEVEL_S
        size = after[0] - before[-1] if exact else np.median(after) - np.median(before)
        jumps.append(Jump(at, float(size)))
    return jumps


def _level_stretches(delays: Array, jumps: list[Jump], period: float) -> list[Jump]:
    """Level the longer stretches that come back, at once or by catching up. Returns the other jumps."""
    left: list[Jump] = []
    for jump in jumps:
        ahead = delays[jump.at :][: int(max(2 * jump.size_s / period, 0))]
        caught_up = np.flatnonzero(ahead < delays[jump.at - 1] + _SAME_LEVEL_S)
        if len(caught_up) and np.diff(ahead[: caught_up[0] + 1]).min(initial=0) > -JUMP_S:
            ahead[: caught_up[0]] = delays[jump.at - 1]
            continue
        left.append(jump)
        if undone := _undone(left):
            for first, second in pairwise(undone):
                delays[first.at : second.at] -= sum(j.size_s for j in undone if j.at <= first.at)
            left = [j for j in left if j not in undone]
    return left


def _undone(jumps: list[Jump]) -> list[Jump]:
    """The last jump with those that it cancels: one earlier jump, or all since one."""
    for n in range(2, min(len(jumps), 20) + 1):
        for group in ([jumps[-n], jumps[-1]], jumps[-n:]):
            if abs(sum(jump.size_s for jump in group)) < JUMP_S:
                return group
    return []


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
