"""Testing the EEG over a course. One trial cannot tell a dead EEG from a live one, so the days add up.

It is a cumulative sum of log-likelihood ratios (Page 1954), for the calibration's skill against none. Each
trial is scored by the decoders that are saved that day, and is held out from their fit.

With s for the calibration's skill, a trial of skill x adds s * (x - s / 2) / SPREAD**2 to its movement's sum.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from rtbci.common.arrays import Array
from rtbci.pipeline.assessment import EegStanding, verdict_for
from rtbci_calibration.fitting.data.earlier import Earlier
from rtbci_calibration.fitting.data.statistics import nearest_rests
from rtbci_calibration.fitting.data.trials import Trials

Result = Literal["holds", "untested", "failed"]

SPREAD = 0.4
"""The standard deviation of one trial's skill on dead EEG, with trials and rests of 4 s."""

LEAST_SKILL = 0.5
"""That is asked of a movement which the brain may start, and assumed of a model that kept no skill."""

MOST_SKILL = 0.7
"""No more is asked. A short calibration can flatter, and half of this is still far from dead."""

CARRIED = (-4.0, 2.5)
"""The most that a movement's earlier days count against it and for it, so that a change shows soon."""

SURE, ENOUGH_TRIALS = 3.0, 6
"""Log-odds that decide at once, and the trials after which any doubt counts against the EEG."""

FEWEST_TO_HOLD = 4
"""Fewer trials bear nothing out, however well they went."""


def trial_skills(evidence: Array, bursts: Array, trials: Trials, c: int) -> Array:
    """For each trial of the class `c`, from -1 to 1: how its windows rank against those of its nearest rests.

    That is twice the area under the ROC curve, less 1. Windows with `bursts` of scalp muscle count as ties.
    """
    score = np.where(bursts, np.nan, evidence[:, c] - evidence[:, 0])
    each = [score[a:b] for a, b in zip(trials.settled, trials.stop, strict=True)]
    pairs = zip(np.flatnonzero(trials.label == c), nearest_rests(trials, c), strict=True)
    above = (each[j][:, None] - np.concatenate([each[k] for k in rests]) for j, rests in pairs)
    return np.array([np.nan_to_num(np.sign(own)).mean() for own in above])


def calibrated_skill(evidence: Array, bursts: Array, trials: Trials) -> tuple[float, ...]:
    movements = range(1, len(trials.classes))
    return tuple(max(0.0, float(trial_skills(evidence, bursts, trials, c).mean())) for c in movements)


def standing_of(earlier: Earlier) -> EegStanding:
    """Models up to format 4 kept none."""
    calibration, n = earlier.calibration, len(earlier.last.classes) - 1
    backs, alone = calibration.fusions[0].rule == "hybrid", calibration.may_command(["eeg"])
    return earlier.last.summary.eeg or EegStanding((LEAST_SKILL,) * n, backs, alone, (0.0,) * n)


def after_today(earlier: Earlier, evidence: Array, bursts: Array, trials: Trials) -> EegStanding:
    standing, log_odds, n_trials = standing_of(earlier), [], 0
    for m, name in enumerate(trials.classes[1:]):
        skill, today = min(standing.skill[m], MOST_SKILL), trial_skills(evidence, bursts, trials, m + 1)
        if earlier.last.fusions[0].trigger_of(m) == "brain":  # one that is not assisted has nothing to prove
            skill = max(skill, LEAST_SKILL) * (verdict_for(earlier.figures(name).outcome) != "redo")
        ratios = skill * (today - skill / 2) / SPREAD**2
        log_odds.append(float(np.clip(standing.log_odds[m], *CARRIED) + ratios.sum()))
        n_trials += len(today) * (skill > 0)
    return replace(standing, log_odds=tuple(log_odds), n_trials=standing.n_trials + n_trials)


def result(standing: EegStanding, movement: int | None = None) -> Result:
    """Of the EEG as a whole, for which all movements count. A `movement` can also fail by itself."""
    total = sum(standing.log_odds)
    own = total if movement is None else standing.log_odds[movement]
    if min(total, own) <= -SURE or (total < 0 and standing.n_trials >= ENOUGH_TRIALS):
        return "failed"
    return "holds" if total >= SURE and own >= 0 and standing.n_trials >= FEWEST_TO_HOLD else "untested"
