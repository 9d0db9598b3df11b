"""Fitting the fusion to held-out probabilities: the members' weights, the memory, and the sharpness."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Literal

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from rtbci.common.arrays import Array
from rtbci.decoding.fusion import Markov
from rtbci.decoding.rhythms import Rhythms
from rtbci.stream.signals import STEP_S
from rtbci_calibration.classifiers.tuning import shares

Signal = Literal["muscle", "flicker", "rhythms"]
"""What the evidence comes from: any sEMG, or else the EEG, with or without classes that flicker."""

_SWITCHES = (1.0, 0.3, 0.1, 0.03, 0.01)
_TEMPERS = (1.0, 0.6, 0.35, 0.2, 0.12)
_SHARPNESSES = (0.35, 0.5, 0.7, 1.0, 1.4)
_SMALLEST_SHARE = 0.04  # of the largest member's say, for a member to stay
_PRIOR_TRIALS = 1.5
_FLICKER_FADING = 0.5
_MISLABELLED = 0.02
_MEMORY_MUST_GAIN = 0.25  # in Brier score, times the number of trials


@dataclass(frozen=True)
class Pool:
    weights: Array
    follower: Markov | Rhythms

    def __call__(self, log_p: Array, t: Array) -> Array:
        """(n_members, n_copies, n_windows, n_classes) to probabilities (n_copies, n_windows, n_classes)."""
        evidence = np.tensordot(self.weights, log_p, 1)
        p = np.empty_like(evidence)
        edges = [0, *(np.flatnonzero(np.diff(t) > 1.5 * STEP_S) + 1), len(t)]
        for copy, (a, b) in product(range(len(p)), pairwise(edges)):
            p[copy, a:b] = self.follower(evidence[copy, a:b], self.follower.at_rest(p.shape[-1]))
        return p


def fit_pool(log_p: Array, t: Array, y: Array, n_trials: int, memory: bool, signal: Signal) -> Pool:
    """`y` is -1 for windows that do not count. Classes count alike, and so do the copies.

    With few trials the weights stay near equal, and memory, which delays, must gain more to be used.
    """
    rows = np.flatnonzero(y >= 0)
    truth = np.eye(log_p.shape[-1])[y[rows]]
    share = shares(y[rows]) / log_p.shape[1]
    x = log_p[:, :, rows] - log_p[:, :, rows].mean(axis=-1, keepdims=True)
    weights = _fit_weights(x, truth, share, _PRIOR_TRIALS / n_trials, np.ones(len(x), bool))
    say = weights * np.sqrt(np.mean(x**2, axis=(1, 2, 3)))
    if not (kept := say >= _SMALLEST_SHARE * say.max()).all():
        weights = _fit_weights(x, truth, share, _PRIOR_TRIALS / n_trials, kept)
    if memory and signal == "rhythms":
        return _fit_rhythms(weights, log_p, t, y, _PRIOR_TRIALS / n_trials)

    def brier(p: Array) -> float:
        return float(np.sum(share * ((p / p.sum(axis=-1, keepdims=True) - truth) ** 2).sum(axis=-1)))

    tried, fading = [], _FLICKER_FADING * (memory and signal == "flicker")
    for switch in _SWITCHES if memory else _SWITCHES[:1]:
        cost = _MEMORY_MUST_GAIN / n_trials * np.log(switch) / np.log(_SWITCHES[-1])
        for temper in _TEMPERS if switch < 1 else _TEMPERS[:1]:
            p = Pool(temper * weights, Markov(switch, 1.0, fading))(log_p, t)[:, rows]
            tried += [
                (brier(p**s) + cost, Pool(temper * weights, Markov(switch, s, fading))) for s in _SHARPNESSES
            ]
    return min(tried, key=lambda pair: pair[0])[1]


def _fit_rhythms(weights: Array, log_p: Array, t: Array, y: Array, prior: float) -> Pool:
    rows = np.flatnonzero(y >= 0)
    share, plain = shares(y[rows]), np.array([1.0, 0.0, 1.0])

    def loss(gains: Array) -> float:
        right = Pool(weights, Rhythms(*gains))(log_p, t)[0, rows, y[rows]]
        return float(0.1 * prior * np.sum((gains - plain) ** 2) - share @ np.log(right + _MISLABELLED))

    gains = minimize(loss, plain, bounds=[(0, 9), (-5, 5), (0, 9)]).x
    return Pool(weights, Rhythms(*gains.tolist()))


def _fit_weights(x: Array, truth: Array, share: Array, prior: float, free: Array) -> Array:
    """Nonnegative weights of least cross-entropy, bounded so that one odd trial cannot decide them."""
    equal = free / free.sum()

    def loss(weights: Array) -> tuple[float, Array]:
        p = softmax(np.tensordot(weights, x, 1), axis=-1)
        right = (p * truth).sum(axis=-1)
        slope = np.tensordot(x, (p - truth) * (share * right / (right + _MISLABELLED))[..., None], 3)
        off = weights - equal
        return prior * off @ off - np.sum(share * np.log(right + _MISLABELLED)), slope + 2 * prior * off

    bounds = [(0, 2 if is_free else 0) for is_free in free]
    return minimize(loss, equal, jac=True, bounds=bounds, method="L-BFGS-B").x
