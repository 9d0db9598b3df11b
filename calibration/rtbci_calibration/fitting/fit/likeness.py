"""Fitting what each movement looks like across the leads, and the contractions to ignore."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.detectors.muscle.likeness import IgnoredContraction, Likeness
from rtbci_calibration.fitting.data.statistics import unit
from rtbci_calibration.fitting.data.trials import Trials

MARGIN = 1.5
"""An attempt may go this many times as far as nine tenths of the calibration's did."""

NARROWEST = np.radians(4)
SHRINKAGE = 0.4
"""Of the covariance of the attempts' directions, toward equal leads."""

NOISE = 0.4
"""Of the resting level: about how far a level swings from one window to the next."""

MOST_MISTAKEN = 0.5
"""The share of a movement's own windows that may be nearer to an ignored contraction."""

_SHOWS = 0.1  # of its windows


def fit_likeness(
    trials: Trials,
    excess: Array,
    made: Array,
    noticed: Array,
    resting: Array,
    known: Iterable[IgnoredContraction] = (),
) -> Likeness:
    """From each window's `excess`, the movement being `made` or 0, and whether any contraction is `noticed`.

    Contractions to ignore that are `known` from an earlier day stay, unless they were recorded anew. One that
    hardly shows in the leads needs no ignoring.
    """
    steadied = unit(excess + np.vstack([excess[:1], excess[:-1]]))  # as the detector does
    each = [trials.apart(steadied, made == c) for c in range(1, len(trials.classes))]
    units, n_trials = list(map(np.concatenate, each)), list(map(len, each))
    directions = unit(np.array([own.mean(axis=0) for own in units]))
    turns = list(map(np.subtract, units, directions))
    whitening = np.array(list(map(_whitening, turns, n_trials)))
    widest = np.array(list(map(_widest, map(np.matmul, turns, whitening), n_trials))).clip(NARROWEST)
    likeness = Likeness(directions, whitening, widest, NOISE * float(np.linalg.norm(resting)))

    def contraction(name: str, direction: Array) -> IgnoredContraction:
        mistaken = [np.mean(own @ direction > own @ d) for own, d in zip(units, directions, strict=True)]
        return IgnoredContraction(name, direction, np.array(mistaken) <= MOST_MISTAKEN)

    others = {own.name: own.direction for own in known if len(own.direction) == directions.shape[1]}
    for name, marked in trials.ignored.items():
        if noticed[marked].mean() > _SHOWS:
            others[name] = unit(steadied[marked & noticed].mean(axis=0))
    return replace(likeness, ignored=tuple(contraction(*other) for other in others.items()))


def _whitening(turns: Array, n_trials: int) -> Array:
    """It is symmetric. One trial says nothing of how trials differ, and gives the identity."""
    variances, axes = np.linalg.eigh(turns.T @ turns / len(turns))
    shrinkage = max(SHRINKAGE, 1 / n_trials)
    variances = (1 - shrinkage) * variances + shrinkage * variances.mean() + 1e-12
    return axes * np.sqrt(variances.max() / variances) @ axes.T


def _widest(turns: Array, n_trials: int) -> float:
    """The most to expect in an attempt. As in a prediction interval, few trials call for more room."""
    return float(MARGIN * np.sqrt(1 + 1 / n_trials) * np.quantile(np.linalg.norm(turns, axis=1), 0.9))
