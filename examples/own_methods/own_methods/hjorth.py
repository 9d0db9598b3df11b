"""A decoder: Hjorth's activity, mobility and complexity of every channel, in logarithms."""

from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]
NEWEST = 0.4  # the share of the window that is looked at


def fit(windows: Arrays, y: np.ndarray, trials: np.ndarray, task: dict[str, Any]) -> Arrays:
    """A floor for each channel's variance, which keeps the logarithm of a flat signal finite."""
    return {kind: 1e-6 * np.median(x.var(axis=-1), axis=0) for kind, x in windows.items()}


def transform(floors: Arrays, windows: Arrays) -> np.ndarray:
    features = []
    for kind in sorted(windows):
        x = windows[kind][..., -round(NEWEST * windows[kind].shape[-1]) :].astype(float)
        level, slope, bend = (np.log(np.diff(x, order).var(axis=-1) + floors[kind]) for order in range(3))
        features += [level, slope - level, bend - 2 * slope + level]
    return np.hstack(features)
