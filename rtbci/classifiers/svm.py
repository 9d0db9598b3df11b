"""One-against-one support vector machines, tuned by a grid search over held-out trials."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Annotated

import numpy as np

from rtbci.classifiers.distance import squared_distances
from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.features.ranges import FEW
from rtbci.features.reduction import Affine
from rtbci.features.stage import stored
from rtbci.features.training_set import Fold, TrainingSet, best_slope, held_out, shares, thin, trial_folds

SEARCH_WINDOWS = 600
FIT_WINDOWS = 1500
WIDTHS = (0.1, 0.4, 1.6)  # gamma times the number of features
COSTS = (150.0, 1000.0, 6000.0)  # C times the number of windows, so that thinning keeps their meaning
_TOLERANCE = 1e-3  # of the margin
_MOST_STEPS = 200  # a window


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


@kernel
def _solve(gram: Array, rows: Array, signs: Array, bounds: Array, weights: Array) -> float:
    """Sequential minimal optimisation, with the second-order choice of pairs of Fan, Chen and Lin.

    Moves `weights` (signs times the dual variables, for these `rows` of `gram`) from any feasible start to
    the optimum, and returns the bias. scikit-learn's SVC cannot resume, and a grid of its fits is far slower.
    """
    n = len(rows)
    own, known = np.empty((n, n), np.float32), np.zeros(n, np.bool_)  # rows are copied when first needed
    diagonal, low, high, lack = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        lack[i] = signs[i]
    for i in range(n):
        diagonal[i] = gram[rows[i], rows[i]]
        low[i], high[i] = min(0.0, signs[i] * bounds[i]), max(0.0, signs[i] * bounds[i])
        if weights[i]:
            _add_row(gram, rows, own, known, i, -weights[i], lack)
    most = least = 0.0
    for _ in range(_MOST_STEPS * n):
        i, j, most, least, best = 0, 0, -np.inf, np.inf, 0.0
        for k in range(n):
            rising = lack[k] if weights[k] < high[k] else -np.inf
            if rising > most:
                i, most = k, rising
        _add_row(gram, rows, own, known, i, 0.0, lack)
        for k in range(n):
            falling = lack[k] if weights[k] > low[k] else np.inf
            least = min(least, falling)
            gap, bend = max(most - falling, 0.0), max(diagonal[i] + diagonal[k] - 2 * own[i, k], 1e-12)
            if gap * gap > best * bend:
                j, best = k, gap * gap / bend
        if most - least < _TOLERANCE:
            break
        bend = max(diagonal[i] + diagonal[j] - 2 * own[i, j], 1e-12)
        step = min((most - lack[j]) / bend, high[i] - weights[i], weights[j] - low[j])
        weights[i] = high[i] if step == high[i] - weights[i] else weights[i] + step
        weights[j] = low[j] if step == weights[j] - low[j] else weights[j] - step
        _add_row(gram, rows, own, known, i, -step, lack)
        _add_row(gram, rows, own, known, j, step, lack)
    return (most + least) / 2 if np.isfinite(most + least) else 0.0


@kernel
def _add_row(gram: Array, rows: Array, own: Array, known: Array, i: int, times: float, total: Array) -> None:
    if not known[i]:
        known[i] = True
        for k in range(len(rows)):
            own[i, k] = gram[np.uint64(rows[i]), np.uint64(rows[k])]
    for k in range(len(rows) if times else 0):
        total[k] += times * own[i, k]


def pair_weights(gram: Array, y: Array, costs: Sequence[float], train: Array) -> list[tuple[Array, Array]]:
    """For each of some rising costs, weights (n, n_pairs) and bias (n_pairs,) that give the margins from a
    row of kernel values. Only the rows `train` of the float32 `gram` are learned from."""
    pairs, share = list(combinations(range(y.max() + 1), 2)), shares(y[train])
    found = [(np.zeros((len(y), len(pairs))), np.zeros(len(pairs))) for _ in costs]
    for column, (first, second) in enumerate(pairs):
        own = (y[train] == first) | (y[train] == second)
        rows = train[own]
        signs, dual = np.where(y[rows] == first, 1.0, -1.0), np.zeros(len(rows))
        for cost, (weights, bias) in zip(costs, found, strict=True):
            bias[column] = _solve(gram, rows, signs, cost * share[own], dual)
            weights[rows, column] = dual
    return found


def _search(gram: Array, y: Array, folds: list[Fold], costs: Sequence[float]) -> tuple[float, float, float]:
    """The least held-out loss, and the slope of the probabilities and the cost that give it."""

    def predict(train: Array, test: Array) -> Array:
        near = gram[test].astype(float)
        return np.stack([near @ weights + bias for weights, bias in pair_weights(gram, y, costs, train)], 1)

    def judge(margins: Array) -> tuple[float, float]:
        return best_slope(lambda slope: PairwiseCoupling(y.max() + 1, slope)(margins), y)

    margins = held_out(folds, predict)
    return min((*judge(margins[:, number]), cost) for number, cost in enumerate(costs))


def rbf_gram(x: Array, gamma: float) -> Array:
    """In float32, a block at a time."""
    gram = np.empty((len(x), len(x)), np.float32)
    for start in range(0, len(x), 64):
        np.multiply(squared_distances(x[start : start + 64], x), -gamma, out=gram[start : start + 64])
    return np.exp(np.maximum(gram, -60, out=gram), out=gram)


def fit_svm(examples: TrainingSet) -> tuple[RbfMargins, PairwiseCoupling]:
    few, more = thin(examples, SEARCH_WINDOWS), thin(examples, FIT_WINDOWS)
    folds, gammas = trial_folds(few, 5), np.divide(WIDTHS, few.x.shape[1]).tolist()
    _, slope, cost, gamma = min((*_search(rbf_gram(few.x, g), few.y, folds, COSTS), g) for g in gammas)
    ((weights, bias),) = pair_weights(rbf_gram(more.x, gamma), more.y, [cost], np.arange(len(more.y)))
    support = weights.any(axis=1)
    margins = RbfMargins(more.x[support], gamma, weights[support], bias)
    return margins, PairwiseCoupling(int(few.y.max()) + 1, slope)


def fit_linear_svm(examples: TrainingSet) -> tuple[Affine, PairwiseCoupling]:
    few, more = thin(examples, SEARCH_WINDOWS), thin(examples, FIT_WINDOWS)
    costs = np.divide(COSTS, 3 * few.x.shape[1]).tolist()
    _, slope, cost = _search((few.x @ few.x.T).astype(np.float32), few.y, trial_folds(few, 5), costs)
    gram = (more.x @ more.x.T).astype(np.float32)
    ((weights, bias),) = pair_weights(gram, more.y, [cost], np.arange(len(more.y)))
    return Affine(more.x.T @ weights, bias), PairwiseCoupling(int(few.y.max()) + 1, slope)
