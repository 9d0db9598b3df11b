"""The figures of held-out decisions."""

import numpy as np
from scipy.special import xlogy

from rtbci.common.arrays import Array
from rtbci.decoding.summary import Figures
from rtbci_calibration.fitting import outcomes as o
from rtbci_calibration.fitting.trials import Trials

_Z = 1.96


def confusion(p: Array, y: Array) -> Array:
    """Rows are true classes and sum to 1. Windows with y = -1 do not count."""
    counts = np.zeros((p.shape[1], p.shape[1]))
    np.add.at(counts, (y[y >= 0], p[y >= 0].argmax(axis=1)), 1)
    return counts / counts.sum(axis=1, keepdims=True)


def accuracy(p: Array, y: Array) -> float:
    return float(np.diag(confusion(p, y)).mean())


def figures(p: Array, found: Array, trials: Trials) -> Figures:
    """From probabilities (n_windows, n_classes) and each trial's outcome (n_trials, 7)."""
    moves, hits = trials.label > 0, found[:, o.HIT] > 0
    correct, n_classes = accuracy(p, trials.y), len(trials.classes)
    trial_s = float(np.mean(trials.end - trials.onset))
    return Figures(
        accuracy=correct,
        interval=wilson_interval(correct, _independent_trials(p, trials, correct)),
        chance=1 / n_classes,
        confusion=confusion(p, trials.y),
        detected=float(hits[moves].mean()),
        wrong=float(found[moves, o.WRONG].mean()),
        false_per_min=float(o.false_per_min(found)),
        onset_s=float(np.median(found[hits, o.ONSET_S])) if hits.any() else None,
        release_s=float(np.median(found[hits, o.RELEASE_S])) if hits.any() else None,
        bits_per_min=bits_per_choice(correct, n_classes) * 60 / trial_s,
    )


def _independent_trials(p: Array, trials: Trials, correct: float) -> float:
    """How many coin tosses would give the spread seen between trials: from one a trial to one a second."""
    right = p.argmax(axis=1) == trials.y
    each = np.array([right[a:b].mean() for a, b in zip(trials.settled, trials.stop, strict=True)])
    counts = np.bincount(trials.label)
    fewest = len(counts) ** 2 / np.sum(1 / counts)
    most = fewest * max(1, np.median(trials.t[trials.stop - 1] - trials.t[trials.settled]))
    variance = sum(each[trials.label == c].var(ddof=1) / n for c, n in enumerate(counts)) / len(counts) ** 2
    return float(np.clip(correct * (1 - correct) / (variance + 1e-12), fewest, most))


def wilson_interval(share: float, n: float) -> tuple[float, float]:
    centre, reach = share + _Z**2 / (2 * n), _Z * np.sqrt(share * (1 - share) / n + _Z**2 / (4 * n**2))
    low, high = np.clip(np.array([centre - reach, centre + reach]) / (1 + _Z**2 / n), 0, 1)
    return float(low), float(high)


def bits_per_choice(correct: float, n_classes: int) -> float:
    """Wolpaw's formula, and 0 at or below chance."""
    if correct <= 1 / n_classes:
        return 0.0
    nats = np.log(n_classes) + xlogy(correct, correct) + xlogy(1 - correct, (1 - correct) / (n_classes - 1))
    return float(nats / np.log(2))
