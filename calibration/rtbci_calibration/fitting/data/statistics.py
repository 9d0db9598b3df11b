"""Small sums that several parts of the fit share."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci_calibration.fitting.data.trials import Trials


def unit(x: Array) -> Array:
    """Each row at length 1. A row of zeros stays so."""
    return x / (np.linalg.norm(x, axis=-1, keepdims=True) + 1e-12)


def class_medians(x: Array, y: Array) -> Array:
    """From (n_windows, n_channels) to (n_classes, n_channels). Windows with y = -1 do not count."""
    return np.array([np.median(x[y == c], axis=0) for c in range(y.max() + 1)])


def nearest_rests(trials: Trials, c: int) -> Array:
    """For each trial of the class `c`, the numbers of the two rests that are nearest to it in time.

    Where the rests lie in a block, those would be the same for most trials, so each is given them all.
    """
    middle, rests = (trials.onset + trials.end) / 2, np.flatnonzero(trials.label == 0)
    by_distance = rests[np.argsort(abs(middle[trials.label == c, None] - middle[rests]), axis=1)]
    return by_distance[:, :2] if len(np.unique(by_distance[:, :2])) > len(by_distance) / 2 else by_distance


def against_rest(x: Array, trials: Trials, c: int) -> Array:
    """From (n_windows, n_columns) to each trial's mean less that of its nearest rests, so drift cancels."""
    means = np.array([x[a:b].mean(axis=0) for a, b in zip(trials.settled, trials.stop, strict=True)])
    return means[trials.label == c] - means[nearest_rests(trials, c)].mean(axis=1)


def t_values(differences: Array) -> Array:
    """Student's, of each column of (n_trials, n_columns) against zero. One trial gives zeros."""
    return differences.mean(axis=0) / (differences.std(axis=0) + 1e-12) * np.sqrt(len(differences) - 1)
