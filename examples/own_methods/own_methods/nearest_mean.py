"""A classifier: the class whose mean is nearest, with one variance for each feature."""

import numpy as np


def fit(x: np.ndarray, y: np.ndarray, trials: np.ndarray) -> dict[str, np.ndarray]:
    means = np.array([x[y == c].mean(axis=0) for c in range(y.max() + 1)])
    return {"means": means, "variance": (x - means[y]).var(axis=0) + 0.01}


def predict_proba(fitted: dict[str, np.ndarray], x: np.ndarray) -> np.ndarray:
    distances = ((x[:, None] - fitted["means"]) ** 2 / fitted["variance"]).mean(axis=2)
    likelihoods = np.exp(distances.min(axis=1, keepdims=True) - distances)
    return likelihoods / likelihoods.sum(axis=1, keepdims=True)
