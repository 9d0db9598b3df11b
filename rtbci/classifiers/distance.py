"""Nearest neighbours, naive Bayes and fuzzy c-means rules, on standardised features."""

import numpy as np

from rtbci.classifiers.linear import softmax
from rtbci.common.arrays import Array
from rtbci.features.stage import stored
from rtbci.features.training_set import TrainingSet, one_hot, shares, thin

LEAST_VARIANCE = 1e-3
RULES_PER_CLASS = 4
FUZZINESS = 1.5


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


def fit_knn(examples: TrainingSet) -> tuple[Neighbours]:
    """k is the root of the number of points, but at most half of the smallest class."""
    few = thin(examples, 1500)
    k = max(1, min(round(len(few.y) ** 0.5), int(np.bincount(few.y).min()) // 2))
    return (Neighbours(few.x, one_hot(few.y) * shares(few.y)[:, None], k),)


def fit_bayes(examples: TrainingSet) -> tuple[GaussianRules]:
    from sklearn.naive_bayes import GaussianNB

    fitted = GaussianNB(var_smoothing=0).fit(examples.x, examples.y)
    variances = fitted.var_ + LEAST_VARIANCE
    return (
        GaussianRules(fitted.theta_, variances, -np.log(variances).sum(axis=1) / 2, np.eye(len(variances))),
    )


def c_means(x: Array, n_clusters: int) -> tuple[Array, Array]:
    """Fuzzy c-means: centres (n_clusters, n_features), and each row's weight in each, (n, n_clusters).

    Membership is in proportion to distance**(-2 / (m - 1)), and a weight is membership**m.
    """
    along = np.argsort(x @ (x[squared_distances(x, x.mean(axis=0)[None]).argmax()] - x.mean(axis=0)))
    centres = np.stack([x[part].mean(axis=0) for part in np.array_split(along, n_clusters)])
    for _ in range(100):
        membership = (squared_distances(x, centres) + 1e-9) ** (-1 / (FUZZINESS - 1))
        weights = (membership / membership.sum(axis=1, keepdims=True)) ** FUZZINESS
        before, centres = centres, weights.T @ x / weights.sum(axis=0)[:, None]
        if np.abs(centres - before).max() < 1e-4:
            break
    return centres, weights


def fit_fuzzy(examples: TrainingSet) -> tuple[GaussianRules]:
    """Each cluster of a class becomes a rule. A feature's fuzzy sets have its spread within clusters."""
    few = thin(examples, 1500)
    centres, spreads, labels = [], [], []
    for c in range(few.y.max() + 1):
        own = few.x[few.y == c]
        found, weights = c_means(own, min(RULES_PER_CLASS, len(own)))
        centres.append(found)
        spreads.append(weights.T @ own**2 / weights.sum(axis=0)[:, None] - found**2)
        labels += [c] * len(found)
    # Features repeat one another, so a product of many narrow sets would be far too sure of itself.
    variance = (np.concatenate(spreads).mean(axis=0) + LEAST_VARIANCE) * few.x.shape[1] ** 0.5
    y = np.array(labels)
    return (
        GaussianRules(np.concatenate(centres), np.tile(variance, (len(y), 1)), np.log(shares(y)), one_hot(y)),
    )
