"""Boosting: small decision trees in cascade, each fitted to the errors of those before it."""

from typing import Any

import numpy as np

from rtbci.classifiers.linear import softmax
from rtbci.common.arrays import Array
from rtbci.features.stage import stored
from rtbci.features.training_set import TrainingSet, shares, thin

ROUNDS = 50
DEPTH = 3
LEARNING_RATE = 0.15


@stored("boosted-trees")
class BoostedTrees:
    """The softmax of each class's sum over its trees, all of one depth.

    `features` and `thresholds` are (n_classes, n_rounds, n_leaves - 1), and `leaves` is (n_classes, n_rounds,
    n_leaves). Node i goes to node 2 i + 2 if its feature, as float32, exceeds its threshold, else to 2 i +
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


def boosted(examples: TrainingSet) -> Any:
    """Friedman's stochastic gradient boosting. Leaves are large, since windows are near copies."""
    from sklearn.ensemble import GradientBoostingClassifier

    few = thin(examples, 1500)
    return GradientBoostingClassifier(
        n_estimators=ROUNDS,
        learning_rate=LEARNING_RATE,
        max_depth=DEPTH,
        max_features=max(2, round(few.x.shape[1] ** 0.5)) if few.x.shape[1] > 2 else None,
        min_weight_fraction_leaf=0.1 / (few.y.max() + 1),
        subsample=0.7,
        init="zero",
        random_state=0,
    ).fit(few.x, few.y, sample_weight=shares(few.y) * len(few.y))


def fit_boosting(examples: TrainingSet) -> tuple[BoostedTrees]:
    """A branch that ends early is carried on to the full depth, with the same value in all its leaves."""
    trees, n_forks = boosted(examples).estimators_, 2**DEPTH - 1
    shape = examples.y.max() + 1, len(trees), n_forks
    features, thresholds, leaves = np.zeros(shape, int), np.zeros(shape), np.zeros((*shape[:2], n_forks + 1))
    for (round_, score), regressor in np.ndenumerate(trees):
        tree, nodes = regressor.tree_, [0]
        for fork in range(n_forks):
            node = nodes[fork]
            left, right = tree.children_left[node], tree.children_right[node]
            nodes += [left, right] if left != right else [node, node]
        place = score - trees.shape[1], round_  # two classes have one score, which is the second's
        features[place] = np.maximum(tree.feature[nodes[:n_forks]], 0)
        thresholds[place] = tree.threshold[nodes[:n_forks]]
        leaves[place] = LEARNING_RATE * tree.value[nodes[n_forks:], 0, 0]
    return (BoostedTrees(features, thresholds, leaves),)
