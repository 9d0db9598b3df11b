"""Fitting the fusion to held-out probabilities: the members' weights, the memory, and the sharpness."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from rtbci.common.arrays import Array
from rtbci.decoding.fusion import at_rest, follow_belief
from rtbci.stream.signals import STEP_S
from rtbci_calibration.classifiers.tuning import shares

_SWITCHES = (1.0, 0.3, 0.1, 0.03, 0.01)
_TEMPERS = (1.0, 0.6, 0.35, 0.2, 0.12)
_SHARPNESSES = (0.35, 0.5, 0.7, 1.0, 1.4)
_SMALLEST_SHARE = 0.04  # of the largest member's say, for a member to stay
_PRIOR_TRIALS = 1.5
_BRAIN_FADING = 0.5
_MISLABELLED = 0.02
_MEMORY_MUST_GAIN = 0.25  # in Brier score, times the number of trials


@dataclass(frozen=True)
class Pool:
    weights: Array
    fading: float
    switch: float = 1.0
    sharpness: float = 1.0

    def __call__(self, log_p: Array, t: Array) -> Array:
        """(n_members, n_copies, n_windows, n_classes) to probabilities (n_copies, n_windows, n_classes)."""
        evidence = np.tensordot(self.weights, log_p, 1)
        p, dynamics = np.empty_like(evidence), (self.switch, self.sharpness, self.fading)
        edges = [0, *(np.flatnonzero(np.diff(t) > 1.5 * STEP_S) + 1), len(t)]
        for copy, (a, b) in product(range(len(p)), pairwise(edges)):
            p[copy, a:b] = follow_belief(evidence[copy, a:b], *dynamics, at_rest(p.shape[-1]))
        return p


def fit_pool(log_p: Array, t: Array, y: Array, n_trials: int, memory: bool, uses_muscle: bool) -> Pool:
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

    def brier(p: Array) -> float:
        return float(np.sum(share * ((p / p.sum(axis=-1, keepdims=True) - truth) ** 2).sum(axis=-1)))

    tried, fading = [], _BRAIN_FADING * (memory and not uses_muscle)
    for switch in _SWITCHES if memory else _SWITCHES[:1]:
        cost = _MEMORY_MUST_GAIN / n_trials * np.log(switch) / np.log(_SWITCHES[-1])
        for temper in _TEMPERS if switch < 1 else _TEMPERS[:1]:
            p = Pool(temper * weights, fading, switch)(log_p, t)[:, rows]
            tried += [(brier(p**s) + cost, Pool(temper * weights, fading, switch, s)) for s in _SHARPNESSES]
    return min(tried, key=lambda pair: pair[0])[1]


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
