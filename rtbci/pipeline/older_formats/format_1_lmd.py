"""Local mean decomposition in the order of arithmetic that models of format 1 were fitted with.

Later product functions depend on rounding, so the quicker `lmd` would change some of those models' intents.
On 128 samples of white noise, a change in the last bit alters the second function in one window of 20, and
the fourth in half.
"""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel

_SETTLED = 0.01  # mean distance of an envelope from 1, or of one iterate from the last
_RUNAWAY = 1.5  # times the signal's energy; beside a silent stretch the iteration can diverge
_FEWEST_TURNS = 5  # the two ends included


@kernel
def product_functions(rows: Array, functions: int, iterations: int) -> Array:
    """(n_rows, functions, n_times), from float64 (n_rows, n_times). Those that a row lacks are zero."""
    n = rows.shape[1]
    out = np.zeros((rows.shape[0], functions, n))
    rest, wave, envelope = np.empty(n), np.empty(n), np.empty(n)
    local, spare, turns = np.empty((2, n)), np.empty((2, n)), np.empty(n, np.uint32)
    for row in range(rows.shape[0]):
        size = np.abs(rows[row]).max()
        if size < 1e-300:
            continue
        for t in range(n):
            rest[t] = rows[row, t] / size
        for function in range(functions):
            if _find_turns(rest, turns) < _FEWEST_TURNS:
                break
            _demodulate(rest, iterations, wave, envelope, local, spare, turns)
            for t in range(n):
                rest[t] -= wave[t] * envelope[t]
                out[row, function, t] = wave[t] * envelope[t] * size
    return out


@kernel
def _demodulate(
    x: Array, iterations: int, wave: Array, envelope: Array, local: Array, spare: Array, turns: Array
) -> None:
    n, energy = len(x), 0.0
    for t in range(n):
        wave[t], envelope[t] = x[t], 1.0
        energy += x[t] ** 2
    for _ in range(iterations):
        n_turns = _find_turns(wave, turns)
        if n_turns < _FEWEST_TURNS - 1:
            return
        _local_mean_and_magnitude(wave, turns, n_turns, local, spare)
        off_one = moved = new_energy = 0.0
        for t in range(n):
            new_energy += ((wave[t] - local[0, t]) * envelope[t]) ** 2
        if new_energy > _RUNAWAY * energy:
            return
        for t in range(n):
            magnitude = max(local[1, t], 1e-9)
            new = (wave[t] - local[0, t]) / magnitude
            off_one += abs(magnitude - 1)
            moved += abs(new - wave[t])
            wave[t] = new
            envelope[t] *= magnitude
        if min(off_one, moved) <= _SETTLED * n:
            return


@kernel
def _find_turns(x: Array, turns: Array) -> int:
    """Write the places of both ends and of the extrema, and count them. A flat top counts once."""
    turns[0], count, heading = 0, np.uint64(1), 0
    for t in range(len(x) - 1):
        step = int(x[t + 1] > x[t]) - int(x[t + 1] < x[t])
        turns[count] = t
        count += np.uint64(step * heading < 0)
        heading = step if step else heading
    turns[count] = len(x) - 1
    return int(count) + 1


@kernel
def _local_mean_and_magnitude(x: Array, turns: Array, n_turns: int, local: Array, spare: Array) -> None:
    """Smooth by a triangle a third as wide as the longest half wave, until no flat stretch is left."""
    n, longest = len(x), 0
    for k in range(n_turns - 1):
        a, b = x[turns[k]], x[turns[k + 1]]
        spare[0, k], spare[1, k] = (a + b) / 2, abs(a - b) / 2
        longest = max(longest, int(np.int64(turns[k + 1]) - np.int64(turns[k])))
    half_wave = np.uint64(0)
    for t in range(n - 1):  # a sample at an extremum lies between two half waves
        before = half_wave
        half_wave += np.uint64(turns[half_wave + np.uint64(1)] == t)
        local[0, t] = (spare[0, before] + spare[0, half_wave]) / 2
        local[1, t] = (spare[1, before] + spare[1, half_wave]) / 2
    local[0, n - 1], local[1, n - 1] = spare[0, half_wave], spare[1, half_wave]
    half = max(1, longest // 6)
    for _ in range(max(1, (longest + 2 * half - 3) // (2 * half))):
        _moving_average(local, half // 2, half - half // 2, spare)
        _moving_average(spare, half - half // 2, half // 2, local)


@kernel
def _moving_average(x: Array, back: int, ahead: int, out: Array) -> None:
    """Of both rows of `x`, which keep their end values beyond their ends."""
    n, share = x.shape[1], 1 / (back + ahead + 1)
    first, second = x[0, 0] * (back + 1), x[1, 0] * (back + 1)
    for t in range(ahead):
        first += x[0, t]
        second += x[1, t]
    for t in range(n):
        enters, leaves = np.uint64(min(t + ahead, n - 1)), np.uint64(max(t - back - 1, 0))
        first += x[0, enters] - x[0, leaves]
        second += x[1, enters] - x[1, leaves]
        out[0, t], out[1, t] = first * share, second * share
