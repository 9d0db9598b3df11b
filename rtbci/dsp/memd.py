"""Multivariate empirical mode decomposition, as used by Xu et al."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.dsp.plain_input import LONGEST, checked_count, checked_signal

MOST_CHANNELS = 64
_ANCHOR_EVERY = 128  # samples; rounding grows with the cube of this
_DIRECTIONS_AT_ONCE = 16
_ONE = np.uint64(1)


def memd(x: ArrayLike, directions: int = 16, sifts: int = 8, modes: int = 12) -> Array:
    """Split (n_channels, n_times) into modes, the fastest first, and a residue, which together sum to `x`.

    The signal is projected on each direction. Cubic splines through all channels, at the times of that
    projection's maxima and of its minima, are two envelopes. A sift subtracts the mean of all envelopes,
    and a mode is what `sifts` of them leave. So the channels share their modes' time scales.
    It ends after `modes` modes, or when no projection has three extrema left.
    Returns (n_modes + 1, n_channels, n_times).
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


@kernel
def intrinsic_modes(windows: Array, directions: Array, sifts: int, modes: int) -> Array:
    """(n_windows, modes, n_channels, n_times), from float64 (n_windows, n_channels, n_times).

    Modes that a window lacks are zero. The work is bounded by directions x sifts x modes x n_times.
    """
    n_windows, n_channels, n = windows.shape
    out = np.zeros((n_windows, modes, n_channels, n))
    kinks, anchors = np.zeros((n_channels, n)), np.zeros((n_channels, (n - 1) // _ANCHOR_EVERY + 1, 4))
    projection, extrema = np.empty(n), np.empty(n, np.uint32)
    shape = n // 2 + 8, 2 * min(len(directions), _DIRECTIONS_AT_ONCE)
    times, n_knots, work = np.empty(shape, np.int32), np.empty(shape[1], np.int32), np.empty((7, *shape))
    for window in range(n_windows):
        rest = windows[window].copy()
        negligible = 1e-9 * np.abs(rest).max()
        for index in range(modes):
            if np.abs(rest).max() <= negligible:
                break
            mode, done = rest.copy(), 0
            while done < sifts:
                n_envelopes = 0
                for first in range(0, len(directions), _DIRECTIONS_AT_ONCE):
                    some = directions[first : first + _DIRECTIONS_AT_ONCE]
                    found = _place_knots(mode, some, projection, extrema, times, n_knots)
                    if found:
                        _add_splines(mode, times, n_knots[:found], work, kinks, anchors)
                        n_envelopes += found
                if not n_envelopes:
                    break
                _subtract_splines(kinks, anchors, 1 / n_envelopes, mode)
                done += 1
            if not done:
                break
            for channel in range(n_channels):
                for t in range(n):
                    out[window, index, channel, t] = mode[channel, t]
                    rest[channel, t] -= mode[channel, t]
    return out


@kernel
def _place_knots(
    x: Array, directions: Array, projection: Array, extrema: Array, times: Array, n_knots: Array
) -> int:
    """Give each envelope a column of `times`, and count the envelopes.

    Knots are a projection's maxima, or its minima, with two mirrored in each end. An end that
    sticks out beyond the extremum next to it is a knot too. A flat top counts once.
    """
    last, column = x.shape[1] - 1, 0
    for direction in range(directions.shape[0]):
        projection[:] = 0
        for channel in range(x.shape[0]):
            weight = directions[direction, channel]
            for t in range(last + 1):
                projection[t] += weight * x[channel, t]
        n_turns, heading = np.uint64(0), 0
        for t in range(last):
            step = int(projection[t + 1] > projection[t]) - int(projection[t + 1] < projection[t])
            extrema[n_turns] = t
            n_turns += np.uint64(step * heading < 0)
            heading = step if step else heading
        if n_turns < 3:
            continue
        for parity in range(2):  # maxima and minima alternate
            count = int(np.int64(n_turns) + 1 - parity) // 2
            earliest, latest = extrema[parity], extrema[parity + 2 * (count - 1)]
            sign = 1 if projection[earliest] > projection[extrema[1 - parity]] else -1
            k = 0
            for i in range(min(2, count) - 1, -1, -1):
                times[k, column] = -np.int64(extrema[parity + 2 * i])
                k += 1
            times[k, column] = 0
            k += sign * projection[0] > sign * projection[earliest]
            for i in range(count):
                times[np.uint64(k + i), column] = extrema[np.uint64(parity + 2 * i)]
            k += count
            times[k, column] = last
            k += sign * projection[last] > sign * projection[latest]
            for i in range(count - 1, max(count - 3, -1), -1):
                times[k, column] = 2 * last - np.int64(extrema[parity + 2 * i])
                k += 1
            n_knots[column] = k
            column += 1
    return column


@kernel
def _add_splines(x: Array, times: Array, n_knots: Array, work: Array, kinks: Array, anchors: Array) -> None:
    """Add the envelopes' natural cubic splines to a sum of splines, without evaluating them.

    A cubic spline is fixed by its Taylor coefficients at one sample (`anchors`) and by the jumps of the
    cubic coefficient at its knots (`kinks`). Both add up, so a spline costs its knots, not its samples.
    The envelopes are solved side by side, as the lanes of vector instructions.
    """
    gap, per_gap, per_pivot, ratio = work[0], work[1], work[2], work[3]
    value, bend, cubic = work[4], work[5], work[6]  # `bend` is a sixth of the second derivative
    lanes, last, end = len(n_knots), np.int64(n_knots.max()) - 1, x.shape[1] - 1
    for e in range(lanes):
        for k in range(n_knots[e], last + 1):  # padding, which a pivot of 0 cuts off
            times[k, e] = times[k - 1, e] + 1
        ratio[0, e] = bend[0, e] = bend[last, e] = 0
    for k in range(last):
        for e in range(lanes):
            gap[k, e] = times[k + 1, e] - times[k, e]
            per_gap[k, e] = 1 / gap[k, e]
    for k in range(last - 1):  # the tridiagonal systems are the same for every channel
        for e in range(lanes):
            pivot = 2 * (gap[k, e] + gap[k + 1, e]) - gap[k, e] * ratio[k, e]
            per_pivot[k + 1, e] = inverse = (k + 2 < n_knots[e]) / pivot
            ratio[k + 1, e] = gap[k + 1, e] * inverse
    for channel in range(x.shape[0]):
        for k in range(last + 1):
            for e in range(lanes):
                value[k, e] = x[channel, np.uint64(max(0, end - abs(end - abs(times[k, e]))))]
        for k in range(last - 1):
            for e in range(lanes):
                before = (value[k + 1, e] - value[k, e]) * per_gap[k, e]
                after = (value[k + 2, e] - value[k + 1, e]) * per_gap[k + 1, e]
                bend[k + 1, e] = (after - before - gap[k, e] * bend[k, e]) * per_pivot[k + 1, e]
        for back in range(last):
            j = np.uint64(last - 1 - back)
            for e in range(lanes):
                later = bend[j + _ONE, e]
                bend[j, e] = here = bend[j, e] - ratio[j, e] * later
                cubic[j, e] = (later - here) * per_gap[j, e]
        for e in range(lanes):
            j = np.uint64(0)
            for anchor in range(anchors.shape[1]):
                start = anchor * _ANCHOR_EVERY
                while times[j + _ONE, e] <= start:
                    j += _ONE
                u, c3, c2 = start - times[j, e], cubic[j, e], 3 * bend[j, e]
                slope = (value[j + _ONE, e] - value[j, e]) * per_gap[j, e]
                c1 = slope - gap[j, e] * (2 * bend[j, e] + bend[j + _ONE, e])
                anchors[channel, anchor, 0] += value[j, e] + u * (c1 + u * (c2 + u * c3))
                anchors[channel, anchor, 1] += c1 + u * (2 * c2 + 3 * u * c3)
                anchors[channel, anchor, 2] += c2 + 3 * u * c3
                anchors[channel, anchor, 3] += c3
                stop = min(start + _ANCHOR_EVERY, end)
                while times[j + _ONE, e] < stop:
                    j += _ONE
                    kinks[channel, np.uint64(times[j, e])] += cubic[j, e] - cubic[j - _ONE, e]


@kernel
def _subtract_splines(kinks: Array, anchors: Array, share: float, x: Array) -> None:
    """Subtract `share` of the summed splines from `x`, stepping from each anchor, and clear the sum."""
    for channel in range(x.shape[0]):
        for anchor in range(anchors.shape[1]):
            c0, c1, c2, c3 = anchors[channel, anchor]
            start = anchor * _ANCHOR_EVERY
            for t in range(np.uint64(start), np.uint64(min(start + _ANCHOR_EVERY, x.shape[1]))):
                x[channel, t] -= share * c0
                c3 += kinks[channel, t]
                c0, c1, c2 = c0 + c1 + c2 + c3, c1 + 2 * c2 + 3 * c3, c2 + 3 * c3
    kinks[:] = 0
    anchors[:] = 0
