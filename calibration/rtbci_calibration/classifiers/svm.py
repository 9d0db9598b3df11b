"""One-against-one support vector machines, tuned by a grid search over held-out trials."""

from itertools import combinations

import numpy as np
from sklearn.svm import SVC

from rtbci.common.arrays import Array
from rtbci.decoding.classifiers.distance import squared_distances
from rtbci.decoding.classifiers.svm import PairwiseCoupling, RbfMargins
from rtbci.features.reduction import Affine
from rtbci_calibration.classifiers.tuning import best_slope, held_out, shares, thin, trial_folds
from rtbci_calibration.recipes.recipe import Examples

SEARCH_WINDOWS = 600
FIT_WINDOWS = 1500
WIDTHS = (0.1, 0.4, 1.6)  # gamma times the number of features
COSTS = (150.0, 1000.0, 6000.0)  # C times the number of windows, so that thinning keeps their meaning


def pair_weights(gram: Array, y: Array, cost: float) -> tuple[Array, Array]:
    """Weights (n, n_pairs) and bias (n_pairs,) that give the margins from a row of kernel values."""
    fitted = SVC(kernel="precomputed", C=cost).fit(gram, y, sample_weight=shares(y))
    pairs = list(combinations(fitted.classes_, 2))
    label = y[fitted.support_]
    weights = np.zeros((len(y), len(pairs)))
    for column, (i, j) in enumerate(pairs):
        weights[fitted.support_[label == i], column] = fitted.dual_coef_[j - 1, label == i]
        weights[fitted.support_[label == j], column] = fitted.dual_coef_[i, label == j]
    sign = -1 if len(pairs) == 1 else 1  # scikit-learn turns the two-class margin round
    return sign * weights, sign * fitted.intercept_


def _try(gram: Array, examples: Examples, cost: float) -> tuple[float, float]:
    """The held-out loss of one point of the grid, and the slope of its probabilities."""
    y = examples.y

    def predict(train: Array, test: Array) -> Array:
        weights, bias = pair_weights(gram[np.ix_(train, train)], y[train], cost)
        return gram[np.ix_(test, train)] @ weights + bias

    margins = held_out(trial_folds(examples, 5), predict)
    return best_slope(lambda slope: PairwiseCoupling(y.max() + 1, slope)(margins), y)


def fit_svm(examples: Examples) -> tuple[RbfMargins, PairwiseCoupling]:
    few, more = thin(examples, SEARCH_WINDOWS), thin(examples, FIT_WINDOWS)
    distances = squared_distances(few.x, few.x)
    grams = {gamma: np.exp(-gamma * distances) for gamma in np.divide(WIDTHS, few.x.shape[1])}
    (_, slope), gamma, cost = min((_try(grams[g], few, cost), g, cost) for g in grams for cost in COSTS)
    weights, bias = pair_weights(np.exp(-gamma * squared_distances(more.x, more.x)), more.y, cost)
    support = weights.any(axis=1)
    margins = RbfMargins(more.x[support], float(gamma), weights[support], bias)
    return margins, PairwiseCoupling(int(few.y.max()) + 1, slope)


def fit_linear_svm(examples: Examples) -> tuple[Affine, PairwiseCoupling]:
    few, more = thin(examples, SEARCH_WINDOWS), thin(examples, FIT_WINDOWS)
    gram = few.x @ few.x.T
    (_, slope), cost = min((_try(gram, few, cost), cost) for cost in np.divide(COSTS, 3 * few.x.shape[1]))
    weights, bias = pair_weights(more.x @ more.x.T, more.y, cost)
    return Affine(more.x.T @ weights, bias), PairwiseCoupling(int(few.y.max()) + 1, slope)
