"""What the robot would have done, trial by trial, and the thresholds that serve best."""

from dataclasses import astuple
from itertools import product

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

_START_LOG_ODDS = np.arange(0, 9.01, 0.125)
_START_S = (0.25, 0.375, 0.5, 0.75)  # two steps at least, so that no single window moves the robot
_STOPS = ((0.5, 0.125), (0.5, 0.25), (0.3, 0.375))
_MARGIN_STEPS = 2  # of log-odds, where the rest is too short to show one false start within the budget
_MOST_WRONG = 0.04
NEVER = Thresholds(1.0, 0.5, 3600.0, 0.125)

_follow = kernel(follow)


def outcomes(p: Array, trials: Trials, thresholds: Thresholds) -> Array:
    """Probabilities (n_copies, n_windows, n_classes) to (n_copies, n_trials, 7)."""
    quiet = np.searchsorted(trials.t, trials.onset + SETTLE_S)
    spans = np.c_[trials.label, trials.first, trials.settled, quiet, trials.stop]
    return _outcomes(p, trials.t, spans, trials.onset, trials.end, tuple(map(float, astuple(thresholds))))


@kernel
def _outcomes(p: Array, t: Array, spans: Array, onset: Array, end: Array, thresholds: tuple) -> Array:
    out = np.zeros((p.shape[0], len(spans), 7))
    command = np.full(len(t) + 1, STILL)  # the last entry stands before the first
    for copy in range(p.shape[0]):
        progress = AT_REST
        for i in range(len(t)):
            if i and t[i] - t[i - 1] > 1.5 * STEP_S:
                progress = AT_REST
            progress = _follow(progress, p[copy, i], 0, thresholds)
            command[i] = progress[0]
        for j in range(len(spans)):
            label, first, settled, quiet, stop = spans[j]
            row, begun = out[copy, j], False
            for i in range(quiet if label == 0 else first, stop):
                moving = command[i] != STILL
                starts = moving and command[i] != command[i - 1]
                if label == 0:
                    row[FALSE] += starts or (moving and i == quiet)
                    row[REST_S] += STEP_S
                    continue
                if starts and not begun and command[i] == label:
                    row[HIT], row[ONSET_S] = 1, t[i] - onset[j]
                begun |= starts
                if moving and command[i] != label and (starts or i >= settled):
                    row[WRONG] = 1
                row[HELD] += (i >= settled and command[i] == label) / (stop - settled)
            i = stop
            while row[HIT] and i < len(t) and command[i] == label and t[i] - end[j] < 2:
                i += 1
            row[RELEASE_S] = (i - stop + 0.5) * STEP_S * row[HIT]
    return out


def false_per_min(found: Array) -> Array:
    """From outcomes (..., n_trials, 7)."""
    return 60 * found[..., FALSE].sum(axis=-1) / np.maximum(found[..., REST_S].sum(axis=-1), STEP_S)


def choose_thresholds(p: Array, trials: Trials, counted: Array, budget_per_min: float) -> Thresholds:
    """The thresholds that help most in the `counted` trials, of those that keep to the budget.

    Copies after the first are weakened: they count for detection and wrong movements, not for delay.
    """
    moves = trials.label[counted] > 0
    best, best_worth = NEVER, 0.0
    for start_s, (stop, stop_s) in product(_START_S, _STOPS):
        ladder = [Thresholds(float(expit(x)), stop, start_s, stop_s) for x in _START_LOG_ODDS]
        found = np.array([outcomes(p, trials, thresholds)[:, counted] for thresholds in ladder])
        means, own = found[:, :, moves].mean(axis=(1, 2)), found[:, 0, moves].mean(axis=1)
        worth = means[:, HIT] - 2 * means[:, WRONG] + 0.3 * means[:, HELD]
        worth -= np.minimum(0.5 * found[:, 0, moves, ONSET_S], 0.3 + 0.05 * found[:, 0, moves, ONSET_S]).mean(
            axis=1
        )
        worth -= 0.3 * own[:, RELEASE_S] + 0.05 * false_per_min(found[:, 0])
        too_low = np.flatnonzero(
            (false_per_min(found[:, 0]) > budget_per_min) | (own[:, WRONG] > _MOST_WRONG)
        )
        lowest = too_low[-1] + 1 if len(too_low) else 0
        if found[0, 0, :, REST_S].sum() / 60 * budget_per_min < 1:
            lowest += _MARGIN_STEPS
        worth = np.where(own[:, HIT] > 0, gaussian_filter1d(worth, 3, mode="nearest"), 0)
        worth[:lowest] = 0
        if worth.max() > best_worth:
            best, best_worth = ladder[int(worth.argmax())], worth.max()
    return best
