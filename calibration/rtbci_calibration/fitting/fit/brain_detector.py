"""Fitting the EEG's detector to held-out evidence, deriving its thresholds, and saying what they promise.

A rest that follows an attempt looks calmer than it is, since the resting level is still raised. So all that
concerns false starts is measured on the calibration's rests joined into one unbroken rest.
"""

from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaincinv, log_softmax, ndtr, stdtrit

from rtbci.common.arrays import Array
from rtbci.detectors.brain import (
    LATE_SMOOTHING,
    SMOOTHING,
    BrainDetector,
    BrainScale,
    BrainState,
    Trace,
    contrasts,
    predictors,
)
from rtbci.detectors.detection import Detection, Moment, Thresholds
from rtbci.features.training_set import Task, shares
from rtbci.pipeline.ensemble import Fusion
from rtbci.stream.signals import STEP_S
from rtbci_calibration.fitting.data.trials import Trials
from rtbci_calibration.fitting.measure.held_out import HeldOut
from rtbci_calibration.fitting.measure.rehearsal import SHAM_STEPS, sham_windows

HEADROOM = 1.0
"""Standard deviations above a usual attempt, up to which evidence counts."""

SWINGS_PER_MIN = 1.8
"""By Rice's formula, noise passes the z-score z at exp(-z**2 / 2) times the rate of its lasting swings.

This rate fits recorded rest. Steady Gaussian noise has about three times it, which the bound then shows."""

SWING_S = 1.5
"""Scores this far apart are about independent."""

START_S = 0.75
"""Windows overlap, so one burst of noise lifts the score for a few steps."""

PAUSE_S = 2.5
"""An attempt lingers in the EEG for this long, and its trace must not start another movement."""

CUED_START = 0.75
"""In standard deviations of the cued score. Within a sham cue, rest gets this far about one time in five, and
less often for a movement that must also pass its rivals."""

COMMON = 1.0
TAIL = 1.7
"""Rest passes a z-score of `COMMON` often enough to count. Each further 1 divides that by exp(`TAIL`)."""

CONFIDENCE = 0.9

_SHAM_CUES = 80  # for which a short rest is gone through several times
_PENALTY = 0.01  # keeps the odds finite where calibration made no mistake
_TINY = 1e-9


class _Step(NamedTuple):
    """The running averages need no weights, so they are worked out once, before those are fitted."""

    traces: list[Trace]
    state: BrainState
    moment: Moment


def fit_brain_detector(
    evidence: Array, trials: Trials, false_per_min: float, bursts: Array | bool = False
) -> HeldOut:
    """From held-out log-evidence (n_windows, n_classes), with a row for each of `trials.t`."""
    y, smoothing = trials.y, SMOOTHING if Task({}, trials.classes).has_movement else LATE_SMOOTHING
    scale = _fit_scale(np.array([contrasts(row) for row in evidence.tolist()]), y)

    def traced(rows: Array, moments: list[Moment]) -> list[_Step]:
        state, found = BrainDetector.at_start(evidence.shape[1]), []
        for row, moment in zip(evidence[rows].tolist(), moments, strict=True):
            state, traces = smoothing.step(state, scale.z_scores(row), moment)
            found.append(_Step(traces, state, moment))
        return found

    *runs, unbroken = (traced(*run) for run in _runs(trials, bursts))
    traces, recent = _stacked(list(chain.from_iterable(runs))), _stacked(unbroken).recent
    weights = _fit_weights(traces.recent, y)
    weighted = weights[0] * recent[:, :1] + weights[1] * recent[:, 1:]
    sd = weighted.std() + _TINY
    timing = smoothing.baseline_until_s, smoothing.reaction_s
    detector = BrainDetector(scale, weights / sd, float(weighted.mean() / sd), _fit_odds(traces, y), *timing)
    held_out = [found for run in runs for found in _detections(detector, run)]
    at_rest = list(_detections(detector, unbroken))

    rest_s = float(np.sum(y == 0) * STEP_S)
    # Rice's formula, solved for the z-score that gives the budget. It is never below `COMMON`.
    by_budget = np.sqrt(max(COMMON**2, 2 * np.log(SWINGS_PER_MIN / max(false_per_min, _TINY))))
    start = _threshold(by_budget, rest_s, np.array([found.agreement for found in held_out]), y)
    sham_ends = np.array([found.cued for found in at_rest[SHAM_STEPS - 1 :: SHAM_STEPS]])[:, 1:]
    cued_scores = np.array([found.cued for found in held_out])
    cued_start = CUED_START * _threshold(sham_ends.std(), rest_s, cued_scores, y)
    free = Thresholds(start, start, START_S, STEP_S, PAUSE_S, PAUSE_S)
    cued = Thresholds(cued_start, cued_start / 2, STEP_S, STEP_S)
    fusion = Fusion(("eeg",), np.empty(0), free, ("eeg",), True, "brain", cued, detector)
    bound = _false_bound(np.array([found.free for found in at_rest[: np.sum(y == 0)]]), start)
    return HeldOut(fusion, trials, held_out, at_rest, by_brain_per_min=bound)


def follow(fusion: Fusion, evidence: Array, trials: Trials, bursts: Array) -> HeldOut:
    """The same for a detector that is fitted already. A refresh's rest is too short to give a bound."""

    def followed(rows: Array, moments: list[Moment]) -> list[Detection]:
        assert fusion.brain
        state, found = fusion.brain.at_start(evidence.shape[1]), []
        for row, moment in zip(evidence[rows], moments, strict=True):
            state, detection = fusion.brain.step(state, row, moment)
            found.append(detection)
        return found

    *runs, at_rest = (followed(*run) for run in _runs(trials, bursts))
    return HeldOut(fusion, trials, list(chain.from_iterable(runs)), at_rest)


def _runs(trials: Trials, bursts: Array | bool) -> Iterator[tuple[Array, list[Moment]]]:
    """The windows of each unbroken run with the trials as cues, and last the rests with their sham cues."""
    owner, resting, bursts = (
        trials.owner,
        np.flatnonzero(trials.y == 0),
        np.broadcast_to(bursts, len(trials.t)),
    )
    cued_now = ((trials.label > 0) | trials.is_catch)[owner] & (trials.t <= trials.end[owner])
    since_cue_s = np.where(cued_now, np.maximum(0, trials.t - trials.onset[owner] - _TINY), -1)
    looped = resting[sham_windows(len(resting), rounds=min(4, -(-_SHAM_CUES * SHAM_STEPS // len(resting))))]
    runs = [(np.arange(a, b), since_cue_s[a:b]) for a, b in pairwise(trials.runs)]
    for rows, ages_s in (*runs, (looped, np.arange(len(looped)) % SHAM_STEPS * STEP_S)):
        moments = zip(ages_s.tolist(), bursts[rows].tolist(), strict=True)
        yield rows, [Moment(since_cue_s=age_s, burst=burst) for age_s, burst in moments]


def _detections(detector: BrainDetector, run: list[_Step]) -> Iterator[Detection]:
    stale: tuple[float, ...] = ()
    for step in run:
        stale = detector.fading(stale, step.state, step.moment)
        yield detector.detection(step.traces, stale, step.moment)


def _stacked(steps: list[_Step]) -> Trace:
    """With each field as (n_steps, n_classes)."""
    values = np.fromiter(chain.from_iterable(trace for step in steps for trace in step.traces), float)
    return Trace(*np.moveaxis(values.reshape(len(steps), -1, len(Trace._fields)), -1, 0))


def _threshold(over_noise: float, rest_s: float, score: Array, y: Array) -> float:
    """A short rest gives its deviation only roughly, so `over_noise` widens as Student's t does at z = 2.

    Where the usual attempt stands higher, halfway up to it is safer, and ends a movement sooner.
    """
    lowest = over_noise * stdtrit(max(1, rest_s / SWING_S), ndtr(2)) / 2 + _TINY
    return float(max(lowest, (lowest + np.median(score[y > 0, y[y > 0]])) / 2))


def _fit_scale(x: Array, y: Array) -> BrainScale:
    rest, sds = x[y == 0, 0].mean(), x[y == 0].std(axis=0) + _TINY
    attempt = max(0.0, x[y > 0, 0].mean() - rest) / sds[0]
    return BrainScale(float(rest), float(sds[0]), float(sds[1:].mean()), float(attempt + HEADROOM))


def _fit_weights(recent: Array, y: Array) -> Array:
    """Fisher's weights for the two contrasts. Motor rhythms mostly serve the first, flicker the second."""
    resting = recent[y == 0]
    gains = np.array([recent[y > 0, 0].mean() - resting[:, 0].mean(), recent[y > 0, y[y > 0]].mean()])
    return gains.clip(0) / (np.array([resting[:, 0].var(), resting[:, 1:].var()]) + _TINY)


def _fit_odds(traces: Trace, y: Array) -> Array:
    """A logistic regression with the same four coefficients for every movement. Classes count alike."""
    detecting, discriminating = (
        Trace(*(field[:, :1] for field in traces)),
        Trace(*(field[:, 1:] for field in traces)),
    )
    x = np.stack(np.broadcast_arrays(*predictors(detecting, discriminating)), axis=-1)
    x = np.pad(x[y >= 0], ((0, 0), (1, 0), (0, 0)))
    truth, share = np.eye(x.shape[1])[y[y >= 0]], shares(y[y >= 0])[:, None]

    def loss(odds: Array) -> tuple[float, Array]:
        log_p = log_softmax(x @ odds, axis=1)
        slope = np.tensordot(share * (np.exp(log_p) - truth), x, 2)
        return _PENALTY * odds @ odds / 2 - np.sum(share * truth * log_p), slope + _PENALTY * odds

    return minimize(loss, np.zeros(4), jac=True, bounds=[(0, None), (0, None), (0, None), (None, None)]).x


def _false_bound(at_rest: Array, start: float) -> float:
    """A few minutes of rest hold too few false starts to count, so the near misses are counted instead."""
    steps = range(round(START_S / STEP_S))
    lasting = np.min([np.roll(at_rest, n, axis=0) for n in steps], axis=0).max(axis=1)

    def count(threshold: float) -> int:
        above = np.flatnonzero(lasting >= threshold)
        return int(np.sum(np.diff(above, prepend=-np.inf) * STEP_S > PAUSE_S))

    most = gammaincinv(count(COMMON) + 1, CONFIDENCE) * np.exp(-TAIL * (start - COMMON))
    return float(max(most, count(start)) / (len(at_rest) * STEP_S / 60))
