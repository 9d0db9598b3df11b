"""Keeping an XDF file's markers on their samples when a stream's time stamps jump and stay.

After such a jump, either the stamps are right and samples were lost, or the stamps are wrong and the count
is right. What else the file holds often tells which. Where nothing does, the labels are not used.
"""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.text import quoted
from rtbci_drivers.files.timestamps import Jump, Repaired, fitted, repaired, shifted

_CLEAR_S = 1.0  # recorders write twice a second, so the order of a file shows no smaller jump
_EVIDENCE = 5  # witnesses on each side for a jump of 1 s; fewer do for a larger one
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stamped:
    """A stream's stamps, and the byte of the file at which each one's chunk lies.

    Markers have no rate, and `last_s` is the duration of the last one.
    """

    name: str
    stamps: Array
    rate_hz: float
    places: Array
    ticks: Array | None = None
    last_s: float = 0.0


class Aligned(NamedTuple):
    """A stream's times, the mask of those that can be trusted, and for markers why none can be used."""

    times: Array
    known: Array
    doubt: str = ""


class _Doubt(NamedTuple):
    from_s: float
    cause: str


def aligned(path: Path, streams: Sequence[Stamped], decoded: Collection[str]) -> list[Aligned]:
    """The times of all streams on one line. Labels must agree with the signals named in `decoded`."""
    signals = {s.name: repaired(s.stamps, s.rate_hz, s.ticks) for s in streams if s.rate_hz}
    resets = _shared_resets(streams, signals)
    if resets:
        _log.warning("%s: a clock was reset with no record of by how much. Check the markers after it.", path)
    results, doubts = {}, []
    for stream in (s for s in streams if s.rate_hz):
        mended = signals[stream.name]
        others = [(s, signals.get(s.name)) for s in streams if s is not stream and len(s.stamps)]
        results[stream.name], doubt = _signal(path, stream, mended, others, resets)
        doubts += doubt if stream.name in decoded else []
    for stream in (s for s in streams if not s.rate_hz):
        results[stream.name] = _markers(path, stream, resets, doubts)
    return [results[stream.name] for stream in streams]


def _descents(stamps: Array) -> Array:
    return np.flatnonzero(np.diff(stamps) < -_CLEAR_S) + 1


def _back(mended: Repaired) -> list[Jump]:
    return [jump for jump in mended.jumps if jump.size_s < -_CLEAR_S]


def _shared_resets(streams: Sequence[Stamped], signals: dict[str, Repaired]) -> list[Jump]:
    """The jumps back of the longest signal, if markers go back as often: then they share its clock."""
    back = _back(max(signals.values(), key=lambda mended: len(mended.stamps))) if signals else []
    return back if any(len(_descents(s.stamps)) == len(back) for s in streams if not s.rate_hz) else []


def _signal(
    path: Path,
    stream: Stamped,
    mended: Repaired,
    others: list[tuple[Stamped, Repaired | None]],
    resets: list[Jump],
) -> tuple[Aligned, list[_Doubt]]:
    where, shifts, unsure = f"{path}: in {quoted(stream.name)},", {}, []
    if mended.n_wrong:
        _log.warning(
            "%s %d time stamps are wrong, and are repaired from the sample count.", where, mended.n_wrong
        )
    if n_unplaced := int(mended.unplaced.sum()):
        _log.warning(
            "%s %d samples have wrong time stamps and no certain place. They are left out.", where, n_unplaced
        )
    if resets and len(_back(mended)) == len(resets):
        shifts = {own.at: shared.closing_s for own, shared in zip(_back(mended), resets, strict=True)}
    for jump in (jump for jump in mended.jumps if jump.at not in shifts):
        what = f"{'leap ahead' if jump.size_s > 0 else 'step back'} by {abs(jump.size_s):.3g} s"
        what += f" after {jump.at / stream.rate_hz:.1f} s of signal"
        is_wrong = _others_go_on(stream, mended, jump, others)
        if is_wrong:
            shifts[jump.at] = -jump.size_s
            _log.warning("%s the time stamps alone %s. They are repaired from the sample count.", where, what)
        elif jump.size_s < 0 or (is_wrong is None and _counts_on(stream, jump)):
            shifts[jump.at] = jump.closing_s
            unsure.append((jump, f"the time stamps of {quoted(stream.name)} {what}"))
        elif is_wrong is None and any(
            _fit_the_count(other, mended, jump) for other, its in others if not its
        ):
            unsure.append((jump, f"the time stamps of {quoted(stream.name)} {what}"))
        elif is_wrong is None and jump.size_s > _CLEAR_S:
            _log.warning("%s the time stamps %s. That is read as lost samples.", where, what)
    stamps = shifted(mended.stamps, list(shifts), list(shifts.values()))
    times = fitted(np.nan_to_num(stamps), stream.rate_hz, stream.ticks)
    doubts = []
    for (at, size_s), cause in unsure:
        # A marker that was stamped after a step back may lie that much before it.
        reaches = size_s < 0 and times[-1] + size_s > times[0]
        # And the step may end a stretch that was stamped late.
        leaps = [j.at for j in mended.jumps if j.at < at and 0.5 < -j.size_s / size_s < 2]
        doubts.append(_Doubt(times[max(leaps, default=at) - 1] + size_s * reaches, cause))
    return Aligned(times, ~mended.unplaced), doubts


def _counts_on(stream: Stamped, jump: Jump) -> bool:
    """Whether the device's counter shows that no samples were lost at a leap, not even whole turns of it."""
    if stream.ticks is None or stream.ticks[jump.at] - stream.ticks[jump.at - 1] != 1:
        return False
    lost = jump.size_s * stream.rate_hz
    return all(abs((lost + turn / 2) % turn - turn / 2) > 0.03 * stream.rate_hz for turn in (128, 200, 201))


def _fit_the_count(markers: Stamped, mended: Repaired, leap: Jump) -> bool:
    """Whether markers on both sides of a leap would all lie within the signal even if nothing was lost."""
    n_before = np.sum(markers.stamps < mended.stamps[leap.at - 1])
    ends_in_time = markers.stamps[-1] + markers.last_s < mended.stamps[-1] - 0.75 * leap.size_s
    return bool(leap.size_s > _CLEAR_S and 2 <= n_before < len(markers.stamps) and ends_in_time)


def _others_go_on(
    stream: Stamped, mended: Repaired, jump: Jump, others: list[tuple[Stamped, Repaired | None]]
) -> bool | None:
    """Whether the other streams show that only this one's stamps jumped. None if they show nothing."""
    if abs(jump.size_s) < _CLEAR_S:
        return None
    edges = [0, *(j.at for j in mended.jumps), len(mended.stamps) - 1]
    start, stop = edges[edges.index(jump.at) - 1], edges[min(edges.index(jump.at) + 1, len(edges) - 1)]
    counted_end = mended.stamps[-1] - sum(j.size_s for j in mended.jumps)
    for other, its in others:
        # What lies side by side in the file came at the same time, whatever its stamps say.
        beside = np.searchsorted(stream.places, other.places).clip(max=len(stream.places) - 1)
        lags = other.stamps - mended.stamps[beside]
        margin = stream.rate_hz * _CLEAR_S
        before = lags[(beside > start) & (beside < jump.at - margin)]
        after = lags[(beside > jump.at + margin) & (beside < stop)]
        if min(len(before), len(after)) * jump.size_s**2 >= _EVIDENCE:
            change = float(np.median(after) - np.median(before))
            if min(abs(change), abs(change + jump.size_s)) < min(abs(jump.size_s) / 3, _CLEAR_S):
                return abs(change) > abs(jump.size_s) / 2
        elif its and not its.jumps and abs(counted_end - its.stamps[-1]) < _CLEAR_S / 4:
            return True  # a recorder ends all streams at once
    return None


def _markers(path: Path, stream: Stamped, resets: list[Jump], doubts: list[_Doubt]) -> Aligned:
    times, name = stream.stamps, quoted(stream.name)
    if resets and len(descents := _descents(times)) == len(resets):
        times = shifted(times, descents, [jump.closing_s for jump in resets])
    elif resets and len(times):
        doubts = [
            *doubts,
            _Doubt(-np.inf, f"a clock was reset, and the time stamps of {name} do not show when"),
        ]
    known = np.isfinite(times)
    for i in _descents(times).tolist():
        # One of the two is out of line, if the markers are in order without it.
        early = i + 1 == len(times) or times[i + 1] >= times[i - 1]
        late = i == 1 or times[i] >= times[i - 2]
        known[i], known[i - 1] = known[i] and not early, known[i - 1] and not late
        if not early and not late:
            cause = (
                f"the time stamps of {name} step back by {times[i - 1] - times[i]:.3g} s at marker {i + 1}"
            )
            doubts = [*doubts, _Doubt(times[i], cause)]
    if not known.all():
        _log.warning(
            "%s: %d markers of %s have time stamps out of order, and are left out.",
            path,
            np.sum(~known),
            name,
        )
    if not doubts:
        return Aligned(times, known)
    from_s, cause = min(doubts)
    sure = known & np.logical_and.accumulate(~(times >= from_s) | ~known)
    if sure.sum() < known.sum() / 2:
        cure = "Record it again, or give --labels an events table with times from the first sample."
        return Aligned(
            times, known, f"{cause}, and nothing shows where the labels belong from there on. {cure}"
        )
    if sure.sum() < known.sum():
        _log.warning(
            "%s: %s. The %d markers from there on are left out.", path, cause, known.sum() - sure.sum()
        )
    return Aligned(times, sure)
