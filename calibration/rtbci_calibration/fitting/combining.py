"""From cross-validated candidates to one fusion, with its thresholds and its honest figures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoding.decision import Thresholds
from rtbci.decoding.fusion import log_probabilities
from rtbci.decoding.summary import Figures
from rtbci_calibration.fitting.candidates import Candidate, Material, Run
from rtbci_calibration.fitting.figures import figures
from rtbci_calibration.fitting.outcomes import outcomes
from rtbci_calibration.fitting.pooling import Pool, Signal, fit_pool
from rtbci_calibration.fitting.thresholds import choose_thresholds
from rtbci_calibration.recipes.recipe import Task
from rtbci_calibration.settings import TrainSettings


@dataclass(frozen=True)
class Combination:
    candidates: tuple[Candidate, ...]
    pool: Pool
    thresholds: Thresholds
    figures: Figures

    def weight(self, candidate: Candidate) -> float:
        return float(dict(zip(self.candidates, self.pool.weights, strict=True)).get(candidate, 0))


def combine(
    candidates: Sequence[Candidate], material: Material, settings: TrainSettings, run: Run
) -> Combination:
    """Each fold is judged with weights and thresholds chosen on the other folds; the last use them all."""
    trials = material.trials
    uses_muscle = any("emg" in candidate.recipe.kinds for candidate in candidates)
    signal: Signal = (
        "muscle" if uses_muscle else "flicker" if Task({}, trials.classes).flicker_hz else "rhythms"
    )
    y = material.y if uses_muscle else trials.y
    log_p = log_probabilities(np.stack([c.held_out if uses_muscle else c.held_out[:1] for c in candidates]))

    def choose(left_out: int) -> tuple[Pool, Thresholds, Array]:
        counted = trials.fold != left_out
        known = np.where(counted[trials.owner], y, -1)
        pool = fit_pool(log_p, trials.t, known, counted.sum(), settings.hmm, signal)
        p = pool(log_p, trials.t)
        return pool, choose_thresholds(p, trials, counted, settings.false_per_min, signal), p[:1]

    folds = np.unique(trials.fold).tolist()
    *nested, (pool, thresholds, _) = run(choose, [*folds, -1])
    p = np.stack([p[0] for _, _, p in nested])[trials.fold[trials.owner], np.arange(len(y))]
    found = np.stack([outcomes(p, trials, own)[0] for _, own, p in nested])[
        trials.fold, np.arange(len(trials.fold))
    ]
    return Combination(tuple(candidates), pool, thresholds, figures(p, found, trials))
