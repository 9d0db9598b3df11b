"""Independent components of the EEG, without those of the eyes."""

from dataclasses import replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.covariance import BandCovariances
from rtbci.features.spatial import frontal
from rtbci.features.training_set import Task, TrainingSet, thin

MOST_SOURCES = 32
_SLOW_HZ = (1, 5)
_BANDS_HZ = ((5, 8), (8, 11), (11, 14), (14, 20), (20, 28), (28, 40))
_MOST_WINDOWS = 1500
_ITERATIONS = 30
_EYE_FRONTALITY = 2.0
_EYE_SLOWNESS = 0.6


def principal_axes(covariance: Array, most: int) -> Array:
    """Whitening (n_axes, n_channels), strongest first, without directions that hold no signal."""
    values, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][:most]
    return (vectors[:, kept] / np.sqrt(values[kept])).T if len(kept) else np.eye(1, len(values))


def fit_unmixing(task: Task, examples: TrainingSet) -> tuple[Array, Array]:
    """Unmixing (n_sources, n_channels) and the sources' scalp patterns (n_channels, n_sources).

    Second-order ICA: the sources are as uncorrelated as can be in every band and class at once.
    Unlike Infomax, that also finds rhythms that are nearly Gaussian. A component is the eyes' if
    it is strongest over them and most of its power is slow.
    """
    stream, few = task.streams["eeg"], thin(replace(examples, x=np.arange(len(examples.y))), _MOST_WINDOWS)
    bands = np.array([_SLOW_HZ, *_BANDS_HZ, *task.flicker_bands_hz], float)
    covariances = BandCovariances("eeg", int(stream.rate_hz), bands)
    own_rows = (few.x[few.y == c] for c in np.unique(few.y))
    means = np.stack(
        [_class_mean(covariances.spectra({"eeg": examples.x["eeg"][rows]})) for rows in own_rows]
    )
    unmixing = principal_axes(means[:, 1:].mean(axis=(0, 1)), MOST_SOURCES)
    if len(unmixing) > 1:
        white = unmixing @ means @ unmixing.T
        white /= np.trace(white.mean(axis=0), axis1=1, axis2=2)[:, None, None] + 1e-30
        white = white.reshape(-1, *white.shape[2:])
        unmixing = joint_diagonaliser(np.array([white.mean(axis=0), *white]), _ITERATIONS) @ unmixing
    patterns, over_eyes = np.linalg.pinv(unmixing), frontal(stream.channels)
    if over_eyes.any() and not over_eyes.all():
        frontality = abs(patterns[over_eyes]).max(axis=0) / (abs(patterns[~over_eyes]).mean(axis=0) + 1e-12)
        power = np.einsum("sc,bcd,sd->bs", unmixing, means.mean(axis=0)[: 1 + len(_BANDS_HZ)], unmixing)
        brain = (frontality < _EYE_FRONTALITY) | (power[0] < _EYE_SLOWNESS * power.sum(axis=0))
        if brain.any():
            return unmixing[brain], patterns[:, brain]
    return unmixing, patterns


def joint_diagonaliser(matrices: Array, iterations: int) -> Array:
    """Rows that make symmetric (n_matrices, n, n) nearly diagonal, and the first one's diagonal 1.

    Tichavsky and Yeredor's U-WEDGE. pyRiemann's gives the same, but takes a second to import and is far
    slower.
    """
    values, vectors = np.linalg.eig(matrices[0])
    rows, identity, misfit = vectors.real.T / np.sqrt(abs(values))[:, None], np.eye(len(values)), np.inf
    for _ in range(iterations):
        seen = rows @ matrices @ rows.T
        powers = np.einsum("kii->ki", seen)
        before, misfit = misfit, np.vdot(seen, seen) - np.vdot(powers, powers)
        if abs(before - misfit) < 1e-7:
            break
        # Each pair's two leaks into one another are the least-squares solution of a 2 x 2 system.
        overlap, leaks = powers.T @ powers, np.einsum("kij,ki->ij", seen, powers)
        own = np.diag(overlap)
        mixing = (leaks * overlap - own[:, None] * leaks.T) / (overlap**2 - np.outer(own, own) + identity)
        rows = np.linalg.solve(mixing + identity, rows)
        rows /= np.sqrt(abs(((rows @ matrices[0]) * rows).sum(axis=1)))[:, None]
    return rows


def _class_mean(parts: list[Array]) -> Array:
    """In the rhythms' bands, a loud window counts no more than a usual one. Blinks keep their size."""
    means = []
    for band, part in enumerate(parts):
        x = np.array(part.swapaxes(0, 1), float, order="C")
        size = np.einsum("cnw,cnw->n", x, x) + 1e-30
        if band:
            x *= np.sqrt(np.minimum(1, np.median(size) / size))[:, None]
        x = x.reshape(len(x), -1)
        means.append(x @ x.T / len(size))
    return np.stack(means)
