"""Independent components of the EEG, without those of the eyes."""

import warnings

import numpy as np
from pyriemann.geometry.ajd import uwedge

from rtbci.common.arrays import Array
from rtbci.decoding.quality import frontal
from rtbci.features.covariance import BandCovariances
from rtbci_calibration.classifiers.tuning import thin
from rtbci_calibration.recipes.recipe import Examples, Task

MOST_SOURCES = 32
_SLOW_HZ = (1, 5)
_BANDS_HZ = ((5, 8), (8, 11), (11, 14), (14, 20), (20, 28), (28, 40))
_MOST_WINDOWS = 1500
_ITERATIONS = 30
_EYE_FRONTALITY = 2.0
_EYE_SLOWNESS = 0.6

warnings.filterwarnings("ignore", "Convergence not reached")  # the iterations are bounded on purpose


def principal_axes(covariance: Array, most: int) -> Array:
    """Whitening (n_axes, n_channels), strongest first, without directions that hold no signal."""
    values, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][:most]
    return (vectors[:, kept] / np.sqrt(values[kept])).T if len(kept) else np.eye(1, len(values))


def fit_unmixing(task: Task, examples: Examples) -> tuple[Array, Array]:
    """Unmixing (n_sources, n_channels) and the sources' scalp patterns (n_channels, n_sources).

    Second-order ICA: the sources are as uncorrelated as can be in every band and class at once.
    Unlike Infomax, that also finds rhythms that are nearly Gaussian. A component is the eyes' if
    it is strongest over them and most of its power is slow.
    """
    stream, few = task.streams["eeg"], thin(examples, _MOST_WINDOWS)
    bands = np.array([_SLOW_HZ, *_BANDS_HZ, *task.flicker_bands_hz], float)
    covariances = BandCovariances("eeg", int(stream.rate_hz), bands)
    means = np.stack([_class_mean(covariances({"eeg": few.x["eeg"][few.y == c]})) for c in np.unique(few.y)])
    unmixing = principal_axes(means[:, 1:].mean(axis=(0, 1)), MOST_SOURCES)
    if len(unmixing) > 1:
        white = unmixing @ means @ unmixing.T
        white /= np.trace(white.mean(axis=0), axis1=1, axis2=2)[:, None, None] + 1e-30
        white = white.reshape(-1, *white.shape[2:])
        unmixing = uwedge(np.array([white.mean(axis=0), *white]), n_iter_max=_ITERATIONS)[0] @ unmixing
    patterns, over_eyes = np.linalg.pinv(unmixing), frontal(stream.channels)
    if over_eyes.any() and not over_eyes.all():
        frontality = abs(patterns[over_eyes]).max(axis=0) / (abs(patterns[~over_eyes]).mean(axis=0) + 1e-12)
        power = np.einsum("sc,bcd,sd->bs", unmixing, means.mean(axis=0)[: 1 + len(_BANDS_HZ)], unmixing)
        brain = (frontality < _EYE_FRONTALITY) | (power[0] < _EYE_SLOWNESS * power.sum(axis=0))
        if brain.any():
            return unmixing[brain], patterns[:, brain]
    return unmixing, patterns


def _class_mean(covariances: Array) -> Array:
    """In the rhythms' bands, a loud window counts no more than a usual one. Blinks keep their size."""
    size = np.trace(covariances, axis1=2, axis2=3) + 1e-30
    weights = np.minimum(1, np.median(size, axis=0) / size)
    weights[:, 0] = 1
    return np.einsum("nb,nbcd->bcd", weights, covariances) / len(covariances)
