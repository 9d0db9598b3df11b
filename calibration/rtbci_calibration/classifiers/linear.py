"""Logistic regression and linear discriminant analysis, on standardised features."""

from functools import cache

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression

from rtbci.common.arrays import Array
from rtbci.decoding.classifiers.linear import Linear
from rtbci_calibration.classifiers.tuning import descend, held_out, log_loss, shares, thin, trial_folds
from rtbci_calibration.recipes.recipe import Examples

PENALTIES = (3.0, 0.5, 0.1, 0.02, 0.003, 0.0003)


def stored_linear(weights: Array, bias: Array) -> Linear:
    """From weights (n_features, n_scores). With two classes scikit-learn keeps one score, the log odds."""
    if len(bias) == 1:
        weights, bias = np.pad(weights, ((0, 0), (1, 0))), np.pad(bias, (1, 0))
    return Linear(np.ascontiguousarray(weights, np.float64), bias.astype(np.float64))


def logistic(x: Array, y: Array, penalty: float) -> Linear:
    """Minimise the balanced mean log loss + penalty |weights|**2 / 2."""
    fitted = LogisticRegression(C=1 / penalty, tol=1e-3, max_iter=1000)
    fitted.fit(x.astype(np.float32), y, sample_weight=shares(y))
    return stored_linear(fitted.coef_.T, fitted.intercept_)


def fit_logistic(examples: Examples) -> tuple[Linear]:
    few = thin(examples, 1000)
    folds = trial_folds(few, 3)

    @cache
    def loss(penalty: float) -> float:
        p = held_out(folds, lambda train, test: logistic(few.x[train], few.y[train], penalty)(few.x[test]))
        return log_loss(p, few.y)

    # Start midway, and go whichever way is downhill.
    start = PENALTIES.index(0.1)
    penalty = descend(PENALTIES[start:], loss)
    if penalty == PENALTIES[start]:
        penalty = descend(PENALTIES[start::-1], loss)
    return (logistic(examples.x, examples.y, penalty),)


def fit_lda(examples: Examples) -> tuple[Linear]:
    """Shrinkage follows the features a window: the usual estimates take near copies for fresh evidence."""
    n, n_features = examples.x.shape
    n_classes = examples.y.max() + 1
    fitted = LinearDiscriminantAnalysis(
        solver="lsqr", shrinkage=n_features / (n_features + n / 2), priors=np.full(n_classes, 1 / n_classes)
    ).fit(examples.x, examples.y)
    return (stored_linear(fitted.coef_.T, fitted.intercept_),)
