"""When the rows of a table were sampled. Its time columns and counters are known by their values."""

import logging
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.text import listed, quoted
from rtbci.stream.channels import is_trigger, kind_from_name, microvolts_per
from rtbci.stream.signals import MODALITIES
from rtbci_drivers.files.contents import BOOKKEEPING, Channel, Unreadable, check_size
from rtbci_drivers.files.table import Table
from rtbci_drivers.files.timestamps import (
    COUNTER,
    RESET_GAP_S,
    Jump,
    counter_ticks,
    period_of,
    shifted,
    steady_times,
)

# A column of this name is the time even if it is too short or too ragged to show it. pandas numbers repeats.
TIME = re.compile(r"(?i)(t|times?|time[ _]?stamps?|seconds|zeit)(\.\d+)?|time: ?[\d.,]+ ?hz")
TIME_OF_DAY = re.compile(r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d?(?:[.,]\d+)?)(?::(\d{1,3})\b)?")
SECONDS_PER = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "min": 60.0, "h": 3600.0}
SECONDS_PER |= {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
OTHER_UNIT = re.compile(r"(?i)g|n|nm|deg|°|%|.*/.*|a\.?u\.?|counts?")
_USUAL_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
_LEAST_LIKELY_HZ = 20  # below this, times with no unit are more likely to be milliseconds or a count
_FEWEST_ROWS = 20  # fewer rows of a signal may rise by chance
_LARGEST_PACKET = 64  # a number that more rows share counts trials or seconds
_MOST_LOST = 256  # a counter that goes back, and would have lost more samples than this, was restarted
_log = logging.getLogger(__name__)


class TableColumn(NamedTuple):
    """`values` has a number for each row of the table, and NaN for an empty cell."""

    place: int
    channel: Channel
    values: Array

    @classmethod
    def of_day(cls, place: int, name: str, cells: Sequence[str]) -> "TableColumn":
        """From times such as `14:05:09.250`. A date before them is passed over, so any form of it will do."""
        seconds = np.full(len(cells), np.nan)
        for row, found in enumerate(map(TIME_OF_DAY.search, cells)):
            if found:
                h, m, s, ms = (float(part.replace(",", ".")) for part in found.groups("0"))
                seconds[row] = 3600 * h + 60 * m + s + ms / 1000
        known = ~np.isnan(seconds)
        seconds[known] = np.unwrap(seconds[known], period=12 * 3600)  # past midnight, or from 12 to 1 PM
        if (seconds[known] % 1).any():
            return cls(place, Channel(name, "s"), seconds)
        return cls(place, Channel(name, type=BOOKKEEPING), seconds)  # whole seconds are too coarse for a rate

    @property
    def seconds_per(self) -> float | None:
        """By its unit, or the end of its title as in `Tiempo (ms)`, or else its size."""
        last_word = "".join(re.findall(r"[^\W_]+", self.channel.name)[-1:])
        stated = SECONDS_PER.get((self.channel.unit or last_word).lower())
        return stated or self.unix_unit

    @property
    def unix_unit(self) -> float | None:
        """The unit in which it is a Unix time of this century, and finer than whole seconds."""
        first = self.values[:_FEWEST_ROWS]
        is_fine = [u for u in _USUAL_UNITS if (first * u % 1).any() and np.ptp(first) * u < len(first)]
        return next((u for u in is_fine if 1e9 < first[0] * u < 4e9), None)


class Clock(NamedTuple):
    """The times of the first `len(times)` rows, from the column at `place`, or from a count if that is -1."""

    place: int
    rate_hz: float
    times: Array


def times_and_counts(columns: Sequence[TableColumn]) -> tuple[list[TableColumn], list[TableColumn]]:
    """The columns that hold times, the surest first, and those that count rows, frames or packets."""
    times, counts, like_signals = [], [], []
    for column in columns:
        name, unit = column.channel.name, column.channel.unit
        if COUNTER.fullmatch(name) or column.channel.type == BOOKKEEPING:
            counts.append(column)
        elif TIME.fullmatch(name):
            times.append(column)
        elif microvolts_per(unit) or OTHER_UNIT.fullmatch(unit) or is_trigger(name):
            continue
        elif kind_from_name(name) in MODALITIES and not column.seconds_per:
            like_signals += [column] if _rises(column) and not _counts(column.values) else []
        elif not column.seconds_per and _counts(column.values):
            counts.append(column)
        elif _rises(column):
            times.append(column)
    if not times and len(like_signals) <= len(columns) / 2:  # as in "Tiempo EMG 1, EMG 1"
        times = like_signals
    return sorted(times, key=lambda c: (not TIME.fullmatch(c.channel.name), not c.seconds_per)), counts


def clocks_of(
    table: Table,
    lines: Array,
    times: list[TableColumn],
    counts: list[TableColumn],
    signals: list[int],
    rate_hz: float | None,
) -> list[Clock]:
    """One clock for the table, or one for each time column if they disagree, as those of two sensors do.

    `signals` gives the places of the columns that need a time.
    """
    times = times if len(lines) > 1 else []
    own = [column._replace(values=_used(column.values)) for column in times]
    own = [column for column in own if len(column.values) > 1 and np.isnan(column.values).mean() < 0.5]
    places = timed_by([column.place for column in own], signals, signals) if own else []
    if _disagree(own := [column for column in own if column.place in places]):
        clocks = [_clock(table, lines, column, None, None) for column in own]
        starts = [column.values[0] * (column.seconds_per or 1) for column in own]
        return [c._replace(times=c.times + (t - min(starts))) for c, t in zip(clocks, starts, strict=True)]
    packets = next((column for column in counts if COUNTER.fullmatch(column.channel.name)), None)
    if best := next((column for column in times if not _only_rises(table.path, column, rate_hz)), None):
        return [_clock(table, lines, best, rate_hz, counter_ticks(packets.values) if packets else None)]
    if not rate_hz:
        names = listed(column.channel.name for column in counts)
        cause = f"it has only whole numbers or seconds in {names}" if counts else "no column holds times"
        raise Unreadable(f"it gives no sampling rate, and {cause}. Give the rate with --rate.")
    fine = [
        column for column in counts if np.count_nonzero(np.diff(column.values)) > len(lines) / _LARGEST_PACKET
    ]
    counted = [
        times_by_counter(table.path, column.values, rate_hz) for column in ([packets] if packets else fine)
    ]
    with_most_gaps = max(counted, key=lambda times: times[-1:].sum(), default=np.arange(len(lines)) / rate_hz)
    return [Clock(-1, rate_hz, with_most_gaps)]


def timed_by(times: list[int], signals: list[int], places: Iterable[int]) -> list[int]:
    """The time column of each of these places: the one before it, unless they all follow their signals."""
    times = sorted(times)
    follow = bool(signals) and times[0] > signals[0] and times[-1] > signals[-1]
    nearest = np.searchsorted(times, list(places)) - (not follow)
    return [times[i] for i in nearest.clip(0, len(times) - 1)]


def times_by_counter(path: Path, counter: Array, rate_hz: float) -> Array:
    """Times from a counter alone. What it skips is a gap, but it cannot say how long a restart took."""
    if (ticks := counter_ticks(counter)) is None:
        return np.arange(len(counter)) / rate_hz
    steps = np.diff(ticks)
    if len(restarts := np.flatnonzero((np.diff(counter) < 0) & (steps > _MOST_LOST))):
        steps[restarts] = 1 + round(RESET_GAP_S * rate_hz)
        _log.warning(
            "%s: its counter restarts, first after %d samples. Each restart is read as a gap of %g s.",
            *(path, restarts[0] + 1, RESET_GAP_S),
        )
    return np.r_[0, np.cumsum(steps)] / rate_hz


def complete_times(table: Table, stamps: Array, lines: Array) -> Array:
    if len(missing := np.flatnonzero(~np.isfinite(stamps))):
        raise table.fault(lines[missing[0]], "the time is missing. Fill it in, or remove the line.")
    return stamps


def _used(values: Array) -> Array:
    """A column without the empty cells or zeros that fill it up to the length of a faster sensor's."""
    filled = np.flatnonzero(np.nan_to_num(values))
    return values[: filled[-1] + 1 if len(filled) else 0]


def _rises(column: TableColumn) -> bool:
    """Whether a column is mostly filled, hardly ever falls, and rises at one pace but for a few leaps."""
    used = _used(column.values)
    values = used[np.isfinite(used)]
    if len(values) < max(2 if column.seconds_per else _FEWEST_ROWS, len(used) / 2):
        return False
    up, down = np.sum(np.diff(values) > 0), np.sum(np.diff(values) < 0)
    if (up < 20 * down and not column.unix_unit) or up < len(values) / 500:
        return False
    rises = (values[lag:] - values[:-lag] for lag in {1, len(values) // 100 or 1, len(values) // 10 or 1})
    return any(np.mean(np.abs(rise - np.median(rise)) < 0.5 * np.median(rise)) > 0.7 for rise in rises)


def _counts(values: Array) -> bool:
    """Whether whole numbers go up by one, or go up evenly and start again."""
    steps = np.diff(values := values[np.isfinite(values)])
    if len(values) < _FEWEST_ROWS or not steps.any() or (steps % 1).any():
        return False
    steps = steps[steps != 0]
    usual = np.median(steps)
    by_one = np.isin(steps, (1, -np.ptp(values))).mean() > 0.7
    return bool(by_one or (np.mean(steps == usual) > 0.7 and usual > 1 and steps.min() < 0))


def _disagree(times: list[TableColumn]) -> bool:
    """Whether time columns differ in length, pace or start, and not just in unit or epoch."""
    titles = {re.sub(r"[\W\d_]", "", column.channel.name) for column in times}
    are_alike = len(titles) == 1 or all(column.seconds_per for column in times)
    for first, other in pairwise(column.values[~np.isnan(column.values)] for column in times):
        period, lag = period_of(first), abs(other[0] - first[0])
        ratio = period_of(other) / period if period else 0
        differs = abs(ratio - 1) > 0.01 or 2 * period < lag < first[-1] - first[0]
        is_comparable = are_alike or period < 1 / _LEAST_LIKELY_HZ
        if len(other) != len(first) or (is_comparable and 0.01 < ratio < 100 and differs):
            return True
    return False


def _without_restarts(stamps: Array, seconds_per: float) -> Array:
    """Times that start again with each trial or each second, put end to end."""
    steps, span = np.diff(stamps), np.ptp(stamps)
    restarts = np.flatnonzero(steps < -span / 2)
    if len(restarts) < 3 or steps.max() > span / 2:  # a few stamps are wrong, which is mended later
        return stamps
    jumps = [Jump(at + 1, (steps[at] - np.median(steps)) * seconds_per) for at in restarts.tolist()]
    return shifted(stamps, [jump.at for jump in jumps], [jump.closing_s / seconds_per for jump in jumps])


def _only_rises(path: Path, column: TableColumn, rate_hz: float | None) -> bool:
    """Whether a column that nothing but its values make a time, such as an angle, does not fit the rate."""
    if not rate_hz or column.seconds_per or TIME.fullmatch(column.channel.name):
        return False
    period = period_of(_without_restarts(column.values[np.isfinite(column.values)], 1))
    if period > 1 / _LEAST_LIKELY_HZ or abs(period * rate_hz - 1) < 0.1:
        return False
    _log.warning(
        "%s: %s rises by %.4g a row. As a time in seconds that does not fit %g Hz, so it is not used.",
        *(path, quoted(column.channel.name), period, rate_hz),
    )
    return True


def _clock(
    table: Table, lines: Array, column: TableColumn, rate_hz: float | None, ticks: Array | None
) -> Clock:
    """The rate and the times, from a time column whose unit may not be given."""
    seconds_per = column.seconds_per
    stamps = _without_restarts(complete_times(table, column.values, lines), seconds_per or 1)
    title, is_named = quoted(column.channel.name), TIME.fullmatch(column.channel.name)
    period = period_of(stamps)
    if ticks is not None and abs(ticks[-1] * period / (stamps[-1] - stamps[0]) - 1) > 0.2:
        ticks = None  # it counts something else
    if ticks is not None:
        period = period_of(np.interp(np.arange(ticks[-1] + 1), ticks, stamps))
    may_be_seconds = 0 < period <= 1 / _LEAST_LIKELY_HZ
    if rate_hz:
        units = [seconds_per] if seconds_per else [*_USUAL_UNITS, 1 / rate_hz]
        if not (seconds_per or is_named):
            units.append(1 / (period * rate_hz))  # the ticks of a crystal
        seconds_per = next((unit for unit in units if abs(period * unit * rate_hz - 1) < 0.1), None)
        if not seconds_per:
            raise Unreadable(
                f"the times in {title} are {period:.4g} apart, which does not fit {rate_hz:g} Hz. "
                "Correct the rate, or remove that column."
            )
    elif period <= 0 or not (seconds_per or may_be_seconds):
        raise Unreadable(
            f"the times in {title} are {period:.4g} apart, in no stated unit. "
            f"Add it to the title, as in {quoted('time (ms)')}, or if all signals have one rate, give --rate."
        )
    else:
        measured = 1 / (period * (seconds_per or 1))
        rate_hz = float(round(measured)) if abs(round(measured) / measured - 1) < 2e-4 else round(measured, 3)
        if not (seconds_per or is_named):
            _log.warning("%s: %s is taken for the time in seconds, at %g Hz.", table.path, title, rate_hz)
    check_size(rate_hz=rate_hz)
    seconds = (stamps - stamps[0]) * (seconds_per or 1)
    return Clock(column.place, rate_hz, steady_times(seconds, rate_hz, ticks))
