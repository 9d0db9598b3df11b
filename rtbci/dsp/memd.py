"""Multivariate empirical mode decomposition, as used by Xu et al."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.arrays import Array
from rtbci.dsp.extrema import PADDING, mark_extrema
from rtbci.dsp.jit import kernel
from rtbci.dsp.plain_input import LONGEST, checked_count, checked_signal
from rtbci.dsp.simd import count_lanes, load, lowest_bit, repeat, store

MOST_CHANNELS = 64
_ANCHOR_EVERY = 128  # samples; rounding grows with the cube of this
_ONE = np.uint64(1)
_HUGE = 2.0**500


def memd(x: ArrayLike, directions: int = 16, sifts: int = 8, modes: int = 12) -> Array:
    """Split (n_channels, n_times) into modes, the fastest first, and a residue, which together sum to `x`.

    The signal is projected on each direction. Cubic splines through all channels, at the times of that
    projection's maxima and of its minima, are two envelopes. A sift subtracts the mean of all envelopes,
    and a mode is what `sifts` of them leave. So the channels share their modes' time scales.
    It ends after `modes` modes, or when no projection has three extrema left.

    Parameters
    ----------
    x : array_like, shape (n_channels, n_times)
        Finite samples in any one unit, such as microvolts: at most 64 channels and a million values.
    directions : int
        How many projections there are, 1 to 1024.
    sifts : int
        Sifts for each mode, 1 to 1000.
    modes : int
        The most modes to take, 1 to 32.

    Returns
    -------
    ndarray, shape (n_modes + 1, n_channels, n_times)
        In the unit of `x`. The residue is last.
    """
    signal = checked_signal(x, ("n_channels", "n_times"), 4)
    if len(signal) > MOST_CHANNELS:
        raise ValueError(
            f"x has {len(signal)} channels, and the most is {MOST_CHANNELS}. Is time its last axis?"
        )
    if signal.size > LONGEST:
        raise ValueError(f"x has {signal.size} values, and the most is {LONGEST}. Split it in time.")
    vectors = direction_vectors(len(signal), checked_count("directions", directions, 1, 1024))
    sifts, modes = checked_count("sifts", sifts, 1, 1000), checked_count("modes", modes, 1, 32)
    found = intrinsic_modes(signal[None], vectors, sifts, modes)[0]
    found = found[found.any(axis=(1, 2))]
    return np.concatenate([found, [signal - found.sum(axis=0)]])


@cache
def direction_vectors(n_channels: int, n_directions: int) -> Array:
    """(n_directions, n_channels): a Hammersley set on half of the unit sphere. One channel has one direction.

    Opposite directions give the same two envelopes, so the other half would add nothing.
    """
    from scipy.special import ndtri
    from scipy.stats.qmc import Halton

    if n_channels == 1:
        return np.ones((1, 1))
    ladder = (np.arange(n_directions) + 0.5) / n_directions
    cube = np.column_stack([(1 + ladder) / 2, Halton(n_channels - 1, seed=0).random(n_directions)])
    normal = np.ascontiguousarray(ndtri(cube))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def intrinsic_modes(windows: Array, directions: Array, sifts: int, modes: int) -> Array:
    """(n_windows, modes, n_channels, n_times), from float64 (n_windows, n_channels, n_times).

    Modes that a window lacks are zero. The work is bounded by directions x sifts x modes x n_times.
    """
    if directions.shape[1] != windows.shape[1]:
        raise ValueError("the directions do not fit the channels")
    out = np.zeros((len(windows), modes, *windows.shape[1:]))
    (_sift_in_twos if windows.shape[1] <= 2 else _sift_in_fours)(windows, directions, sifts, out)
    return out


@kernel
def _sift_in_twos(windows: Array, directions: Array, sifts: int, out: Array) -> None:
    _sift(windows, directions, sifts, out, repeat(0.0, 2))


@kernel
def _sift_in_fours(windows: Array, directions: Array, sifts: int, out: Array) -> None:
    _sift(windows, directions, sifts, out, repeat(0.0, 4))


@kernel
def _sift(windows: Array, directions: Array, sifts: int, out: Array, zero: Any) -> None:
    """Splines go through as many channels at once as `zero` has lanes, so `x` holds the mode by sample."""
    n_windows, n_modes, n_channels, n = out.shape
    lanes = count_lanes(zero)
    n_groups, most_knots = -(-n_channels // lanes), n // 2 + 8
    x, kinks = np.zeros((n_groups, n, lanes)), np.zeros((n_groups, 3 * n, lanes))  # times from -n
    anchors = np.zeros((n_groups, (n - 1) // _ANCHOR_EVERY + 1, 4 * lanes))
    rest, mode, projection = np.zeros((n_channels, n)), np.zeros((n_channels, n)), np.zeros(n + PADDING)
    marks, knots = np.zeros((2, n // 64 + 1), np.uint64), np.zeros((most_knots, 2), np.int64)
    work, reciprocals = np.zeros((most_knots, 2 * lanes)), np.zeros(2 * n)
    for gap in range(1, 2 * n):
        reciprocals[gap] = 1 / gap
    for window in range(n_windows):
        negligible = 0.0
        for index in range(n_modes):
            largest = 0.0
            for channel in range(n_channels):
                for t in range(n):
                    left = rest[channel, t] - mode[channel, t] if index else windows[window, channel, t]
                    rest[channel, t] = mode[channel, t] = x[channel // lanes, t, channel % lanes] = left
                    largest = max(largest, abs(left))
            negligible, done = negligible if index else 1e-9 * largest, 0
            while done < sifts and largest > negligible:
                n_envelopes = 0
                for direction in range(len(directions)):
                    _project(mode, directions, direction, projection)
                    if mark_extrema(projection, n, marks) < 3:
                        continue
                    for side in range(2):
                        n_knots = _place_knots(projection, n, marks, side, knots)
                        for group in range(n_groups):
                            _add_spline(x, group, knots, n_knots, reciprocals, work, kinks, anchors, zero)
                    n_envelopes += 2
                if not n_envelopes:
                    break
                _subtract_splines(kinks, anchors, 1 / n_envelopes, x, zero)
                for channel in range(n_channels):
                    for t in range(n):
                        mode[channel, t] = x[channel // lanes, t, channel % lanes]
                done += 1
            if not done:
                break
            for channel in range(n_channels):
                for t in range(n):
                    out[window, index, channel, t] = mode[channel, t]


@kernel
def _project(x: Array, directions: Array, direction: int, projection: Array) -> None:
    """Two channels at a time."""
    n_channels, n = x.shape
    second = min(1, n_channels - 1)
    one, other = directions[direction, 0], directions[direction, second] * second
    for t in range(n):
        projection[t] = one * x[0, t] + other * x[second, t]
    for channel in range(2, n_channels):
        weight = directions[direction, channel]
        for t in range(n):
            projection[t] += weight * x[channel, t]


@kernel
def _place_knots(projection: Array, n: int, marks: Array, side: int, knots: Array) -> int:
    """Write each knot's time and the sample that gives its value to `knots`, and count them.

    Knots are a projection's maxima (side 0) or its minima, with two mirrored in each end. An end that sticks
    out beyond the extremum next to it is a knot too.
    """
    last, sign, earliest, second = n - 1, 1 - 2 * side, -1, -1
    for word in range(marks.shape[1]):
        bits = marks[side, word]
        while bits and second < 0:
            t, bits = 64 * word + lowest_bit(bits), bits & (bits - _ONE)
            earliest, second = (t, -1) if earliest < 0 else (earliest, t)
        if second >= 0:
            break
    knots[0, 0], knots[0, 1] = -second, second
    k = np.uint64(second >= 0)
    knots[k, 0], knots[k, 1] = -earliest, earliest
    knots[k + _ONE, 0] = knots[k + _ONE, 1] = 0
    k += _ONE + np.uint64(sign * projection[0] > sign * projection[earliest])
    for word in range(marks.shape[1]):
        bits = marks[side, word]
        while bits:
            knots[k, 0] = knots[k, 1] = 64 * word + lowest_bit(bits)
            k, bits = k + _ONE, bits & (bits - _ONE)
    latest, before = knots[k - _ONE, 0], knots[k - _ONE - _ONE, 1]
    knots[k, 0] = knots[k, 1] = last
    k += np.uint64(sign * projection[last] > sign * projection[latest])
    knots[k, 0], knots[k, 1] = 2 * last - latest, latest
    knots[k + _ONE, 0], knots[k + _ONE, 1] = 2 * last - before, before
    return np.int64(k) + 1 + (second >= 0)  # type: ignore[return-value]


@kernel
def _add_spline(
    x: Array,
    group: int,
    knots: Array,
    n_knots: int,
    reciprocals: Array,
    work: Array,
    kinks: Array,
    anchors: Array,
    zero: Any,
) -> None:
    """Add an envelope's natural cubic spline to a sum of splines, without evaluating it.

    A cubic spline is fixed by its Taylor coefficients at one sample (`anchors`) and by the jumps of the
    cubic coefficient at its knots (`kinks`). Both add up, so a spline costs its knots, not its samples.
    `bend` is a sixth of the second derivative, from a tridiagonal system. Its pivots are ratios of
    successive determinants, so that no knot waits for the division of the one before.
    """
    n, lanes, last = x.shape[1], count_lanes(zero), np.uint64(n_knots - 1)
    samples, steps = group * n, knots[1, 0] - knots[0, 0]
    value = load(x, (samples + knots[1, 1]) * lanes, zero)
    slope = (value - load(x, (samples + knots[0, 1]) * lanes, zero)) * reciprocals[np.uint64(steps)]
    gap, bend, determinant, former = float(steps), zero, 1.0, 0.0
    for k in range(_ONE, last):
        steps, next_value = (
            knots[k + _ONE, 0] - knots[k, 0],
            load(x, (samples + knots[k + _ONE, 1]) * lanes, zero),
        )
        next_gap, next_slope = float(steps), (next_value - value) * reciprocals[np.uint64(steps)]
        determinant, former = 2 * (gap + next_gap) * determinant - gap * gap * former, determinant
        per_pivot = former / determinant
        if determinant > _HUGE:
            determinant, former = 1.0, per_pivot
        bend = (next_slope - slope) * per_pivot - bend * (gap * per_pivot)
        store(work, np.int64(k) * 2 * lanes, bend)
        work[k, lanes] = next_gap * per_pivot
        gap, value, slope = next_gap, next_value, next_slope
    k, anchor, bend, cubic = last, anchors.shape[1] - 1, zero, zero  # type: ignore[assignment]
    while anchor >= 0:
        later, later_cubic, end = bend, cubic, knots[k, 0]
        k -= _ONE  # type: ignore[assignment]
        steps = end - knots[k, 0]
        per_gap = reciprocals[np.uint64(steps)]
        bend = load(work, np.int64(k) * 2 * lanes, zero) - later * work[k, lanes]
        cubic, at = (later - bend) * per_gap, (3 * samples + n + end) * lanes
        store(kinks, at, load(kinks, at, zero) + (later_cubic - cubic))
        while anchor >= 0 and knots[k, 0] <= anchor * _ANCHOR_EVERY:
            u, at = anchor * _ANCHOR_EVERY - knots[k, 0], (group * anchors.shape[1] + anchor) * 4 * lanes
            value = load(x, (samples + knots[k, 1]) * lanes, zero)
            rise = load(x, (samples + knots[k + _ONE, 1]) * lanes, zero) - value
            c1, c2 = rise * per_gap - (bend * 2 + later) * steps, bend * 3
            store(anchors, at, load(anchors, at, zero) + value + (c1 + (c2 + cubic * u) * u) * u)
            store(anchors, at + lanes, load(anchors, at + lanes, zero) + c1 + (c2 * 2 + cubic * (3 * u)) * u)
            store(anchors, at + 2 * lanes, load(anchors, at + 2 * lanes, zero) + c2 + cubic * (3 * u))
            store(anchors, at + 3 * lanes, load(anchors, at + 3 * lanes, zero) + cubic)
            anchor -= 1


@kernel
def _subtract_splines(kinks: Array, anchors: Array, share: float, x: Array, zero: Any) -> None:
    """Subtract `share` of the summed splines from `x`, stepping from each anchor, and clear the sum."""
    n, lanes = x.shape[1], count_lanes(zero)
    for group in range(len(x)):
        for anchor in range(anchors.shape[1]):
            start, at = anchor * _ANCHOR_EVERY, (group * anchors.shape[1] + anchor) * 4 * lanes
            c0, c1 = load(anchors, at, zero), load(anchors, at + lanes, zero)
            c2, c3 = load(anchors, at + 2 * lanes, zero), load(anchors, at + 3 * lanes, zero)
            for power in range(4):
                store(anchors, at + power * lanes, zero)
            store(kinks, (3 * group * n + n + start) * lanes, zero)  # the anchor has this one already
            for t in range(start, min(start + _ANCHOR_EVERY, n)):
                sample, kink = (group * n + t) * lanes, (3 * group * n + n + t) * lanes
                store(x, sample, load(x, sample, zero) - c0 * share)
                c3 += load(kinks, kink, zero)
                store(kinks, kink, zero)
                c0, c1, c2 = c0 + (c1 + (c2 + c3)), c1 + (c2 * 2 + c3 * 3), c2 + c3 * 3
