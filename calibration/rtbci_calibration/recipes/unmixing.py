"""Independent components of the EEG, without those of the eyes."""

import warnings
from functools import lru_cache

import numpy as np
from picard import picard

from rtbci.common.arrays import Array
from rtbci.decoding.quality import frontal

MOST_SOURCES = 32
_MOST_SAMPLES = 16_000
_ITERATIONS = 40
_LOWEST_HZ = 5
_EYE_FRONTALITY = 2.0
_EYE_SLOWNESS = 0.6

warnings.filterwarnings("ignore", "Picard did not converge")  # the iterations are bounded on purpose


def principal_axes(covariance: Array, most: int) -> Array:
    """Whitening (n_axes, n_channels), strongest first, without directions that hold no signal."""
    values, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][:most]
    return (vectors[:, kept] / np.sqrt(values[kept])).T if len(kept) else np.eye(1, len(values))


def fit_unmixing(windows: Array, channels: tuple[str, ...]) -> tuple[Array, Array]:
    """Unmixing (n_sources, n_channels) and the sources' scalp patterns (n_channels, n_sources).

    Infomax ICA (Picard) on the part above 5 Hz, where the rhythms are. A component is the eyes'
    if it is strongest over them and most of its power is slower than that.
    """
    rate_hz = windows.shape[-1]
    rows = np.unique(np.linspace(0, len(windows) - 1, _MOST_SAMPLES // rate_hz).astype(int))
    return _unmix(windows[rows].astype(np.float32).tobytes(), rate_hz, channels)


@lru_cache(maxsize=8)  # the tensor decoders ask for the same folds, one after the other
def _unmix(samples: bytes, rate_hz: int, channels: tuple[str, ...]) -> tuple[Array, Array]:
    x = np.frombuffer(samples, np.float32).reshape(-1, len(channels), rate_hz).astype(float)
    spectrum = np.fft.rfft(x)
    spectrum[..., :_LOWEST_HZ] = 0
    fast = np.fft.irfft(spectrum, rate_hz)
    size = np.sqrt(np.mean(fast**2, axis=(1, 2), keepdims=True)) + 1e-12
    fast, whole = (np.hstack(part / np.maximum(size / np.median(size), 1)) for part in (fast, x))
    unmixing = principal_axes(fast @ fast.T / fast.shape[1], MOST_SOURCES)
    if len(unmixing) > 1:
        start = np.eye(len(unmixing))
        rotation = picard(unmixing @ fast, ortho=False, extended=False, whiten=False, w_init=start,
                          max_iter=_ITERATIONS, tol=1e-3, check_fun=False)[1]  # fmt: skip
        unmixing = rotation @ unmixing
    patterns, over_eyes = np.linalg.pinv(unmixing), frontal(channels)
    if over_eyes.any() and not over_eyes.all():
        frontality = abs(patterns[over_eyes]).max(axis=0) / (abs(patterns[~over_eyes]).mean(axis=0) + 1e-12)
        slowness = 1 - np.var(unmixing @ fast, axis=1) / (np.var(unmixing @ whole, axis=1) + 1e-12)
        brain = (frontality < _EYE_FRONTALITY) | (slowness < _EYE_SLOWNESS)
        if brain.any():
            return unmixing[brain], patterns[:, brain]
    return unmixing, patterns
