"""The thresholds that serve best, within the false-start budget."""

from dataclasses import astuple, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from rtbci.common.arrays import Array
from rtbci.decoding.decision import Thresholds
from rtbci.stream.signals import STEP_S
from rtbci_calibration.fitting.outcomes import (
    FALSE,
    HELD,
    HIT,
    ONSET_S,
    RELEASE_S,
    REST_S,
    WRONG,
    false_per_min,
    outcomes_of_each,
)
from rtbci_calibration.fitting.pooling import Signal
from rtbci_calibration.fitting.trials import Trials

_START_LOG_ODDS = np.r_[np.arange(0.25, 3, 0.0625), np.arange(3, 9.1, 0.25)]
# start_s, the stop threshold (at most the start's), stop_s and pause_s. A start takes two steps at least,
# so that no single window moves the robot. Decisions from the brain alone are too noisy to choose
# among shapes with: the choice would follow luck, and break the budget on new trials.
_MUSCLE_SHAPES = tuple(
    (start_s, *stop, 0.0)
    for start_s in (0.25, 0.375, 0.5, 0.75)
    for stop in ((0.5, 0.125), (0.5, 0.25), (0.3, 0.375))
)
_FLICKER_SHAPES = ((0.875, 1.0, 0.125, 5.0),)
_RHYTHMS_SHAPE = Thresholds(1.0, 1.0, 0.625, 0.125, 5.0, other_pause_s=3.0)
_SLOW_STARTS, _SLOW_START_S = (0.9, 0.8, 0.7, 0.6, 0.5), 0.75
_MARGIN_STEPS = 3
_MOST_WRONG = 0.1
_PROMPT_S = 0.15
_COST_OF_WRONG = 1.5
_FEW_TRIALS, _WRONG_MARGIN_STEPS = 40, 13
_TAIL_LOG_ODDS = np.arange(-0.5, 9, 0.04)
_TAIL_EVENTS, _FEWEST_EVENTS = 12, 0.1
_RHYTHMS_WRONG = 0.05
NEVER = Thresholds(1.0, 0.5, 3600.0, 0.125)


def choose_thresholds(
    p: Array, trials: Trials, counted: Array, budget_per_min: float, signal: Signal
) -> Thresholds:
    """The thresholds that help most in the `counted` trials, of those that keep to the budget."""
    if signal == "rhythms":
        return _from_tails(p[:1], trials, counted, budget_per_min)
    shapes = [
        Thresholds(1.0, stop, start_s, *rest)
        for start_s, stop, *rest in (_MUSCLE_SHAPES if signal == "muscle" else _FLICKER_SHAPES)
    ]
    best = _climb(shapes, p, trials, counted, budget_per_min)
    if len(p) > 1 and best is not NEVER:  # weak effort takes longer to be sure of
        slow = [replace(best, slow_start=level, slow_start_s=_SLOW_START_S) for level in _SLOW_STARTS]
        best = _climb([best, *slow], p, trials, counted, budget_per_min)
    return best


def _from_tails(p: Array, trials: Trials, counted: Array, budget_per_min: float) -> Thresholds:
    """The lowest threshold at which false starts and wrong movements are both expected to be rare enough.

    Rest and attempts overlap so much in the brain's rhythms that the one or two worst mistakes of a
    calibration are luck. The worst dozen say more.
    """

    def at(log_odds: float) -> Thresholds:
        return replace(_RHYTHMS_SHAPE, start=float(expit(log_odds)), stop=float(expit(log_odds)))

    found = outcomes_of_each(p, trials, np.array([astuple(at(rung)) for rung in _TAIL_LOG_ODDS]))
    total = found[:, 0, counted].sum(axis=1)
    needed = max(
        0.0,
        _tail_quantile(total[:, FALSE], budget_per_min * total[0, REST_S] / 60),
        _tail_quantile(total[:, WRONG], _RHYTHMS_WRONG * np.sum(trials.label[counted] > 0)),
    )
    return at(needed) if total[needed <= _TAIL_LOG_ODDS, HIT].any() else NEVER


def _tail_quantile(counts: Array, allowed: float) -> float:
    """Where an exponential tail, fitted to the last few of the mistakes at each rung, falls to `allowed`."""
    counts, allowed = np.maximum.accumulate(counts[::-1])[::-1], max(allowed, _FEWEST_EVENTS)
    if counts[-1] > allowed:
        return np.inf
    first = int(np.argmax(counts <= max(_TAIL_EVENTS, allowed)))
    n = max(counts[first], allowed)
    mean_excess = counts[first:].sum() * (_TAIL_LOG_ODDS[1] - _TAIL_LOG_ODDS[0]) / n
    return float(_TAIL_LOG_ODDS[first] + mean_excess * np.log(n / allowed))


def _climb(
    shapes: list[Thresholds], p: Array, trials: Trials, counted: Array, budget_per_min: float
) -> Thresholds:
    """The best start threshold of the best shape.

    The budget is rounded to a whole number of false starts. A rest too short to hold one cannot show
    that the budget is kept: then the thresholds get a margin, and if those would rule out most
    movements, one false start is put down to chance.
    """
    ladders = np.repeat(np.array([[astuple(shape)] for shape in shapes], float), len(_START_LOG_ODDS), axis=1)
    ladders[..., 0] = expit(_START_LOG_ODDS)
    ladders[..., 1] = ladders[..., :2].min(axis=-1)
    found = outcomes_of_each(p, trials, np.concatenate(ladders))[:, :, counted]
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
