"""What the robot would have done, trial by trial, and the thresholds that serve best."""

from dataclasses import astuple, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from rtbci.common.arrays import Array
from rtbci.control.policy import AT_REST, STILL, follow
from rtbci.decoding.decision import Thresholds
from rtbci.dsp.jit import kernel
from rtbci.stream.signals import STEP_S
from rtbci_calibration.fitting.trials import SETTLE_S, Trials

# Columns of a trial's outcome. HELD is the share of its settled steps with the right command.
HIT, WRONG, ONSET_S, RELEASE_S, HELD, FALSE, REST_S = range(7)

_START_LOG_ODDS = np.r_[np.arange(0.25, 3, 0.0625), np.arange(3, 9.1, 0.25)]
# start_s, the stop threshold (at most the start's), stop_s and pause_s. A start takes two steps at least,
# so that no single window moves the robot. Decisions from the brain alone are too noisy to choose
# among shapes with: the choice would follow luck, and break the budget on new trials.
_MUSCLE_SHAPES = tuple(
    (start_s, *stop, 0.0)
    for start_s in (0.25, 0.375, 0.5, 0.75)
    for stop in ((0.5, 0.125), (0.5, 0.25), (0.3, 0.375))
)
_BRAIN_SHAPES = ((0.875, 1.0, 0.125, 5.0),)
_SLOW_STARTS, _SLOW_START_S = (0.9, 0.8, 0.7, 0.6, 0.5), 0.75
_MARGIN_STEPS = 3
_MOST_WRONG = 0.1
_PROMPT_S = 0.15
_COST_OF_WRONG = 1.5
_FEW_TRIALS, _WRONG_MARGIN_STEPS = 40, 13
NEVER = Thresholds(1.0, 0.5, 3600.0, 0.125)

_follow = kernel(follow)


def outcomes(p: Array, trials: Trials, thresholds: Thresholds) -> Array:
    """Probabilities (n_copies, n_windows, n_classes) to (n_copies, n_trials, 7)."""
    return _outcomes(p, trials, np.array([astuple(thresholds)], float))[0]


def _outcomes(p: Array, trials: Trials, settings: Array) -> Array:
    """The same for each row of `settings`, which holds the fields of a Thresholds."""
    quiet = np.searchsorted(trials.t, trials.onset + SETTLE_S)
    spans = np.c_[trials.label, trials.first, trials.settled, quiet, trials.stop]
    return _rehearse(p, trials.t, spans, trials.onset, trials.end, settings)


@kernel
def _rehearse(p: Array, t: Array, spans: Array, onset: Array, end: Array, settings: Array) -> Array:
    out = np.zeros((len(settings), len(p), len(spans), 7))
    command = np.full(len(t) + 1, STILL)  # the last entry stands before the first
    for copy in range(len(p)):
        best = np.array([p[copy, i].argmax() for i in range(len(t))])
        for k, s in enumerate(settings):
            thresholds, progress = (s[0], s[1], s[2], s[3], s[4], s[5], s[6]), AT_REST
            for i in range(len(t)):
                if i and t[i] - t[i - 1] > 1.5 * STEP_S:
                    progress = AT_REST
                progress = _follow(
                    progress, best[i], p[copy, i, best[i]], p[copy, i, progress[0]], thresholds
                )
                command[i] = progress[0]
            for j in range(len(spans)):
                _judge(command, t, spans[j], onset[j], end[j], out[k, copy, j])
    return out


@kernel
def _judge(command: Array, t: Array, span: Array, onset: float, end: float, row: Array) -> None:
    label, first, settled, quiet, stop = span
    if label == 0:  # a movement that is still under way once rest has settled counts too
        for i in range(quiet, stop):
            row[FALSE] += command[i] != STILL and (command[i] != command[i - 1] or i == quiet)
        row[REST_S] = max(0, stop - quiet) * STEP_S
        return
    begun, held = False, 0
    for i in range(first, stop):
        moving = command[i] != STILL
        starts = moving and command[i] != command[i - 1]
        if starts and not begun and command[i] == label:
            row[HIT], row[ONSET_S] = 1, t[i] - onset
        begun |= starts
        if moving and command[i] != label and (starts or i >= settled):
            row[WRONG] = 1
        held += i >= settled and command[i] == label
    i = stop - 1 if t[stop - 1] >= end else min(stop, len(t) - 1)
    while i < len(t) - 1 and command[i] == label and t[i + 1] - t[i] < 1.5 * STEP_S:
        i += 1
    row[HELD], row[RELEASE_S] = held / (stop - settled), max(0.0, t[i] - end) * row[HIT]


def false_per_min(found: Array) -> Array:
    """From outcomes (..., n_trials, 7)."""
    return 60 * found[..., FALSE].sum(axis=-1) / np.maximum(found[..., REST_S].sum(axis=-1), STEP_S)


def choose_thresholds(
    p: Array, trials: Trials, counted: Array, budget_per_min: float, uses_muscle: bool
) -> Thresholds:
    """The thresholds that help most in the `counted` trials, of those that keep to the budget.

    The budget is rounded to a whole number of false starts. A rest too short to hold one cannot show
    that the budget is kept: then the thresholds get a margin, and if those would rule out most
    movements, one false start is put down to chance.
    """
    shapes = [
        Thresholds(1.0, stop, start_s, *rest)
        for start_s, stop, *rest in (_MUSCLE_SHAPES if uses_muscle else _BRAIN_SHAPES)
    ]
    best = _climb(shapes, p, trials, counted, budget_per_min)
    if len(p) > 1 and best is not NEVER:  # weak effort takes longer to be sure of
        slow = [replace(best, slow_start=level, slow_start_s=_SLOW_START_S) for level in _SLOW_STARTS]
        best = _climb([best, *slow], p, trials, counted, budget_per_min)
    return best


def _climb(
    shapes: list[Thresholds], p: Array, trials: Trials, counted: Array, budget_per_min: float
) -> Thresholds:
    """The best start threshold of the best shape."""
    ladders = np.repeat(np.array([[astuple(shape)] for shape in shapes], float), len(_START_LOG_ODDS), axis=1)
    ladders[..., 0] = expit(_START_LOG_ODDS)
    ladders[..., 1] = ladders[..., :2].min(axis=-1)
    found = _outcomes(p, trials, np.concatenate(ladders))[:, :, counted]
    found = found.reshape(*ladders.shape[:2], *found.shape[1:])
    worth = _worth(found[:, :, :, trials.label[counted] > 0]) - 0.03 * false_per_min(found[:, :, 0])
    # Neighbours on a ladder share their luck, and a threshold answers for the false starts of higher ones.
    worth = np.where(worth > 0, gaussian_filter1d(worth.clip(0), 2, mode="nearest"), 0)
    false = np.maximum.accumulate(found[:, ::-1, 0, :, FALSE].sum(axis=-1), axis=1)[:, ::-1]
    allowed = budget_per_min * found[0, 0, 0, :, REST_S].sum() / 60
    if allowed < 1:
        false = _lowered(false, _MARGIN_STEPS)
        allowed = budget_per_min > 0 and (worth * (false == 0)).max() < 0.5 * (worth * (false <= 1)).max()
    worth *= false <= round(float(allowed))
    return Thresholds(*np.concatenate(ladders)[worth.argmax()].tolist()) if worth.max() > 0 else NEVER


def _worth(found: Array) -> Array:
    """From the outcomes of movement trials (n_shapes, n_thresholds, n_copies, n_trials, 7).

    Weakened copies count far less than the recording itself, and not at all for delay.
    Among shapes, a start counts half if a low threshold would have made it all but too early.
    With few trials, a threshold answers for the wrong movements of slightly lower ones.
    Other things being equal, a higher threshold is worth more, up to 0.95.
    """
    own, n_trials = found[..., 0, :, :], found.shape[-2]
    wrong = np.maximum(
        found[..., WRONG], _lowered(found[..., WRONG], _WRONG_MARGIN_STEPS * (n_trials < _FEW_TRIALS))
    )
    hits = found[..., HIT]
    if len(found) > 1:
        hits = hits * np.where(found[:, :1, ..., ONSET_S] > STEP_S, 1, 0.5)
    each = (hits - _COST_OF_WRONG * wrong + 0.3 * found[..., HELD]).mean(axis=-1)
    worth = each[..., 0] if each.shape[-1] == 1 else 1.6 * each[..., 0] + each[..., 1:].mean(axis=-1) / 3
    late_s = (own[..., ONSET_S] - _PROMPT_S).clip(0)
    delay = np.minimum(0.5 * late_s, 0.12 + 0.07 * late_s) + 0.3 * own[..., RELEASE_S].clip(max=1)
    worth = worth - delay.mean(axis=-1) + 0.015 * _START_LOG_ODDS.clip(max=3) * own[..., HIT].mean(axis=-1)
    return np.where(own[..., WRONG].sum(axis=-1) <= max(1, _MOST_WRONG * n_trials), worth, 0)


def _lowered(values: Array, steps: int) -> Array:
    """What each threshold in (n_ladders, n_thresholds, ...) would have given, some steps lower."""
    return values[:, (np.arange(values.shape[1]) - steps).clip(0)]
