"""Sample entropy, and its multiscale form."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.dsp.plain_input import checked_count, checked_signal
from rtbci.dsp.simd import count_bits, lane, load, repeat, store

_ONE = np.uint64(1)
_WORDS = 4  # of 64 bits, worked on at once
_BUCKETS = 3  # a sample
_CROWDED = 64  # samples in the average sample's bucket


def sample_entropy(x: ArrayLike, order: int = 2, tolerance: float | None = None) -> float:
    """ln(B / A). B counts the pairs of stretches of `order` samples that differ by less than `tolerance` at
    every sample, and A those that still do one sample later (Richman and Moorman).

    Every pair is counted, about 250 at once, so the time grows as n_times squared.

    Parameters
    ----------
    x : array_like, shape (n_times,)
        From `order` + 2 to a million finite samples in any unit, such as microvolts.
    order : int
        The length of a stretch in samples, 1 to 16.
    tolerance : float, optional
        In the unit of `x`. By default, 0.2 of its standard deviation.

    Returns
    -------
    float
        In nats, and always finite: 0 for a flat signal, and the bound ln(number of pairs) when A is 0.
    """
    return float(multiscale_entropy(x, 1, order, tolerance)[0])


def multiscale_entropy(
    x: ArrayLike, scales: int = 5, order: int = 2, tolerance: float | None = None
) -> Array:
    """The sample entropy of the means of 1, 2, ... `scales` samples, all with one tolerance (Costa et al.).

    Parameters
    ----------
    x : array_like, shape (n_times,)
        From `scales` * (`order` + 2) to a million finite samples in any unit, such as microvolts.
    scales : int
        The most samples in a mean, 1 to 1000. Samples left over are dropped from the start.
    order : int
        The length of a stretch in means, 1 to 16.
    tolerance : float, optional
        In the unit of `x`. By default, 0.2 of its standard deviation.

    Returns
    -------
    ndarray, shape (scales,)
        In nats, and always finite, as for `sample_entropy`.
    """
    scales, order = checked_count("scales", scales, 1, 1000), checked_count("order", order, 1, 16)
    signal = checked_signal(x, ("n_times",), scales * (order + 2))
    if tolerance is None:
        tolerance = 0.2 * _deviation(signal)
    elif not 0 < tolerance < math.inf:
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}")
    return entropies(signal[None], np.array([tolerance], np.float64), scales, order)[0]


@kernel
def _deviation(x: Array) -> float:
    """numpy's own would take a quarter as long as the entropy of 1000 samples."""
    mean = squares = 0.0
    for t in range(len(x)):
        mean += x[t]
    mean /= len(x)
    for t in range(len(x)):
        squares += (x[t] - mean) ** 2
    return math.sqrt(squares / len(x))


@kernel
def entropies(rows: Array, tolerances: Array, scales: int, order: int) -> Array:
    """(n_rows, scales), from contiguous float64 (n_rows, n_times) and (n_rows,)."""
    n_rows, n_times = rows.shape
    out, values = np.zeros((n_rows, scales)), np.zeros((2, n_times + 1))
    places, ends = np.zeros((4, n_times + 1), np.uint32), np.zeros(_BUCKETS * n_times, np.uint32)
    coarse, ascending, words = values[0], values[1], np.zeros((3, n_times + 1, _WORDS), np.uint64)
    by_value, rank, low, high = places[0], places[1], places[2], places[3]
    for row in range(n_rows):
        for scale in range(1, scales + 1 if tolerances[row] > 0 else 0):
            n, spare = divmod(n_times, scale)  # the newest samples matter most
            for t in range(n):
                coarse[t] = rows[row, np.uint64(spare + t * scale)]
            for offset in range(spare + 1, spare + scale):
                for t in range(n):
                    coarse[t] += rows[row, np.uint64(offset + t * scale)]
            for t in range(n if scale > 1 else 0):
                coarse[t] /= scale
            if _sort(coarse, n, ascending, by_value, rank, ends):
                for k in range(n):
                    rank[by_value[k]] = k
                _neighbour_ranks(ascending[: n + 1], tolerances[row], low, high)
                out[row, scale - 1] = _sample_entropy(rank, low, high, n, order, words)
    return out


@kernel
def _sort(x: Array, n: int, ascending: Array, by_value: Array, bucket: Array, ends: Array) -> bool:
    """Write the first n values in order, then infinity, and their places. False if they are all equal.

    Dealing them into equal buckets leaves few out of order, and insertion mends that. Where an outlier
    has crowded the others together, insertion starts with wide gaps, as in Shell's sort.
    """
    least, most, n_buckets = x[0], x[0], _BUCKETS * n
    for t in range(n):
        least, most = min(least, x[t]), max(most, x[t])
    if not most > least:
        return False
    per_unit, crowding, total = (n_buckets - 1) / (most - least), 0, 0
    for k in range(n_buckets):
        ends[k] = 0
    for t in range(n):
        place = (x[t] - least) * per_unit
        bucket[t] = np.int32(place if place < n_buckets else 0.0)
        crowding += 2 * ends[bucket[t]]
        ends[bucket[t]] += 1
    for k in range(n_buckets):
        total += ends[k]
        ends[k] = total
    for t in range(n):
        ends[bucket[t]] = slot = np.uint32(ends[bucket[t]] - 1)
        ascending[slot], by_value[slot] = x[t], t
    gap = np.uint64(n // 3 | 1 if crowding > _CROWDED * n else 1)
    while gap:
        for k in range(gap, np.uint64(n)):
            value, sample, j = ascending[k], by_value[k], k
            while j >= gap and ascending[j - gap] > value:
                ascending[j], by_value[j] = ascending[j - gap], by_value[j - gap]
                j -= gap  # type: ignore[assignment]
            ascending[j], by_value[j] = value, sample
        gap = np.uint64(int(gap / 2.3) | 1 if gap > 1 else 0)
    ascending[n] = np.inf
    return True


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
def _sample_entropy(rank: Array, low: Array, high: Array, n: int, order: int, words: Array) -> float:
    """Compares one stretch with a block of others at once, in a time that does not depend on the signal.

    Each bit of near[i] says that sample i is near one sample of the block. The samples near one are
    neighbours in sorted order, so near[i] is the difference of two running unions. Stretches match where
    near[i], near[i + 1] >> 1, ... all have a bit. A block meets the stretches before it, and itself both ways
    round.
    """
    starts, width, bits, union, near = n - order, 64 - order, words[0], words[1], words[2]
    zero, shorter, longer = repeat(np.uint64(0), _WORDS), -starts, -starts  # each stretch matches itself
    for end in range(starts, 0, -width * _WORDS):
        first = max(0, end - width * _WORDS)
        for word in range(_WORDS):
            own = first + word * width
            near[n, word] = (_ONE << np.uint64(max(0, min(width, end - own)))) - _ONE
            for j in range(own, min(own + 64, n)):
                bits[rank[np.uint64(j)], word] = _ONE << np.uint64(j - own)
        running, allowed = zero, load(near, n * _WORDS, _WORDS)
        for k in range(0, n * _WORDS, _WORDS):
            running ^= load(bits, k, _WORDS)
            store(union, k + _WORDS, running)
        for j in range(first, min(first + (_WORDS - 1) * width + 64, n)):
            store(bits, rank[np.uint64(j)] * _WORDS, zero)
        for i in range(end + order):
            above, below = high[rank[i]] * _WORDS, low[rank[i]] * _WORDS
            store(near, i * _WORDS, load(union, above, _WORDS) ^ load(union, below, _WORDS))
        for begin, stop, times in ((0, first, 2), (first, end, 1)):
            matches = further = zero
            for at in range(begin * _WORDS, stop * _WORDS, _WORDS):
                match = load(near, at, _WORDS) & allowed
                if order == 2:  # the usual one, unrolled
                    match &= load(near, at + _WORDS, _WORDS) >> 1
                else:
                    for shift in range(1, order):
                        match &= load(near, at + shift * _WORDS, _WORDS) >> shift
                matches += count_bits(match)
                further += count_bits(match & load(near, at + order * _WORDS, _WORDS) >> order)
            for word in range(_WORDS):
                shorter += times * np.int64(lane(matches, word))  # type: ignore[assignment]
                longer += times * np.int64(lane(further, word))  # type: ignore[assignment]
    return math.log(shorter / longer) if longer else math.log(starts * (starts - 1) / 2)
