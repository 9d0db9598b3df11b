"""Classifiers that compare a feature vector with stored points."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoding.classifiers.linear import softmax
from rtbci.features.stage import stored


def squared_distances(x: Array, points: Array) -> Array:
    """(n, n_points), from (n, n_features) and (n_points, n_features)."""
    lengths = np.einsum("ij,ij->i", x, x)[:, None] + np.einsum("ij,ij->i", points, points)
    return np.maximum(lengths - 2 * (x @ points.T), 0)


@stored("neighbours")
class Neighbours:
    """The vote of the `k` nearest points and any as near. `ballots` is (n_points, n_classes)."""

    points: Array
    ballots: Array
    k: int

    def __call__(self, x: Array) -> Array:
        distances = squared_distances(x, self.points)
        reach = np.partition(distances, self.k - 1, axis=1)[:, self.k - 1, None]
        votes = (distances <= reach) @ self.ballots
        return votes / votes.sum(axis=1, keepdims=True)


@stored("gaussian-rules")
class GaussianRules:
    """Rules "if every feature is near this centre, then this class", with bell-shaped memberships.

    A rule fires with exp(log_weight - sum((x - centre)**2 / (2 variance))), and a class gets its rules'
    share of all firing. `centres` and `variances` are (n_rules, n_features), and `conclusions` is
    (n_rules, n_classes), one-hot. With one rule a class, this is naive Bayes.
    """

    centres: Array
    variances: Array
    log_weights: Array
    conclusions: Array

    def __call__(self, x: Array) -> Array:
        pull = self.centres / self.variances
        misfit = (x * x) @ (1 / self.variances).T - 2 * (x @ pull.T) + (self.centres * pull).sum(axis=1)
        return softmax(self.log_weights - misfit / 2) @ self.conclusions
