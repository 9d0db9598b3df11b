"""Boosted decision trees."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoding.classifiers.linear import softmax
from rtbci.features.stage import stored


@stored("boosted-trees")
class BoostedTrees:
    """The softmax of each class's sum over its trees, all of one depth.

    `features` and `thresholds` are (n_classes, n_rounds, n_leaves - 1), and `leaves` is (n_classes, n_rounds,
    n_leaves). Node i leads to node 2 i + 2 if its feature, as float32, exceeds its threshold, else to 2 i +
    1.
    """

    features: Array
    thresholds: Array
    leaves: Array

    def __call__(self, x: Array) -> Array:
        n_classes, n_rounds, n_forks = self.features.shape
        values, rows = x.astype(np.float32), np.arange(len(x))[:, None]
        tree = np.arange(n_classes * n_rounds)
        node = np.zeros((len(x), len(tree)), int)
        for _ in range(n_forks.bit_length()):
            fork = tree * n_forks + node
            node = 2 * node + 1 + (values[rows, self.features.take(fork)] > self.thresholds.take(fork))
        scores = self.leaves.take(tree * (n_forks + 1) + node - n_forks)
        return softmax(scores.reshape(len(x), n_classes, n_rounds).sum(axis=2))
