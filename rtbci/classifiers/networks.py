"""Networks with one hidden layer: the extreme learning machine and the multilayer perceptron."""

import numpy as np

from rtbci.classifiers.linear import Linear, misses, softmax, stored_linear, targets
from rtbci.common.arrays import Array
from rtbci.features.reduction import Affine
from rtbci.features.stage import stored
from rtbci.features.training_set import TrainingSet, best_slope, held_out, one_hot, shares, thin, trial_folds

ELM_UNITS = 400
ELM_PENALTIES = (3.0, 0.3, 0.03, 0.003)
MLP_UNITS = 32
MLP_UPDATES = 600
MLP_BATCH = 128
MLP_RATE = 0.005


@stored("hidden-layer")
class HiddenLayer:
    """tanh(x @ weights + bias), with weights (n_features, n_units)."""

    weights: Array
    bias: Array

    def __call__(self, x: Array) -> Array:
        return np.tanh(x @ self.weights + self.bias)


def _ridge(hidden: Array, y: Array, penalty: float) -> Affine:
    from sklearn.linear_model import Ridge

    fitted = Ridge(alpha=penalty).fit(hidden, one_hot(y), sample_weight=shares(y))
    return Affine(np.ascontiguousarray(fitted.coef_.T), fitted.intercept_)


def fit_elm(examples: TrainingSet) -> tuple[HiddenLayer, Linear]:
    """A seeded random layer, and output weights by least squares with a penalty chosen on held-out trials.

    The scores become probabilities by a slope that is fitted on those trials too.
    """
    random = np.random.default_rng(0)
    n_features = examples.x.shape[1]
    layer = HiddenLayer(
        random.normal(0, n_features**-0.5, (n_features, ELM_UNITS)), random.uniform(-1, 1, ELM_UNITS)
    )
    few = thin(examples, 1000)
    hidden, folds = layer(few.x), trial_folds(few, 3)

    def trial(penalty: float) -> tuple[float, float]:
        scores = held_out(
            folds, lambda train, test: _ridge(hidden[train], few.y[train], penalty)(hidden[test])
        )
        return best_slope(lambda slope: softmax(slope * scores), few.y)

    (_, slope), penalty = min((trial(penalty), penalty) for penalty in ELM_PENALTIES)
    output = _ridge(layer(examples.x), examples.y, penalty)
    return layer, Linear(slope * output.weights, slope * output.bias)


def fit_mlp(examples: TrainingSet) -> tuple[HiddenLayer, Linear]:
    """A fixed number of updates, on a seeded draw in which the classes are equally common."""
    rows = np.random.default_rng(0).choice(len(examples.y), (MLP_UPDATES, MLP_BATCH), p=shares(examples.y))
    return perceptron(examples.x, examples.y, rows)


def perceptron(x: Array, y: Array, batches: Array) -> tuple[HiddenLayer, Linear]:
    """One step of Adam for each row of `batches`, on the summed log loss + |weights|**2 / 2.

    These are the steps of scikit-learn's `MLPClassifier`, which takes several times as long over them.
    """
    features, truth, random = x.astype(np.float32), targets(y), np.random.RandomState(0)
    shapes = (x.shape[1] + 1, MLP_UNITS), (MLP_UNITS + 1, len(truth))  # a layer's last row is its bias
    start = [random.uniform(-1, 1, shape).ravel() * (6 / (sum(shape) - 1)) ** 0.5 for shape in shapes]
    state = np.zeros((4, sum(map(len, start))), np.float32)
    values, gradient, mean, square = state
    values[:] = np.concatenate(start)
    first, to_first = state[:2, : len(start[0])].reshape(2, *shapes[0])
    second, to_second = state[:2, len(start[0]) :].reshape(2, *shapes[1])
    for step, rows in enumerate(batches, 1):
        batch = features[rows]
        hidden = np.tanh(batch @ first[:-1] + first[-1])
        slopes = misses(second[:-1].T @ hidden.T + second[-1, :, None], truth[:, rows])[1].T
        inner = slopes @ second[:-1].T * (1 - hidden * hidden)
        to_first[:-1], to_first[-1] = batch.T @ inner + first[:-1], inner.sum(axis=0)
        to_second[:-1], to_second[-1] = hidden.T @ slopes + second[:-1], slopes.sum(axis=0)
        gradient /= len(rows)
        mean += 0.1 * (gradient - mean)
        square += 0.001 * (gradient * gradient - square)
        values -= MLP_RATE * (1 - 0.999**step) ** 0.5 / (1 - 0.9**step) * mean / (np.sqrt(square) + 1e-8)
    return HiddenLayer(first[:-1].astype(float), first[-1].astype(float)), stored_linear(
        second[:-1], second[-1]
    )
