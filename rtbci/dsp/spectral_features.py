"""Frequency and time-frequency features from the survey of Rechy-Ramirez and Hu, along the last axis."""

from functools import cache

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.time_features import TINY, ssi

# Daubechies' orthogonal wavelet with four vanishing moments (db4). PyWavelets is not needed for 8 numbers.
_LOW_PASS = np.array([
    0.2303778133088965, 0.7148465705529157, 0.6308807679298589, -0.027983769416859854,
    -0.18703481171909309, 0.030841381835560764, 0.0328830116668852, -0.010597401785069032,
])  # fmt: skip
_FILTERS = np.column_stack([_LOW_PASS, _LOW_PASS[::-1] * (-1) ** np.arange(8)])


@cache
def _hann(n_times: int) -> Array:
    return np.hanning(n_times + 1)[:-1]


def periodogram(x: Array, rate_hz: float) -> tuple[Array, Array]:
    """Frequencies, and the one-sided power density under a Hann window.

    It equals `scipy.signal.periodogram`, which the daemon does not import, so as to start sooner.
    """
    n_times, taper = x.shape[-1], _hann(x.shape[-1])
    density = np.abs(np.fft.rfft(x * taper)) ** 2 / (rate_hz * ssi(taper))
    density[..., 1 : (n_times + 1) // 2] *= 2
    return np.arange(density.shape[-1]) * rate_hz / n_times, density


def mean_frequency(frequencies_hz: Array, spectrum: Array) -> Array:
    """The spectrum's centre of mass. The modified form takes amplitudes in place of powers."""
    return spectrum @ frequencies_hz / (spectrum.sum(axis=-1) + TINY)


def median_frequency(frequencies_hz: Array, spectrum: Array) -> Array:
    """The first frequency at or below which half of the spectrum lies."""
    below = spectrum.cumsum(axis=-1)
    return frequencies_hz[(below >= below[..., -1:] / 2).argmax(axis=-1)]


def band_powers(frequencies_hz: Array, density: Array, edges_hz: Array) -> Array:
    """The power between neighbouring edges. A bin that straddles an edge is shared by the two bands."""
    half_bin_hz = frequencies_hz[1] / 2
    reached = np.clip(edges_hz, frequencies_hz[:, None] - half_bin_hz, frequencies_hz[:, None] + half_bin_hz)
    return density @ np.diff(reached)


def stft_powers(x: Array, rate_hz: float, edges_hz: Array) -> Array:
    """The band powers of three half-overlapping frames, each half of `x` long, the earliest first."""
    half = x.shape[-1] // 2
    frames = np.stack([x[..., start : start + half] for start in (0, half // 2, x.shape[-1] - half)], axis=-2)
    return band_powers(*periodogram(frames, rate_hz), edges_hz).reshape(*x.shape[:-1], -1)


def _halve(x: Array) -> Array:
    """One periodic wavelet step: (..., n) to the approximation and the detail, (..., 2, n / 2)."""
    n = x.shape[-1]
    return (x[..., (np.arange(0, n, 2)[:, None] + np.arange(-3, 5)) % n] @ _FILTERS).swapaxes(-1, -2)


def wavelet_energies(x: Array, levels: int = 4) -> Array:
    """Of the db4 approximation and details, the slowest first. The oldest samples left over are dropped."""
    approximation, energies = x[..., x.shape[-1] % 2**levels :], []
    for _ in range(levels):
        approximation, detail = np.moveaxis(_halve(approximation), -2, 0)
        energies.append(ssi(detail))
    return np.stack([ssi(approximation), *reversed(energies)], axis=-1)


def wavelet_packet_energies(x: Array, levels: int = 3) -> Array:
    """Of the 2**levels leaves of the full db4 tree, in its natural order."""
    nodes = x[..., None, x.shape[-1] % 2**levels :]
    for _ in range(levels):
        nodes = _halve(nodes).reshape(*x.shape[:-1], -1, nodes.shape[-1] // 2)
    return ssi(nodes)
