"""Sample entropy, and its multiscale form."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.dsp.plain_input import checked_count, checked_signal

_ONE = np.uint64(1)


def sample_entropy(x: ArrayLike, order: int = 2, tolerance: float | None = None) -> float:
    """ln(B / A) of (n_times,). B counts the pairs of stretches of `order` samples that differ by less
    than `tolerance` at every sample, and A those that still do one sample later.

    `tolerance` is in the unit of `x`, by default 0.2 of its standard deviation. The result is always
    finite: 0 for a flat signal, and the bound ln(number of pairs) when A is 0.
    """
    return float(multiscale_entropy(x, 1, order, tolerance)[0])


def multiscale_entropy(
    x: ArrayLike, scales: int = 5, order: int = 2, tolerance: float | None = None
) -> Array:
    """(scales,): the sample entropy of the means of 1, 2, ... `scales` samples, all with one tolerance."""
    scales, order = checked_count("scales", scales, 1, 1000), checked_count("order", order, 1, 16)
    signal = checked_signal(x, ("n_times",), scales * (order + 2))
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}")
    radius = 0.2 * signal.std() if tolerance is None else tolerance
    return entropies(signal[None], np.array([radius], np.float64), scales, order)[0]


def entropies(rows: Array, tolerances: Array, scales: int, order: int) -> Array:
    """(n_rows, scales), from contiguous float64 (n_rows, n_times) and (n_rows,)."""
    out = np.empty((scales, len(rows)))
    for scale in range(1, scales + 1):
        coarse = _coarse_grain(rows, scale)
        _sample_entropies(coarse, np.argsort(coarse), tolerances, order, out[scale - 1])
    return out.T


@kernel
def _coarse_grain(rows: Array, scale: int) -> Array:
    """Samples left over are dropped from the start, since the newest matter most."""
    n, spare = divmod(rows.shape[1], scale)
    out = np.zeros((rows.shape[0], n))
    for row in range(rows.shape[0]):
        for offset in range(spare, spare + scale):
            for t in range(n):
                out[row, t] += rows[row, np.uint64(t * scale + offset)]
        for t in range(n):
            out[row, t] /= scale
    return out


@kernel
def _count_bits(word: np.uint64) -> np.uint64:
    """The compiler knows this idiom, and makes it one instruction."""
    word -= (word >> _ONE) & np.uint64(0x5555555555555555)
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)


@kernel
def _neighbour_ranks(ascending: Array, tolerance: float, low: Array, high: Array) -> None:
    """The values near the one of rank k have the ranks from low[k] up to, but without, high[k].

    `ascending` ends with an extra infinity. The loop is a merge with no branch to mispredict.
    """
    n = np.uint64(len(ascending) - 1)
    k = ahead = np.uint64(0)
    while k < n:
        near = np.uint64(ascending[ahead] - ascending[k] < tolerance)
        high[k] = ahead
        low[ahead] = k
        ahead += near
        k += _ONE - near


@kernel
def _sample_entropies(rows: Array, by_value: Array, tolerances: Array, order: int, out: Array) -> None:
    """Compares one stretch with about 60 others at once, in a time that does not depend on the signal.

    Bit j of near[i] says that sample i is near sample `first + j`. The samples near one are neighbours
    in sorted order, so near[i] is the difference of two running unions. Stretches match where near[i],
    near[i + 1] >> 1, ... all have a bit.
    """
    n = rows.shape[1]
    starts, width = n - order, 64 - order
    ascending = np.full(n + 1, np.inf)
    rank, low, high = np.empty(n, np.uint32), np.empty(n + 1, np.uint32), np.empty(n, np.uint32)
    bits, union = np.zeros(n, np.uint64), np.zeros(n + 1, np.uint64)
    near, match = np.empty(n, np.uint64), np.empty(n, np.uint64)
    for row in range(rows.shape[0]):
        for k in range(n):
            t = np.uint64(by_value[row, k])
            ascending[k], rank[t] = rows[row, t], k
        if ascending[0] == ascending[n - 1] or not tolerances[row] > 0:
            out[row] = 0.0
            continue
        _neighbour_ranks(ascending, tolerances[row], low, high)
        shorter = longer = np.uint64(0)
        for first in range(0, starts, width):
            last, used = min(first + 64, n), min(width, starts - first)
            for j in range(first, last):
                bits[rank[j]] = _ONE << np.uint64(j - first)
            running = np.uint64(0)
            for k in range(n):
                running |= bits[k]
                union[k + 1] = running
            for j in range(first, last):
                bits[rank[j]] = 0
            for i in range(first + used + order):
                near[i] = union[high[rank[i]]] ^ union[low[rank[i]]]
            allowed = (_ONE << np.uint64(used)) - _ONE
            for i in range(first):
                match[i] = near[i] & allowed
            for j in range(used):  # each pair once: only stretches that start later
                match[first + j] = near[first + j] & allowed & ~((np.uint64(2) << np.uint64(j)) - _ONE)
            count = np.uint64(first + used)
            for shift in range(_ONE, np.uint64(order)):
                for i in range(count):
                    match[i] &= near[i + shift] >> shift
            beyond = np.uint64(order)
            for i in range(count):
                shorter += _count_bits(match[i])
                longer += _count_bits(match[i] & (near[i + beyond] >> beyond))
        out[row] = math.log(shorter / longer) if longer else math.log(starts * (starts - 1) / 2)
