"""Stages that scale, pick from, project and join feature vectors, and their fits."""

import math
from typing import Any

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.features.stage import Stage, apply, stored

FARTHEST_DEVIATIONS = 50.0


@stored("standardise")
class Standardise:
    """(x - mean) / scale in float64, clipped so that no artefact can overflow a later stage."""

    mean: Array
    scale: Array

    def __call__(self, x: Array) -> Array:
        z = np.array(x, np.float64, order="C")
        if not z.shape[1:] == self.mean.shape == self.scale.shape:
            raise ValueError("the features do not fit their scales")
        _standardise(z.reshape(len(z), self.mean.size), self.mean.ravel(), self.scale.ravel())
        return z


@kernel
def _standardise(x: Array, mean: Array, scale: Array) -> None:
    for i in range(len(x)):
        for k in range(len(mean)):
            z = (x[i, k] - mean[k]) / scale[k]
            x[i, k] = math.copysign(FARTHEST_DEVIATIONS, z) if abs(z) > FARTHEST_DEVIATIONS else z


@stored("select")
class Select:
    """Some columns of (n, n_features). `note` can say in plain words what was picked."""

    columns: Array
    note: str = ""

    def __call__(self, x: Array) -> Array:
        return x[:, self.columns]


@stored("affine")
class Affine:
    """x @ weights + bias, with weights (n_in, n_out)."""

    weights: Array
    bias: Array

    def __call__(self, x: Array) -> Array:
        return x @ self.weights + self.bias


@stored("side-by-side")
class SideBySide:
    """Give the same input to several chains, and join the columns that they return."""

    chains: tuple[tuple[Stage, ...], ...]

    def __call__(self, x: Any) -> Array:
        return np.concatenate([apply(chain, x) for chain in self.chains], axis=1)


def fit_standardise(x: Array) -> Standardise:
    """A feature that is constant, but for rounding, keeps the scale 1."""
    mean, deviation = x.mean(axis=0, dtype=np.float64), x.std(axis=0, dtype=np.float64)
    return Standardise(mean, np.where(deviation > 1e-6 * np.abs(mean) + 1e-30, deviation, 1.0))


class ClassMoments:
    """Each class's size, and its mean and variance of each standardised column: (n_classes, n_features)."""

    def __init__(self, x: Array, y: Array) -> None:
        z = fit_standardise(x)(x)
        self.classes, self.sizes = np.unique(y, return_counts=True)
        averaging = (y == self.classes[:, None]) / self.sizes[:, None]
        self.means = averaging @ z
        self.variances = np.maximum(averaging @ np.square(z, out=z) - self.means**2, 0)

    def fisher_scores(self, class_weights: Array) -> Array:
        return _ratio(self.means, self.variances, class_weights / class_weights.sum())

    def against_the_rest(self, own: int) -> Array:
        """The Fisher scores of one class, and all others as a second."""
        others = np.where(np.arange(len(self.sizes)) == own, 0, self.sizes)
        others = others / max(1, others.sum())
        mean = others @ self.means
        variance = others @ (self.variances + (self.means - mean) ** 2)
        return _ratio(
            np.stack([self.means[own], mean]), np.stack([self.variances[own], variance]), np.full(2, 0.5)
        )


def _ratio(means: Array, variances: Array, weights: Array) -> Array:
    return weights @ (means - weights @ means) ** 2 / (weights @ variances + 1e-9)


def fisher_scores(x: Array, y: Array, class_weights: Array | None = None) -> Array:
    """Each column's sum_c w_c (mean_c - mean)**2 / sum_c w_c variance_c, with `mean` weighted by w too.

    `class_weights` is indexed by class. By default classes count alike, whatever their sizes.
    A constant column scores 0.
    """
    moments = ClassMoments(x, y)
    weights = np.ones(y.max() + 1) if class_weights is None else np.asarray(class_weights, float)
    return moments.fisher_scores(weights[moments.classes])


def fit_fisher(x: Array, y: Array, keep: int) -> Select:
    """Keep the columns that best set some class apart from the others, the classes taking turns.

    One ranking for all classes would spend every place on the easiest distinction.
    """
    moments = ClassMoments(x, y)
    scores = np.stack([moments.against_the_rest(own) for own in range(len(moments.classes))])
    best_place = np.argsort(np.argsort(-scores, axis=1, kind="stable"), axis=1).min(axis=0)
    return Select(np.sort(np.argsort(best_place, kind="stable")[:keep]))


def fit_pca(x: Array, keep: int) -> tuple[Standardise, Affine]:
    """The first principal components of the standardised columns, without any that hold no variance."""
    from sklearn.utils.extmath import randomized_svd

    standardise = fit_standardise(x)
    _, spread, axes = randomized_svd(standardise(x), min(keep, *x.shape), random_state=0)
    axes = axes[spread >= 1e-4 * spread[0]]
    return standardise, Affine(np.ascontiguousarray(axes.T), np.zeros(len(axes)))
