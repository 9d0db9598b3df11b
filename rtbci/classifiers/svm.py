"""One-against-one support vector machines, tuned by a grid search over held-out trials."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Annotated

import numpy as np

from rtbci.classifiers.distance import squared_distances
from rtbci.common.arrays import Array
from rtbci.features.ranges import FEW
from rtbci.features.reduction import Affine
from rtbci.features.stage import stored
from rtbci.features.training_set import Fold, TrainingSet, best_slope, held_out, shares, thin, trial_folds

SEARCH_WINDOWS = 600
FIT_WINDOWS = 1500
WIDTHS = (0.1, 0.4, 1.6)  # gamma times the number of features
COSTS = (150.0, 1000.0, 6000.0)  # C times the number of windows, so that thinning keeps their meaning


@stored("rbf-margins")
class RbfMargins:
    """exp(-gamma |x - vector|**2) @ weights + bias, with weights (n_vectors, n_pairs)."""

    vectors: Array
    gamma: float
    weights: Array
    bias: Array

    def __call__(self, x: Array) -> Array:
        return np.exp(-self.gamma * squared_distances(x, self.vectors)) @ self.weights + self.bias


@stored("pairwise-coupling")
class PairwiseCoupling:
    """p_i in proportion to 1 / (1 + sum_j exp(-slope margin_ij)).

    Margins come in the order (0, 1), (0, 2), ... (1, 2), ..., and a positive one favours the first class.
    """

    n_classes: Annotated[int, FEW]
    slope: float

    @cached_property
    def _sides(self) -> tuple[Array, Array]:
        """Each pair's first class and its second, one-hot."""
        first, second = np.eye(self.n_classes)[np.array(np.triu_indices(self.n_classes, 1))]
        return first, second

    def __call__(self, margins: Array) -> Array:
        first, second = self._sides
        odds = np.exp(np.clip(self.slope * margins, -60, 60))
        p = 1 / (1 + (1 / odds) @ first + odds @ second)
        return p / p.sum(axis=1, keepdims=True)


def pair_weights(gram: Array, y: Array, cost: float, train: Array) -> tuple[Array, Array]:
    """Weights (n, n_pairs) and bias (n_pairs,) that give the margins from a row of kernel values.

    Only the rows `train` of `gram` are learned from.
    """
    from sklearn.svm import SVC

    fitted = SVC(C=cost, kernel="precomputed").fit(gram[train][:, train], y[train], shares(y[train]))
    rows, pairs = train[fitted.support_], list(combinations(range(y.max() + 1), 2))
    weights = np.zeros((len(y), len(pairs)))
    for column, (first, second) in enumerate(pairs):
        for own, against in ((first, second - 1), (second, first)):  # dual_coef_ skips a vector's own class
            weights[rows[y[rows] == own], column] = fitted.dual_coef_[against, y[rows] == own]
    sign = -1 if len(pairs) == 1 else 1  # of two classes, scikit-learn's margin favours the second
    return sign * weights, sign * fitted.intercept_


def _search(gram: Array, y: Array, folds: list[Fold], costs: Sequence[float]) -> tuple[float, float, float]:
    """The least held-out loss, and the slope of the probabilities and the cost that give it."""

    def judge(cost: float) -> tuple[float, float]:
        def predict(train: Array, test: Array) -> Array:
            weights, bias = pair_weights(gram, y, cost, train)
            return gram[test] @ weights + bias

        margins = held_out(folds, predict)
        return best_slope(lambda slope: PairwiseCoupling(y.max() + 1, slope)(margins), y)

    return min((*judge(cost), cost) for cost in costs)


def rbf_gram(x: Array, gamma: float) -> Array:
    return np.exp(-gamma * squared_distances(x, x))


def fit_svm(examples: TrainingSet) -> tuple[RbfMargins, PairwiseCoupling]:
    few, more = thin(examples, SEARCH_WINDOWS), thin(examples, FIT_WINDOWS)
    folds, gammas = trial_folds(few, 5), np.divide(WIDTHS, few.x.shape[1]).tolist()
    _, slope, cost, gamma = min((*_search(rbf_gram(few.x, g), few.y, folds, COSTS), g) for g in gammas)
    weights, bias = pair_weights(rbf_gram(more.x, gamma), more.y, cost, np.arange(len(more.y)))
    support = weights.any(axis=1)
    margins = RbfMargins(more.x[support], gamma, weights[support], bias)
    return margins, PairwiseCoupling(int(few.y.max()) + 1, slope)


def fit_linear_svm(examples: TrainingSet) -> tuple[Affine, PairwiseCoupling]:
    few, more = thin(examples, SEARCH_WINDOWS), thin(examples, FIT_WINDOWS)
    costs = np.divide(COSTS, 3 * few.x.shape[1]).tolist()
    _, slope, cost = _search(few.x @ few.x.T, few.y, trial_folds(few, 5), costs)
    weights, bias = pair_weights(more.x @ more.x.T, more.y, cost, np.arange(len(more.y)))
    return Affine(more.x.T @ weights, bias), PairwiseCoupling(int(few.y.max()) + 1, slope)
