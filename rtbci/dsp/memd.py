"""Multivariate empirical mode decomposition, as used by Xu et al."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.dsp.plain_input import checked_count, checked_signal

MOST_CHANNELS = 64
_ANCHOR_EVERY = 128  # samples; rounding grows with the cube of this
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
    rest, kinks = np.empty((n_channels, n)), np.zeros((n_channels, n))
    anchors = np.zeros((n_channels, (n - 1) // _ANCHOR_EVERY + 1, 4))
    projection, extrema = np.empty(n), np.empty((2, n), np.uint32)
    times, sources, work = np.empty(n + 6), np.empty(n + 6, np.uint32), np.empty((7, n + 6))
    for window in range(n_windows):
        _copy(windows[window], rest)
        negligible = 1e-9 * np.abs(rest).max()
        for index in range(modes):
            mode = out[window, index]
            if np.abs(rest).max() <= negligible:
                break
            _copy(rest, mode)
            done = 0
            while done < sifts:
                n_envelopes = 0
                for direction in range(directions.shape[0]):
                    _project(mode, directions[direction], projection)
                    n_maxima, n_minima = _find_extrema(projection, extrema)
                    if n_maxima + n_minima < 3:
                        continue
                    for side, count in enumerate((n_maxima, n_minima)):
                        n_knots = _place_knots(projection, 1 - 2 * side, extrema[side], count, times, sources)
                        _add_spline(mode, times, sources, n_knots, work, kinks, anchors)
                    n_envelopes += 2
                if not n_envelopes:
                    break
                _subtract_splines(kinks, anchors, 1 / n_envelopes, mode)
                done += 1
            if not done:
                mode[:] = 0
                break
            for channel in range(n_channels):
                for t in range(n):
                    rest[channel, t] -= mode[channel, t]
    return out


@kernel
def _copy(source: Array, target: Array) -> None:
    for channel in range(source.shape[0]):
        for t in range(source.shape[1]):
            target[channel, t] = source[channel, t]


@kernel
def _project(x: Array, direction: Array, out: Array) -> None:
    out[:] = 0
    for channel in range(x.shape[0]):
        weight = direction[channel]
        for t in range(x.shape[1]):
            out[t] += weight * x[channel, t]


@kernel
def _find_extrema(x: Array, out: Array) -> tuple[int, int]:
    """Write the places of the maxima in out[0] and of the minima in out[1]. A flat top counts once."""
    n_maxima = n_minima = np.uint64(0)
    rising = falling = np.uint64(0)
    for t in range(len(x) - 1):
        up, down = np.uint64(x[t + 1] > x[t]), np.uint64(x[t + 1] < x[t])
        out[0, n_maxima] = out[1, n_minima] = t
        n_maxima += rising & down
        n_minima += falling & up
        rising, falling = up | (rising & ~down), down | (falling & ~up)
    return int(n_maxima), int(n_minima)


@kernel
def _place_knots(x: Array, sign: int, extrema: Array, count: int, times: Array, sources: Array) -> int:
    """The knots' times, and the samples that give their values: the extrema, with two mirrored in each end.

    An end that sticks out beyond the extremum next to it is a knot too.
    """
    last, k = len(x) - 1, 0
    for i in range(min(2, count) - 1, -1, -1):
        times[k], sources[k] = -float(extrema[i]), extrema[i]
        k += 1
    if sign * x[0] > sign * x[extrema[0]]:
        times[k], sources[k] = 0, 0
        k += 1
    for i in range(count):
        times[np.uint64(k + i)] = sources[np.uint64(k + i)] = extrema[i]
    k += count
    if sign * x[last] > sign * x[extrema[count - 1]]:
        times[k], sources[k] = last, last
        k += 1
    for i in range(count - 1, max(count - 3, -1), -1):
        times[k], sources[k] = 2.0 * last - extrema[i], extrema[i]
        k += 1
    return k


@kernel
def _add_spline(
    x: Array, times: Array, sources: Array, n_knots: int, work: Array, kinks: Array, anchors: Array
) -> None:
    """Add each channel's natural cubic spline to a sum of splines, without evaluating it.

    A cubic spline is fixed by its Taylor coefficients at one sample (`anchors`) and by the jumps of the
    cubic coefficient at its knots (`kinks`). Both add up, so a spline costs its knots, not its samples.
    """
    gap, per_gap, per_pivot, ratio, slope, bend, cubic = 0, 1, 2, 3, 4, 5, 6  # rows of `work`
    last, n = np.uint64(n_knots - 1), x.shape[1]
    for k in range(last):
        work[gap, k] = times[k + _ONE] - times[k]
        work[per_gap, k] = 1 / work[gap, k]
    carried = 0.0
    for k in range(_ONE, last):  # the tridiagonal system is the same for every channel
        work[per_pivot, k] = 1 / (2 * (work[gap, k - _ONE] + work[gap, k]) - work[gap, k - _ONE] * carried)
        work[ratio, k] = carried = work[gap, k] * work[per_pivot, k]
    for channel in range(x.shape[0]):
        # `bend` is a sixth of the second derivative.
        work[slope, 0] = before = (x[channel, sources[1]] - x[channel, sources[0]]) * work[per_gap, 0]
        work[bend, 0] = work[bend, last] = work[ratio, 0] = carried = 0.0
        for k in range(_ONE, last):
            after = (x[channel, sources[k + _ONE]] - x[channel, sources[k]]) * work[per_gap, k]
            carried = (after - before - work[gap, k - _ONE] * carried) * work[per_pivot, k]
            work[slope, k], work[bend, k], before = after, carried, after
        later = work[cubic, last] = 0.0
        for back in range(_ONE, last + _ONE):
            k = last - back
            work[bend, k] = here = work[bend, k] - work[ratio, k] * later
            work[cubic, k], later = (later - here) * work[per_gap, k], here
        for k in range(_ONE, last):
            if 0 < times[k] < n:
                kinks[channel, sources[k]] += work[cubic, k] - work[cubic, k - _ONE]
        k = np.uint64(0)
        for anchor in range(anchors.shape[1]):
            while times[k + _ONE] <= anchor * _ANCHOR_EVERY:
                k += _ONE
            u, c3, c2 = anchor * _ANCHOR_EVERY - times[k], work[cubic, k], 3 * work[bend, k]
            c1 = work[slope, k] - work[gap, k] * (2 * work[bend, k] + work[bend, k + _ONE])
            anchors[channel, anchor, 0] += x[channel, sources[k]] + u * (c1 + u * (c2 + u * c3))
            anchors[channel, anchor, 1] += c1 + u * (2 * c2 + 3 * u * c3)
            anchors[channel, anchor, 2] += c2 + 3 * u * c3
            anchors[channel, anchor, 3] += c3


@kernel
def _subtract_splines(kinks: Array, anchors: Array, share: float, x: Array) -> None:
    """Subtract `share` of the summed splines from `x`, stepping from each anchor, and clear the sum."""
    for channel in range(x.shape[0]):
        for anchor in range(anchors.shape[1]):
            c0, c1, c2, c3 = anchors[channel, anchor]
            start = anchor * _ANCHOR_EVERY
            kinks[channel, start] = 0  # the anchor already holds it
            for t in range(np.uint64(start), np.uint64(min(start + _ANCHOR_EVERY, x.shape[1]))):
                x[channel, t] -= share * c0
                c3 += kinks[channel, t]
                c0, c1, c2 = c0 + c1 + c2 + c3, c1 + 2 * c2 + 3 * c3, c2 + 3 * c3
    kinks[:] = 0
    anchors[:] = 0
