"""Logistic regression and linear discriminant analysis, on standardised features."""

import math
from functools import cache

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.features.stage import stored
from rtbci.features.training_set import (
    TrainingSet,
    descend,
    held_out,
    log_loss,
    one_hot,
    shares,
    thin,
    trial_folds,
)

PENALTIES = (3.0, 0.5, 0.1, 0.02, 0.003, 0.0003)


def softmax(scores: Array) -> Array:
    """Of each row of (n, n_classes), in float64."""
    p = np.array(scores, np.float64, order="C")
    softmax_in_place(p)
    return p


@kernel
def softmax_in_place(scores: Array) -> None:
    for row in scores:
        top, total = -math.inf, 0.0
        for k in range(len(row)):
            top = max(top, row[k])
        for k in range(len(row)):
            row[k] = math.exp(row[k] - top)
            total += row[k]
        for k in range(len(row)):
            row[k] /= total


@stored("linear")
class Linear:
    """softmax(x @ weights + bias), with weights (n_features, n_classes)."""

    weights: Array
    bias: Array

    def __call__(self, x: Array) -> Array:
        return softmax(x @ self.weights + self.bias)


def stored_linear(weights: Array, bias: Array) -> Linear:
    """From weights (n_features, n_scores). Two classes may have one score, the log odds."""
    if len(bias) == 1:
        weights, bias = np.pad(weights, ((0, 0), (1, 0))), np.pad(bias, (1, 0))
    return Linear(np.ascontiguousarray(weights, np.float64), bias.astype(np.float64))


def misses(scores: Array, truth: Array) -> tuple[Array, Array]:
    """Each row's log loss, and its slopes in the scores. Both arguments are (n_scores, n): one-hot
    classes, or with a single score, 1 for the second class."""
    top = scores.max(axis=0) if len(scores) > 1 else np.maximum(scores[0], 0)
    odds = np.exp(scores - top)
    total = odds.sum(axis=0) if len(scores) > 1 else odds[0] + np.exp(-top)
    return np.log(total) + top - (scores * truth).sum(axis=0), odds / total - truth


def targets(y: Array) -> Array:
    """The `truth` of `misses`."""
    return np.ascontiguousarray(one_hot(y).T[int(y.max() == 1) :], np.float32)


def logistic(x: Array, y: Array, penalty: float, start: Linear | None = None) -> Linear:
    """Minimise the balanced mean log loss + penalty |weights|**2 / 2, from `start` if there is one.

    SciPy's L-BFGS is called directly: scikit-learn's wrapper is slower, and means to drop its parameter `C`.
    """
    from scipy.optimize import minimize

    features, truth, weight = np.asarray(x, np.float32), targets(y), shares(y).astype(np.float32)
    guess = np.zeros((len(truth), x.shape[1] + 1))
    if start is not None:
        guess[:] = np.vstack([start.weights, start.bias]).T[-len(truth) :]

    def loss(flat: Array) -> tuple[float, Array]:
        weights, bias = (both := flat.reshape(guess.shape))[:, :-1], both[:, -1:]
        losses, slopes = misses(np.float32(weights) @ features.T + np.float32(bias), truth)
        slopes *= weight
        gradient = np.column_stack([slopes @ features + penalty * weights, slopes.sum(axis=1)])
        return (losses * weight).sum(dtype=float) + penalty * (weights**2).sum() / 2, gradient.ravel()

    options = {"gtol": 1e-3, "ftol": 1e-14, "maxiter": 1000, "maxls": 50}
    found = minimize(loss, guess.ravel(), method="L-BFGS-B", jac=True, options=options).x.reshape(guess.shape)
    return stored_linear(found[:, :-1].T, found[:, -1])


def fit_logistic(examples: TrainingSet) -> tuple[Linear]:
    """Each fit starts from the one before it."""
    few = thin(examples, 1000)
    x, folds = few.x.astype(np.float32), trial_folds(few, 3)
    latest: dict[int, Linear] = {}  # by a fold's first held-out row

    @cache
    def loss(penalty: float) -> float:
        def predict(train: Array, test: Array) -> Array:
            latest[test[0]] = logistic(x[train], few.y[train], penalty, latest.get(test[0]))
            return latest[test[0]](few.x[test])

        return log_loss(held_out(folds, predict), few.y)

    # Start midway, and go whichever way is downhill.
    start = PENALTIES.index(0.1)
    penalty = descend(PENALTIES[start:], loss)
    if penalty == PENALTIES[start]:
        penalty = descend(PENALTIES[start::-1], loss)
    return (logistic(examples.x, examples.y, penalty),)


def fit_lda(examples: TrainingSet) -> tuple[Linear]:
    """Shrinkage follows the features a window: the usual estimates take near copies for fresh evidence.

    It equals scikit-learn's, whose import would take a tenth of a calibration's fit.
    """
    x, y = np.asarray(examples.x, float), examples.y
    n, n_features = x.shape
    means = np.array([x[y == c].mean(axis=0) for c in range(y.max() + 1)])
    apart = x - means[y]
    within, shrinkage = (apart.T * shares(y)) @ apart, n_features / (n_features + n / 2)
    within = (1 - shrinkage) * within + shrinkage * np.trace(within) / n_features * np.eye(n_features)
    weights = np.linalg.lstsq(within, means.T, rcond=None)[0]
    return (stored_linear(weights, -np.sum(means.T * weights, axis=0) / 2),)
