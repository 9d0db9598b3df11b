"""Fitting the muscle detector. Its thresholds are derived from the quantiles of rest and of the attempts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rtbci.common.arrays import Array
from rtbci.control.movements import antagonistic, parts
from rtbci.detectors.detection import Detection, Moment
from rtbci.detectors.muscle.activation import Activation
from rtbci.detectors.muscle.antagonism import Antagonism
from rtbci.detectors.muscle.baseline import Baseline
from rtbci.detectors.muscle.detector import Leads, MuscleDetector
from rtbci.detectors.muscle.likeness import IgnoredContraction
from rtbci.detectors.muscle.onset import Onset
from rtbci.detectors.muscle.pattern import Pattern, log_levels
from rtbci.detectors.muscle.relaxation import Relaxation
from rtbci.pipeline.effort import Effort, recent_rms
from rtbci_calibration.fitting.data.epochs import Epochs
from rtbci_calibration.fitting.data.muscle_levels import MuscleLevels
from rtbci_calibration.fitting.fit.likeness import fit_likeness

TOWARD_ATTEMPTS = np.array([0.5, 0.5, 0.8])
"""Where the thresholds to hold, to notice and to start lie between rest (0) and the attempts (1), in
logarithms. A start is as high as the attempts allow, since rest has more in store than calibration shows."""

HIGHEST = np.array([0.35, 0.65, 1.0])
"""Of a usual attempt, however unquiet the rest."""

PEAKS_PER_FALSE_START = 0.04
"""The share of rest that may stand above its "peak", for each false start a minute allowed."""

MOST_BACKING = 2.0
"""More finds a few more faint attempts, and starts as many wrong movements."""

SHRINKAGE = 0.3
"""Of every covariance toward equal leads. A few trials show too little of how an electrode can move."""

TOLERATED, ACCOMPANYING = 0.5, 1.1
"""An antagonist may work at this share of an attempt's effort, or at this many times what it kept below in
nine tenths of the calibration's attempts. More would pass a co-contraction for a movement."""

BURST_MARGIN, MOST_BURSTS = 1.4, (0.2, 0.4)
"""Bursts may stand so far above nearly all of the calibration's attempts, within these bounds. Few real
attempts pass the first, and clonus in a calibration cannot raise the limit past the second."""

UNUSED, LEAST_UNUSED, NOTICED_UNUSED = 0.5, 5.0, 0.3
"""A movement that shows in no lead is given those that no other works at more than the first share of its
main lead. Its usual attempt is taken to be as large as the others', or the second times rest. The guards
notice the third share of that."""

NEVER = 1e9
_SMALLEST = 0.01


def fit_muscle(
    activity: MuscleLevels,
    false_per_min: float,
    counted: Array | bool = True,
    lightest: Array | float = np.inf,
    ignored: tuple[IgnoredContraction, ...] = (),
) -> MuscleDetector:
    """From the `counted` windows. A movement that shows in no lead never starts by them while another shows.

    If none shows, a contraction can still become the intent, and a cue can then back it.
    An earlier calibration may have shown that attempts can be as light as `lightest`, and what is `ignored`.
    """
    trials, classes = activity.trials, activity.trials.classes
    y, movements = np.where(counted, trials.y, -1), range(1, len(classes))
    baseline = Baseline(resting := np.median(activity.levels[y == 0], axis=0))
    relaxation = _fit_relaxation(activity, resting)
    excess = _excess(baseline, relaxation, activity, at_rest=y == 0)
    ordinary = counted & ~(trials.ignoring | trials.left_out)
    activation, usual, agonists = _fit_activation(activity, excess, y, ordinary, resting)
    lighter = np.minimum(1, lightest / activation.weakest)
    activation = replace(activation, weakest=activation.weakest * lighter)
    weights, n_leads = activation.weights, len(resting)
    activations = excess @ weights.T
    light = [lighter[c - 1] * activations[y == c, c - 1] for c in movements]
    onset = _fit_onset(activations[y == 0], light, activation.weakest, activity.contracts(), false_per_min)

    working = (y > 0) & (activations > onset.hold)[np.arange(len(y)), (y - 1).clip(0)]
    working |= (y > 0) & ~np.isin(y, y[working])
    made, attempts = y[working] - 1, excess[working].tolist()
    isolated = np.array([activation.isolated(row) for row in attempts]) / activation.full
    z = [
        log_levels(row[:n_leads], resting.tolist())
        + (relaxation.log_shares(row[n_leads:]) if relaxation else [])
        for row in attempts
    ]
    noticed = (activations / onset.notice).max(axis=1) > 1
    hardest = (weights * usual)[:, :n_leads].argmax(axis=1)
    bursts = [activity.bursts[working & (y == c), hardest[c - 1]] for c in movements]
    audible = np.min(onset.hold.clip(onset.faint)[:, None] / weights[:, :n_leads].clip(1e-12), axis=0)
    return MuscleDetector(
        levels=activity.meter,
        baseline=baseline,
        activation=activation,
        pattern=_fit_pattern(np.array(z), made),
        onset=onset,
        antagonism=_fit_antagonism(isolated, made, agonists, classes),
        audible=np.maximum(resting + audible, 4 * resting),
        most_bursts=np.array([BURST_MARGIN * np.quantile(own, 0.98) for own in bursts]).clip(*MOST_BURSTS),
        relaxation=relaxation,
        silent=tuple(np.flatnonzero(~activity.contracts()).tolist()),
        likeness=fit_likeness(
            trials,
            excess,
            np.where(working, y, 0),
            noticed,
            resting,
            ignored,
        ),
    )


def _fit_activation(
    activity: MuscleLevels, excess: Array, y: Array, ordinary: Array, resting: Array
) -> tuple[Activation, Array, Array]:
    """Also gives each movement's usual excess, and the single movements that it is made of.

    The `ordinary` windows are those of no spasm, and of nothing to ignore.
    """
    trials, falling = activity.trials, np.flatnonzero(activity.falls.any(axis=0))
    movements, scale = range(1, len(trials.classes)), np.r_[resting, resting[falling]]
    heard = np.c_[np.ones((len(movements), len(resting))), activity.falls[:, falling]]
    usual = (np.array([excess[y == c].mean(axis=0) for c in movements]) + 0.02 * scale) * heard
    weights = np.array([_weights(excess[y == 0], excess[y == c], usual[c - 1], scale) for c in movements])
    if not (shows := activity.contracts()).all():
        usual[~shows] = unused = _on_unused_leads(usual[shows], resting, len(scale))
        weights[~shows] = unused / (unused @ unused)
    unmixing, agonists = _fit_unmixing(usual, trials.classes[1:])
    activations = excess @ weights.T
    each = [trials.apart(activations[:, c - 1], y == c) for c in movements]
    activation = Activation(
        weights,
        unmixing,
        weakest=np.array([min(np.quantile(trial, 0.75) for trial in own) for own in each]).clip(_SMALLEST),
        full=np.array([1.15 * max(trial.mean() for trial in own) for own in each]).clip(1),
        strongest=np.quantile(activations[ordinary], 0.998, axis=0).clip(1),
    )
    return activation, usual, agonists


def _on_unused_leads(shown: Array, resting: Array, n_columns: int) -> Array:
    """The usual excess (n_columns,) to assume for a silent movement, from that of those that are `shown`."""
    used = (shown / shown.max(axis=1, keepdims=True)).max(axis=0, initial=0)[: len(resting)]
    size = np.maximum(shown.max(initial=0), LEAST_UNUSED * resting)
    return np.pad(size * (used <= max(UNUSED, used.min())), (0, n_columns - len(resting)))


def _fit_relaxation(activity: MuscleLevels, resting: Array) -> Relaxation | None:
    leads = np.flatnonzero(activity.falls.any(axis=0))
    let_go = np.quantile(activity.levels[activity.trials.y > 0], 0.02, axis=0)
    return Relaxation(leads, resting[leads], dead=let_go[leads] / 2) if len(leads) else None


def _excess(
    baseline: Baseline, relaxation: Relaxation | None, activity: MuscleLevels, at_rest: Array
) -> Array:
    """As the detector will see it, with the labels to say when the baseline and the tone may follow."""
    excess = []
    for first, stop in pairwise(activity.trials.runs):
        state, tones = baseline.resting.tolist(), relaxation.resting.tolist() if relaxation else []
        for levels, rests in zip(
            activity.levels[first:stop].tolist(), at_rest[first:stop].tolist(), strict=True
        ):
            excess.append(baseline.excess(state, levels))
            state = baseline.follow(state, levels, rests)
            if relaxation:
                excess[-1] += relaxation.falls(tones, levels)
                tones = relaxation.follow(tones, levels, rests)
    return np.array(excess)


def _fit_onset(
    at_rest: Array, attempts: list[Array], weakest: Array, shows: Array, false_per_min: float
) -> Onset:
    """Each threshold is R ** (1 - w) * A ** w, between a mark R for rest and a mark A for the attempts.

    A calibration holds too few false starts to tune them on. To hold, to notice and to start, R is the 80th
    percentile of rest, the 95th, and its peak. A is the attempts' 5th percentile to hold, and otherwise the
    weakest trial.

    `at_rest` is (n_windows, n_movements), and `attempts` has each movement's activations in its own trials.
    """
    peak = np.quantile(at_rest, max(0.5, 1 - PEAKS_PER_FALSE_START * false_per_min), axis=0)
    rest_marks = np.vstack([np.quantile(at_rest, [0.8, 0.95], axis=0), peak]).clip(_SMALLEST)
    attempt_marks = np.array([[np.quantile(own, 0.05) for own in attempts], weakest, weakest]).clip(_SMALLEST)
    share = TOWARD_ATTEMPTS[:, None]
    hold, notice, start = np.minimum(rest_marks ** (1 - share) * attempt_marks**share, HIGHEST[:, None])
    start = np.where(shows, np.maximum(start, notice), NEVER)
    hold, notice = np.where(shows, [hold, notice], NOTICED_UNUSED)
    return Onset(hold.clip(notice / 5, notice), notice, start, resting_peak=peak, most_backing=MOST_BACKING)


def _fit_antagonism(isolated: Array, made: Array, agonists: Array, classes: tuple[str, ...]) -> Antagonism:
    """From the `isolated` activations (n_windows, n_movements) while each movement was being `made`."""
    antagonists = np.array([[antagonistic(a, b, classes) for b in classes[1:]] for a in classes[1:]])
    strongest = (isolated * antagonists[made]).max(axis=1)
    accompanying = np.array([np.quantile(strongest[made == m], 0.9) for m in range(len(antagonists))])
    return Antagonism(
        agonists, antagonists, np.full(len(antagonists), TOLERATED), ACCOMPANYING * accompanying
    )


def _shrunk(covariance: Array) -> Array:
    return covariance + (SHRINKAGE * np.trace(covariance) / len(covariance) + 1e-9) * np.eye(len(covariance))


def _weights(at_rest: Array, attempts: Array, usual: Array, resting: Array) -> Array:
    """A lead counts by its share of the attempt, and against how it varies at rest and between attempts."""
    apart = attempts - np.outer(attempts @ usual / (usual @ usual), usual)
    noise = at_rest.T @ at_rest / len(at_rest) + np.diag((0.2 * resting) ** 2)
    weights = np.linalg.solve(_shrunk(noise + SHRINKAGE * apart.T @ apart / len(apart)), usual).clip(0)
    weights *= usual > 0
    return weights / (weights @ usual)


def _fit_pattern(x: Array, movement: Array) -> Pattern:
    """Linear discriminants of log levels, in which the size that all leads share counts for little."""
    means = np.array([x[movement == m].mean(axis=0) for m in range(movement.max() + 1)])
    apart = x - means[movement]
    level = apart.mean(axis=1, keepdims=True)
    variance = SHRINKAGE * np.mean((apart - level) ** 2) + 1e-3
    covariance = (1 - SHRINKAGE) * apart.T @ apart / len(x) + variance * np.eye(x.shape[1]) + 0.25
    weights = np.linalg.solve(covariance, means.T).T
    return Pattern(np.ascontiguousarray(weights), bias=-np.sum(weights * means, axis=1) / 2)


def _fit_unmixing(usual: Array, movements: tuple[str, ...]) -> tuple[Array, Array]:
    """A class such as `flexion+close` is made of its parts, where they are classes too."""
    made_of = [parts(name) if set(parts(name)) <= set(movements) else (name,) for name in movements]
    own = np.array([[name in names for name in movements] for names in made_of])
    powers = usual**2 * own.diagonal()[:, None]
    scale = np.maximum(powers.max(axis=0), 0.05 * powers.max())  # a quiet lead counts too, within reason
    return np.linalg.pinv((powers / scale).T, rcond=0.05) / scale, own


def fit_effort(epochs: Epochs, contracts: Array) -> Effort:
    """The RMS at rest and at each movement's full effort, by which one visit is compared with another."""
    trials = epochs.trials
    rms = np.concatenate([recent_rms(batch) for batch in epochs.batches("emg")]).astype(float)
    resting = np.median(rms[trials.y == 0], axis=0)
    patterns = np.zeros((len(trials.classes), len(resting)))
    for c in 1 + np.flatnonzero(contracts):
        own = np.array([trial.mean(axis=0) for trial in trials.apart(rms, trials.y == c)]) - resting
        usual = own.mean(axis=0).clip(1e-9)  # a letting go leaves next to nothing
        patterns[c] = 1.15 * usual * max(1, (own @ usual).max() / (usual @ usual))
    return Effort(resting, patterns)


def detections(
    detector: MuscleDetector,
    leads: list[Leads],
    evidence: Array,
    agreement: Sequence[list[float] | None] = (),
) -> list[Detection]:
    """The detector over one unbroken run of windows. Each argument has an entry for each window."""
    state, moment, found = detector.at_start(), Moment(), []
    for i, own in enumerate(leads):
        state, detection = detector.step(state, own, evidence[i], moment, agreement[i] if agreement else None)
        found.append(detection)
    return found
