"""Time-domain features from the survey of Rechy-Ramirez and Hu.

Each takes float64 (..., n_times), and gives (...) or (..., n_values). Thresholds are in the unit of `x`.
"""

import numpy as np

from rtbci.common.arrays import Array

TINY = 1e-30


def iemg(x: Array) -> Array:
    """Integrated EMG: sum |x|."""
    return np.abs(x).sum(axis=-1)


def mav(x: Array) -> Array:
    """Mean absolute value."""
    return iemg(x) / x.shape[-1]


def _places(x: Array) -> Array:
    return np.arange(1, x.shape[-1] + 1) / x.shape[-1]


def mmav1(x: Array) -> Array:
    """MAV with weight 1 in the middle half, and 0.5 outside it."""
    return mav(x * np.where(np.abs(_places(x) - 0.5) <= 0.25, 1, 0.5))


def mmav2(x: Array) -> Array:
    """MAV with weight 1 in the middle half, falling in a straight line to 0 at both ends."""
    return mav(x * np.minimum(1, 2 - 4 * np.abs(_places(x) - 0.5)))


def mavs(x: Array) -> Array:
    """MAV slope: the MAV of the later half less that of the earlier."""
    half = x.shape[-1] // 2
    return mav(x[..., half:]) - mav(x[..., :half])


def ssi(x: Array) -> Array:
    """Simple square integral: sum x**2."""
    return np.einsum("...t,...t->...", x, x)


def rms(x: Array) -> Array:
    return np.sqrt(ssi(x) / x.shape[-1])


def wl(x: Array) -> Array:
    """Waveform length: sum |x[t + 1] - x[t]|."""
    return iemg(np.diff(x))


def zc(x: Array, threshold: float) -> Array:
    """Zero crossings by a step of at least `threshold`."""
    return ((x[..., 1:] * x[..., :-1] < 0) & (np.abs(np.diff(x)) >= threshold)).sum(axis=-1)


def ssc(x: Array, threshold: float) -> Array:
    """Slope sign changes: extrema that differ from a neighbour by at least `threshold`."""
    steps = np.diff(x)
    large = np.abs(steps) >= threshold
    return ((steps[..., 1:] * steps[..., :-1] < 0) & (large[..., 1:] | large[..., :-1])).sum(axis=-1)


def wamp(x: Array, threshold: float) -> Array:
    """Willison amplitude: steps larger than `threshold`."""
    return (np.abs(np.diff(x)) > threshold).sum(axis=-1)


def histogram(x: Array, bins: int = 9) -> Array:
    """Counts in equal bins from the least sample to the greatest."""
    above = x - x.min(axis=-1, keepdims=True)
    place = np.minimum(above * bins // (above.max(axis=-1, keepdims=True) + TINY), bins - 1)
    return (place[..., None, :] == np.arange(bins)[:, None]).sum(axis=-1)


def _standard(x: Array) -> Array:
    centred = x - x.mean(axis=-1, keepdims=True)
    return centred / (rms(centred)[..., None] + TINY)


def skewness(x: Array) -> Array:
    z = _standard(x)
    return (z * z * z).mean(axis=-1)


def kurtosis(x: Array) -> Array:
    """In excess of a normal distribution's."""
    return ssi(_standard(x) ** 2) / x.shape[-1] - 3


def autoregression(x: Array, order: int = 4) -> Array:
    """The a of x[t] = sum_i a[i] x[t - 1 - i] + noise, by the Yule-Walker equations."""
    z, n = _standard(x), x.shape[-1]
    lagged = np.stack(
        [np.einsum("...t,...t->...", z[..., k:], z[..., : n - k]) for k in range(order + 1)], -1
    )
    lags = np.arange(order)
    matrix = lagged[..., np.abs(lags - lags[:, None])] + 1e-9 * np.eye(order)
    return np.linalg.solve(matrix, lagged[..., 1:, None])[..., 0]


def cross_correlation(x: Array, y: Array, reach: int) -> Array:
    """Of the normalised R(m) = mean x[t + m] y[t], for |m| <= reach: R(0), the greatest |R|, and its m."""
    n, size = x.shape[-1], 2 * x.shape[-1]
    lags = np.arange(-reach, reach + 1)
    r = np.fft.irfft(np.fft.rfft(_standard(x), size) * np.fft.rfft(_standard(y), size).conj())[..., lags] / n
    return np.stack([r[..., reach], np.abs(r).max(axis=-1), lags[np.abs(r).argmax(axis=-1)]], axis=-1)
