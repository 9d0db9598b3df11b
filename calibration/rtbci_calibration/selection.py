"""Fitting the stages that scale and shorten feature vectors."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.reduction import Affine, Select, Standardise


def fit_standardise(x: Array) -> Standardise:
    """A feature that is constant, but for rounding, keeps the scale 1."""
    mean, deviation = x.mean(axis=0, dtype=np.float64), x.std(axis=0, dtype=np.float64)
    return Standardise(mean, np.where(deviation > 1e-6 * np.abs(mean) + 1e-30, deviation, 1.0))


def fisher_scores(x: Array, y: Array, class_weights: Array | None = None) -> Array:
    """Each column's sum_c w_c (mean_c - mean)**2 / sum_c w_c variance_c, with `mean` weighted by w too.

    `class_weights` is indexed by class. By default classes count alike, whatever their sizes.
    A constant column scores 0.
    """
    z = fit_standardise(x)(x)
    classes = np.unique(y)
    weights = np.ones(len(classes)) if class_weights is None else np.asarray(class_weights, float)[classes]
    weights = weights / weights.sum()
    means = np.stack([z[y == c].mean(axis=0) for c in classes])
    within = weights @ np.stack([z[y == c].var(axis=0) for c in classes])
    return weights @ (means - weights @ means) ** 2 / (within + 1e-9)


def fit_fisher(x: Array, y: Array, keep: int) -> Select:
    """Keep the columns that best set some class apart from the others, the classes taking turns.

    One ranking for all classes would spend every place on the easiest distinction.
    """
    scores = np.stack([fisher_scores(x, (y == c).astype(int)) for c in np.unique(y)])
    best_place = np.argsort(np.argsort(-scores, axis=1, kind="stable"), axis=1).min(axis=0)
    return Select(np.sort(np.argsort(best_place, kind="stable")[:keep]))


def fit_pca(x: Array, keep: int) -> tuple[Standardise, Affine]:
    """The leading principal components of the standardised columns, without any that hold no variance."""
    from sklearn.utils.extmath import randomized_svd

    standardise = fit_standardise(x)
    _, spread, axes = randomized_svd(standardise(x), min(keep, *x.shape), random_state=0)
    axes = axes[spread >= 1e-4 * spread[0]]
    return standardise, Affine(np.ascontiguousarray(axes.T), np.zeros(len(axes)))
