"""Fitting the fusion to held-out probabilities: the members' weights, the memory, and the sharpness."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from rtbci.common.arrays import Array
from rtbci.decoding.fusion import follow_belief
from rtbci.stream.signals import STEP_S

_SWITCHES = (1.0, 0.3, 0.1, 0.03, 0.01)
_TEMPERS = (1.0, 0.6, 0.35, 0.2, 0.12)
_SHARPNESSES = (0.35, 0.5, 0.7, 1.0, 1.4)
_SMALLEST_SHARE = 0.04  # of the largest member's say, for a member to stay
_PRIOR_TRIALS = 2.0


@dataclass(frozen=True)
class Pool:
    weights: Array
    bias: Array
    switch: float = 1.0
    sharpness: float = 1.0

    def __call__(self, log_p: Array, t: Array) -> Array:
        """(n_members, n_copies, n_windows, n_classes) to probabilities (n_copies, n_windows, n_classes)."""
        evidence = np.tensordot(self.weights, log_p, 1) + self.bias
        runs = np.flatnonzero(np.diff(t) > 1.5 * STEP_S) + 1
        at_rest = np.eye(evidence.shape[-1])[0]
        return np.array([
            np.concatenate([follow_belief(run, self.switch, self.sharpness, at_rest.copy()) for run in np.split(copy, runs)])
            for copy in evidence
        ])  # fmt: skip


def fit_pool(log_p: Array, t: Array, y: Array, n_trials: int, memory: bool) -> Pool:
    """`y` is -1 for windows that do not count. Classes count alike, and so do the copies."""
    rows = np.flatnonzero(y >= 0)
    truth = np.eye(log_p.shape[-1])[y[rows]]
    share = truth @ (1 / np.maximum(truth.sum(axis=0), 1))
    share /= share.sum() * log_p.shape[1]
    x = log_p[:, :, rows] - log_p[:, :, rows].mean(axis=-1, keepdims=True)
    weights = _fit_weights(x, truth, share, _PRIOR_TRIALS / n_trials, np.ones(len(x), bool))
    say = weights * np.sqrt(np.mean(x**2, axis=(1, 2, 3)))
    if not (kept := say >= _SMALLEST_SHARE * say.max()).all():
        weights = _fit_weights(x, truth, share, _PRIOR_TRIALS / n_trials, kept)

    def brier(p: Array) -> float:
        return float(np.sum(share * ((p / p.sum(axis=-1, keepdims=True) - truth) ** 2).sum(axis=-1)))

    bias, tried = np.zeros(truth.shape[1]), []
    for switch in _SWITCHES if memory else _SWITCHES[:1]:
        for temper in _TEMPERS if switch < 1 else _TEMPERS[:1]:
            p = Pool(temper * weights, bias, switch)(log_p, t)[:, rows]
            tried += [(brier(p**s), Pool(temper * weights, bias, switch, s)) for s in _SHARPNESSES]
    return min(tried, key=lambda pair: pair[0])[1]


def _fit_weights(x: Array, truth: Array, share: Array, prior: float, free: Array) -> Array:
    """Nonnegative weights of least cross-entropy. With few trials they stay near each other."""

    def loss(weights: Array) -> tuple[float, Array]:
        log_p = log_softmax(np.tensordot(weights, x, 1), axis=-1)
        slope = np.tensordot(x, (np.exp(log_p) - truth) * share[:, None], 3)
        return -np.sum(
            share[:, None] * truth * log_p
        ) + 0.1 * prior * weights @ weights, slope + 0.2 * prior * weights

    bounds = [(0, 2 if is_free else 0) for is_free in free]
    return minimize(loss, free / free.sum() / 2, jac=True, bounds=bounds, method="L-BFGS-B").x
