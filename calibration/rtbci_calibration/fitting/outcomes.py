"""What the robot would have done, trial by trial."""

from dataclasses import astuple

import numpy as np

from rtbci.common.arrays import Array
from rtbci.control.policy import AT_REST, STILL, follow
from rtbci.decoding.decision import Thresholds
from rtbci.dsp.jit import kernel
from rtbci.stream.signals import STEP_S
from rtbci_calibration.fitting.trials import SETTLE_S, Trials

# Columns of a trial's outcome. HELD is the share of its settled steps with the right command.
HIT, WRONG, ONSET_S, RELEASE_S, HELD, FALSE, REST_S = range(7)

_follow = kernel(follow)


def outcomes(p: Array, trials: Trials, thresholds: Thresholds) -> Array:
    """Probabilities (n_copies, n_windows, n_classes) to (n_copies, n_trials, 7)."""
    return outcomes_of_each(p, trials, np.array([astuple(thresholds)], float))[0]


def outcomes_of_each(p: Array, trials: Trials, settings: Array) -> Array:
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
            thresholds, progress = (s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7]), AT_REST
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
