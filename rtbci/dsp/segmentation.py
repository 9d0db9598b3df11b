"""Adaptive segmentation: where an autoregressive model of a signal last changed."""

import math

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel

_NOISE_FLOOR = 1e-9  # of a stretch's power, so that a pure tone is not predicted perfectly
_SILENCE = 1e-12  # square microvolts


@kernel
def last_changes(windows: Array, starts: Array, order: int, penalty: float) -> Array:
    """For each of float64 (n_windows, n_channels, n_times), the index in `starts` of its newest segment.

    `starts` are the samples at which a segment may begin, rising from 0. This is Appel and Brandt's
    generalised likelihood ratio. A stretch of n samples that a model of this `order` predicts with the
    variance v costs n ln v. A cut saves the cost of the whole less that of both parts. Each channel's saving
    counts as far as it exceeds `penalty` (order + 1) ln n, so that 1 is the Bayesian information criterion.
    The best cut is made, and the newer part is searched again, until no cut saves anything. Nothing outside
    the window is read.
    """
    n_windows, n_channels, n_times = windows.shape
    found = np.zeros(n_windows, np.int64)
    sums, work = np.zeros((n_channels, order + 1, n_times + 1)), np.empty((3, order + 1, order + 1))
    for window in range(n_windows):
        for channel in range(n_channels):
            x = windows[window, channel]
            for lag in range(order + 1):
                total = 0.0
                for t in range(n_times - lag):
                    total += x[t] * x[t + lag]
                    sums[channel, lag, t + 1] = total
        first = -1
        while first < found[window]:
            first, best = found[window], 0.0
            price = penalty * (order + 1) * math.log(n_times - starts[first])
            for cut in range(first + 1, len(starts)):
                saving = 0.0
                if min(starts[cut] - starts[first], n_times - starts[cut]) >= 4 * (order + 1):
                    for channel in range(n_channels):
                        saving += max(0.0, _saving(sums[channel], starts[first], starts[cut], work) - price)
                if saving > best:
                    found[window], best = cut, saving
    return found


@kernel
def _saving(sums: Array, first: int, cut: int, work: Array) -> float:
    """From sums[lag, t] of x[s] x[s + lag] over s < t. No sample is predicted from across the cut."""
    order, end = len(sums) - 1, sums.shape[1] - 1
    for i in range(order + 1):
        for j in range(i + 1):
            work[0, i, j] = sums[i - j, cut - order + j] - sums[i - j, first + j]
            work[1, i, j] = sums[i - j, end - order + j] - sums[i - j, cut + j]
            work[2, i, j] = work[0, i, j] + work[1, i, j]
    older, newer = cut - first - order, end - cut - order
    return _cost(work[2], older + newer) - _cost(work[0], older) - _cost(work[1], newer)


@kernel
def _cost(products: Array, n: int) -> float:
    """n ln v, by least squares: eliminating the earlier samples leaves the error in the last pivot."""
    floor = _NOISE_FLOOR * products[-1, -1] + _SILENCE * n
    for k in range(len(products) - 1):
        inverse = 1 / (max(products[k, k], 0.0) + floor)
        for i in range(k + 1, len(products)):
            for j in range(k + 1, i + 1):
                products[i, j] -= products[i, k] * products[j, k] * inverse
    return n * math.log((max(products[-1, -1], 0.0) + floor) / n)
