"""Networks with one hidden layer: the extreme learning machine and the multilayer perceptron."""

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.neural_network import MLPClassifier

from rtbci.common.arrays import Array
from rtbci.decoding.classifiers.linear import HiddenLayer, Linear, softmax
from rtbci.features.reduction import Affine
from rtbci_calibration.classifiers.linear import stored_linear
from rtbci_calibration.classifiers.tuning import best_slope, held_out, one_hot, shares, thin, trial_folds
from rtbci_calibration.recipes.recipe import Examples

ELM_UNITS = 400
ELM_PENALTIES = (3.0, 0.3, 0.03, 0.003)
MLP_UNITS = 32
MLP_UPDATES = 600
MLP_BATCH = 128


def _ridge(hidden: Array, y: Array, penalty: float) -> Affine:
    fitted = Ridge(alpha=penalty).fit(hidden, one_hot(y), sample_weight=shares(y))
    return Affine(np.ascontiguousarray(fitted.coef_.T), fitted.intercept_)


def fit_elm(examples: Examples) -> tuple[HiddenLayer, Linear]:
    """A seeded random layer, and output weights by least squares with a penalty chosen on held-out trials."""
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


def perceptron(examples: Examples) -> MLPClassifier:
    """A fixed number of updates, on a seeded draw in which the classes are equally common."""
    network = MLPClassifier(
        (MLP_UNITS,), "tanh", alpha=1.0, batch_size=MLP_BATCH, learning_rate_init=0.005, random_state=0
    )
    random, y = np.random.default_rng(0), examples.y
    for _ in range(10):
        rows = random.choice(len(y), MLP_UPDATES * MLP_BATCH // 10, p=shares(y))
        network.partial_fit(examples.x[rows], y[rows], classes=np.unique(y))
    return network


def fit_mlp(examples: Examples) -> tuple[HiddenLayer, Linear]:
    network = perceptron(examples)
    weights, biases = network.coefs_, network.intercepts_
    return HiddenLayer(weights[0], biases[0]), stored_linear(weights[1], biases[1])
