"""Linear classifiers, and the hidden layer that makes a network of one."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.stage import stored


def softmax(scores: Array) -> Array:
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


@stored("linear")
class Linear:
    """softmax(x @ weights + bias), with weights (n_features, n_classes)."""

    weights: Array
    bias: Array

    def __call__(self, x: Array) -> Array:
        return softmax(x @ self.weights + self.bias)


@stored("hidden-layer")
class HiddenLayer:
    """tanh(x @ weights + bias), with weights (n_features, n_units)."""

    weights: Array
    bias: Array

    def __call__(self, x: Array) -> Array:
        return np.tanh(x @ self.weights + self.bias)
