"""Local mean decomposition, as used by Xie et al."""

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.arrays import Array
from rtbci.dsp.extrema import PADDING, mark_extrema
from rtbci.dsp.jit import kernel
from rtbci.dsp.plain_input import checked_count, checked_signal
from rtbci.dsp.simd import alternate, load, lowest_bit, store

_SETTLED = 0.01  # mean distance of an envelope from 1, or of one iterate from the last
_RUNAWAY = 1.5  # times the signal's energy; beside a silent stretch the iteration can diverge
_FEWEST_EXTREMA = 3


def lmd(x: ArrayLike, functions: int = 5, iterations: int = 8) -> Array:
    """Split (n_times,) into product functions, the fastest first, and a residue. The rows sum to `x`.

    A product function is an envelope times a frequency-modulated wave of amplitude 1. Between
    neighbouring extrema a and b, the local mean is (a + b) / 2 and the local magnitude |a - b| / 2.
    Both are smoothed, and s <- (s - mean) / magnitude is repeated until the magnitude is 1, at most
    `iterations` times.

    The time is linear in n_times. Later product functions are sensitive to rounding, since a flat stretch can
    gain or lose an extremum.

    Parameters
    ----------
    x : array_like, shape (n_times,)
        From 4 to a million finite samples in any unit, such as microvolts.
    functions : int
        The most product functions to take, 1 to 32.
    iterations : int
        The most rounds for each, 1 to 1000.

    Returns
    -------
    ndarray, shape (n_functions + 1, n_times)
        In the unit of `x`. The residue is last.
    """
    signal = checked_signal(x, ("n_times",), 4)
    functions = checked_count("functions", functions, 1, 32)
    found = product_functions(signal[None], functions, checked_count("iterations", iterations, 1, 1000))[0]
    found = found[found.any(axis=1)]
    return np.vstack([found, signal - found.sum(axis=0)])


@kernel
def product_functions(rows: Array, functions: int, iterations: int) -> Array:
    """(n_rows, functions, n_times), from float64 (n_rows, n_times). Those that a row lacks are zero."""
    n = rows.shape[1]
    out, rest = np.zeros((rows.shape[0], functions, n)), np.zeros(n)
    waves, envelopes = np.zeros((2, n + PADDING)), np.zeros((2, n))
    local = np.zeros((3, n + 2 * (n // 6 + PADDING), 2))  # with room at both ends for a moving average
    marks = np.zeros((2, n // 64 + 1), np.uint64)
    for row in range(rows.shape[0]):
        size = 0.0
        for t in range(n):
            size = max(size, abs(rows[row, t]))
        if size < 1e-300:
            continue
        for t in range(n):
            rest[t] = rows[row, t] / size
        for function in range(functions):
            found = _demodulate(rest, iterations, waves, envelopes, local, marks)
            if found < 0:
                break
            for t in range(n):
                product = waves[found, t] * envelopes[found, t]
                rest[t] -= product
                out[row, function, t] = product * size
    return out


@kernel
def _demodulate(x: Array, iterations: int, waves: Array, envelopes: Array, local: Array, marks: Array) -> int:
    """The row of `waves` and `envelopes` that holds the product function of `x`, or -1 if it has none."""
    n, energy, now = len(x), 0.0, 0
    for t in range(n):
        waves[0, t], envelopes[0, t] = x[t], 1.0
        energy += x[t] ** 2
    for iteration in range(iterations):
        wave, envelope, new_wave, new_envelope = (
            waves[now],
            envelopes[now],
            waves[1 - now],
            envelopes[1 - now],
        )
        if mark_extrema(wave, n, marks) < _FEWEST_EXTREMA - (iteration > 0):
            return now if iteration else -1
        smooth = local.reshape(-1)[_local_mean_and_magnitude(wave, n, marks, local) :]
        off_one = moved = new_energy = 0.0
        for t in range(n):
            centred, magnitude = wave[t] - smooth[2 * t], max(smooth[2 * t + 1], 1e-9)
            new = centred / magnitude
            new_energy += (centred * envelope[t]) ** 2
            off_one += abs(magnitude - 1)
            moved += abs(new - wave[t])
            new_wave[t], new_envelope[t] = new, envelope[t] * magnitude
        if new_energy > _RUNAWAY * energy:
            break
        now = 1 - now
        if min(off_one, moved) <= _SETTLED * n:
            break
    return now


@kernel
def _local_mean_and_magnitude(x: Array, n: int, marks: Array, local: Array) -> int:
    """Write them by turns into `local`, and return the element at which they begin.

    They are smoothed by a triangle a third as wide as the longest half wave, until no flat stretch is left.
    """
    here, start, longest, before = local.shape[1] - n, 0, 0, alternate(0.0, 0.0, 2)
    for word in range(marks.shape[1]):
        bits = marks[0, word] | marks[1, word]
        if word == (n - 1) // 64:
            bits |= np.uint64(1) << np.uint64((n - 1) % 64)
        while bits:
            end, bits = 64 * word + lowest_bit(bits), bits & (bits - np.uint64(1))
            a, b, at = x[np.uint64(start)], x[np.uint64(end)], here + 2 * start + 2
            mean, magnitude, longest = (a + b) / 2, abs(a - b) / 2, max(longest, end - start)
            while True:  # what this writes too far is written over by the next half wave
                store(local, at, alternate(mean, magnitude, 8))
                at += 8
                if at > here + 2 * end:
                    break
            both = alternate(mean, magnitude, 2)  # a sample at an extremum lies between two half waves
            store(local, here + 2 * start, (before + both) * 0.5 if start else both)
            start, before = end, both
    half, there, spare = max(1, longest // 6), here + local[0].size, here + 2 * local[0].size
    for _ in range(max(1, (longest + 2 * half - 3) // (2 * half))):
        if half == 1:
            _smallest_triangle(local, here, there, n)
        else:
            _triangle(local, here, there, spare, n, half // 2, half - half // 2)
        here, there = there, here
    return here


@kernel
def _smallest_triangle(pairs: Array, source: int, target: int, n: int) -> None:
    """`_triangle` with `back` 0 and `ahead` 1, which needs no running sums."""
    store(pairs, source - 2, load(pairs, source + 2, 2))
    store(pairs, source + 2 * n, load(pairs, source + 2 * n - 2, 2))
    for at in range(source, source + 2 * n, 8):
        total = load(pairs, at - 2, 8) + load(pairs, at + 2, 8) + load(pairs, at, 8) * 2
        store(pairs, at + target - source, total * 0.25)


@kernel
def _triangle(pairs: Array, source: int, target: int, sums: int, n: int, back: int, ahead: int) -> None:
    """A moving average of n pairs from `back` to `ahead`, and in the same pass a second, the other way round.

    Each takes its input to keep its end values beyond its ends. `sums` is where the first one's are kept.
    """
    head, tail, width = load(pairs, source, 2), load(pairs, source + 2 * n - 2, 2), back + ahead + 1
    first, share = head * (back + 1), 1 / width**2
    for t in range(ahead):
        store(pairs, source - 2 * t - 2, head)
        store(pairs, source + 2 * (n + t), tail)
        first += load(pairs, source + 2 * t, 2)
    store(pairs, source - 2 * back - 2, head)
    earliest = first + (load(pairs, source + 2 * ahead, 2) - head)
    second = earliest * width
    for t in range(width):
        store(pairs, sums - 2 * t - 2, earliest)
    for at in range(0, 2 * n, 2):
        first += load(pairs, source + at + 2 * ahead, 2) - load(pairs, source + at - 2 * back - 2, 2)
        store(pairs, sums + at, first)
        second += first - load(pairs, sums + at - 2 * width, 2)
        store(pairs, target + at - 2 * back, second * share)
    for at in range(2 * n, 2 * (n + back), 2):
        second += first - load(pairs, sums + at - 2 * width, 2)
        store(pairs, target + at - 2 * back, second * share)
