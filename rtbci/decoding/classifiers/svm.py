"""One-against-one support vector machines: a margin for each pair of classes, then probabilities."""

from functools import cached_property

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoding.classifiers.distance import squared_distances
from rtbci.features.stage import stored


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

    n_classes: int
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
