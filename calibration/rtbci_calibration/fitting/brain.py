"""Fitting the EEG's detector to held-out evidence, deriving its thresholds, and saying what they promise."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaincinv, log_softmax, ndtr, stdtrit

from rtbci.common.arrays import Array
from rtbci.decoding.brain import (
    BrainDetector,
    BrainScale,
    BrainScores,
    Traces,
    predictors,
    questions,
    weighed,
)
from rtbci.decoding.decision import Thresholds
from rtbci.stream.signals import STEP_S
from rtbci_calibration.classifiers.tuning import shares
from rtbci_calibration.fitting.trials import Trials

HEADROOM = 1.0
"""Spreads above a usual attempt, up to which evidence counts."""

SWINGS_PER_MIN = 8.0
"""By Rice's formula, noise passes z spreads at a rate of exp(-z**2 / 2) times that of its swings."""

SWING_S = 1.5
"""Scores this far apart are about independent."""

START_S = 0.5
"""Windows overlap, so one burst of noise lifts the score for a few steps."""

PAUSE_S = 2.5
"""An attempt lingers in the EEG for this long, and its trace must not start another movement."""

CUED_START = 0.95
"""In spreads. With a cue of `CUE_S` over unbroken rest, noise gets this far about one time in eight."""

CUE_S = 4.0

COMMON, TAIL = 1.5, 1.7
"""Rest passes `COMMON` spreads often enough to count. Each further spread divides that by exp(`TAIL`)."""

CONFIDENCE = 0.9

_PENALTY = 0.01  # keeps the odds finite where calibration made no mistake
_TINY = 1e-9


@dataclass(frozen=True)
class BrainFit:
    """The detector, its thresholds for `free` and `cued` use, and how they did on the held-out evidence.

    `scores` has a row for each window, with the trials as cues. `false_bound_per_min` is an upper bound on
    false starts in free use. `assisted` is the share of cues in which the movement starts, and `sham` the
    share of cues laid over rest.
    """

    detector: BrainDetector
    free: Thresholds
    cued: Thresholds
    scores: BrainScores
    false_bound_per_min: float
    assisted: float
    sham: float


def fit_brain(evidence: Array, trials: Trials, false_per_min: float) -> BrainFit:
    """From held-out log-evidence (n_windows, n_classes), with a row for each of `trials.t`."""
    y, moving = trials.y, trials.label > 0
    scale = _fit_scale(questions(evidence), y)
    since_s = trials.t - trials.onset[trials.owner]
    within = trials.t <= trials.end[trials.owner]
    traces = _traces(scale, evidence, trials.t, np.where(within & moving[trials.owner], since_s, -1))
    weights = _fit_weights(traces.rise, y)
    rest = float(weighed(traces.rise[y == 0], weights).mean())
    detector = BrainDetector(scale, weights, rest, _fit_odds(traces, y))
    scores = detector.scores(traces)

    # Where attempts stand far above the noise, halfway up to them is safer and ends a movement sooner.
    by_budget = np.sqrt(2 * np.log(max(SWINGS_PER_MIN / max(false_per_min, _TINY), np.e)))
    doubt = _doubt(np.sum(y == 0) * STEP_S)
    start = float(max(doubt * by_budget, _usual(scores.agreement, y) / 2))
    cued_start = max(doubt * CUED_START, _usual(scores.cued, y) / 2)
    free = Thresholds(start, start, START_S, STEP_S, PAUSE_S)
    cued = Thresholds(cued_start, cued_start / 2, STEP_S, STEP_S)

    peaks = [
        scores.cued[a:b, c].max() for a, b, c in zip(trials.first, trials.stop, trials.label, strict=True)
    ]
    assisted = float(np.mean(np.array(peaks)[moving] >= cued_start))
    sham = _sham(detector, evidence, trials, cued_start)
    return BrainFit(detector, free, cued, scores, _false_bound(scores.free, y == 0, start), assisted, sham)


def _traces(scale: BrainScale, evidence: Array, t: Array, since_cue_s: Array) -> Traces:
    """Each unbroken run of windows begins anew."""
    edges = [0, *(np.flatnonzero(np.diff(t) > 1.5 * STEP_S) + 1), len(t)]
    runs = [
        scale.traces(evidence[a:b], BrainDetector.at_rest(evidence.shape[1]), since_cue_s[a:b])
        for a, b in pairwise(edges)
    ]
    return Traces(*map(np.concatenate, zip(*runs, strict=True)))


def _doubt(rest_s: float) -> float:
    """A short rest gives its spread only roughly, so a threshold widens as Student's t does at two spreads."""
    return float(stdtrit(max(1, rest_s / SWING_S), ndtr(2)) / 2)


def _usual(score: Array, y: Array) -> float:
    """The median score of the movement that is being attempted."""
    return float(np.median(score[y > 0, y[y > 0]]))


def _fit_scale(x: Array, y: Array) -> BrainScale:
    rest, spreads = x[y == 0, 0].mean(), x[y == 0].std(axis=0) + _TINY
    attempt = max(0.0, x[y > 0, 0].mean() - rest) / spreads[0]
    return BrainScale(float(rest), float(spreads[0]), float(spreads[1:].mean()), float(attempt + HEADROOM))


def _fit_weights(rise: Array, y: Array) -> Array:
    """Fisher's weights for whether and which, scaled so that the score's spread at rest is 1.

    Motor rhythms mostly tell whether, and a flicker which.
    """
    resting = rise[y == 0]
    gains = np.array([rise[y > 0, 0].mean() - resting[:, 0].mean(), rise[y > 0, y[y > 0]].mean()])
    weights = gains.clip(0) / (np.array([resting[:, 0].var(), resting[:, 1:].var()]) + _TINY)
    return weights / (weighed(resting, weights).std() + _TINY)


def _fit_odds(traces: Traces, y: Array) -> Array:
    """A logistic regression with the same four coefficients for every movement. Classes count alike."""
    x = np.pad(predictors(traces)[y >= 0], ((0, 0), (1, 0), (0, 0)))
    truth, share = np.eye(x.shape[1])[y[y >= 0]], shares(y[y >= 0])[:, None]

    def loss(odds: Array) -> tuple[float, Array]:
        log_p = log_softmax(x @ odds, axis=1)
        slope = np.tensordot(share * (np.exp(log_p) - truth), x, 2)
        return _PENALTY * odds @ odds / 2 - np.sum(share * truth * log_p), slope + _PENALTY * odds

    return minimize(loss, np.zeros(4), jac=True, bounds=[(0, None), (0, None), (0, None), (None, None)]).x


def _false_bound(score: Array, resting: Array, start: float) -> float:
    """A few minutes of rest hold too few false starts to count, so the near misses are counted instead."""
    steps = round(START_S / STEP_S)
    lasting = np.min([np.roll(score, n, axis=0) for n in range(steps)], axis=0).max(axis=1)

    def count(threshold: float) -> int:
        above = (lasting >= threshold) & resting
        return int(np.sum(above & ~np.r_[False, above[:-1]]))

    common = min(COMMON, start)
    most = gammaincinv(count(common) + 1, CONFIDENCE) * np.exp(-TAIL * (start - common))
    return float(max(most, count(start)) / (resting.sum() * STEP_S / 60))


def _sham(detector: BrainDetector, evidence: Array, trials: Trials, start: float) -> float:
    """Cues follow each other through every rest, for each movement in turn.

    A score falls after an attempt, which it will not do in unbroken rest, so its mean fall is given back.
    """
    since_s = trials.t - trials.onset[trials.owner]
    resting = (trials.label[trials.owner] == 0) & (trials.t <= trials.end[trials.owner]) & (since_s >= 0)
    traces = _traces(detector.scale, evidence, trials.t, np.where(resting, since_s % CUE_S, -1))
    score, step = detector.scores(traces).cued[resting, 1:], (since_s[resting] // STEP_S).astype(int)
    fall = np.bincount(step, score.mean(axis=1)) / np.bincount(step).clip(1)
    cue = (trials.onset[trials.owner] + since_s // CUE_S * CUE_S)[resting]
    peaks = np.maximum.reduceat(score - fall[step, None].clip(max=0), np.unique(cue, return_index=True)[1])
    return float(np.mean(peaks >= start))
