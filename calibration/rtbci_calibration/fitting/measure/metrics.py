"""What the robot would have done, trial by trial, and the metrics of that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, xlogy

from rtbci.common.arrays import Array
from rtbci.detectors.detection import Detection
from rtbci.pipeline.summary import Metrics
from rtbci.stream.signals import STEP_S, STEPS_PER_S
from rtbci_calibration.fitting.data.trials import Trials

LINGERS_S = 2.5
"""A patient lets go up to a second late, and the muscle then takes as long again to fall silent."""

NEAR_MISS = 6
"""A second of rest that came to the share x of a start threshold counts as x**6 of a false start. By Markov's
inequality, that bounds the rate from above."""

UNSEEN, UNFORESEEN = 1.25, 0.02
"""The bound allows for one more second, this many times worse than the worst that was seen, and for this
share of a false start that nothing foretold. So only a long rest can give a low bound."""

MISTAKEN = 0.25
"""The share of a contraction to ignore for which the robot may move."""


class Outcomes(NamedTuple):
    """For each trial: whether the right movement was the first to start, and whether another was commanded;
    the delays of a hit; the share of its settled steps with the right command; and for a rest, its false
    starts, its length and the share of it spent moving.
    """

    hit: Array
    wrong: Array
    onset_s: Array
    release_s: Array
    held: Array
    false: Array
    rest_s: Array

    @property
    def false_per_min(self) -> float:
        return float(60 * self.false.sum() / max(self.rest_s.sum(), STEP_S))


def intents_of(detections: Sequence[Detection]) -> Array:
    return np.array([detection.p for detection in detections]).argmax(axis=1)


def lingering(movement: Array, trials: Trials) -> Array:
    """The steps at which the movement of the trial before has simply not ended yet."""
    late = np.zeros(len(movement), bool)
    for j in np.flatnonzero((trials.label[:-1] > 0) & (trials.label[:-1] != trials.label[1:])) + 1:
        stop = min(trials.stop[j], np.searchsorted(trials.t, trials.end[j - 1] + LINGERS_S))
        late[trials.first[j] : stop] = np.cumprod(movement[trials.first[j] : stop] == trials.label[j - 1])
    return late


def outcomes(command: Array, trials: Trials, lenient: bool = True) -> Outcomes:
    """From each step's command, with 0 for rest. If `lenient`, letting go late is no mistake."""
    t, rows = trials.t, list[tuple[float, ...]]()
    counted = np.where(lingering(command, trials), 0, command) if lenient else command
    starts = (counted != 0) & (counted != np.r_[0, counted[:-1]])
    for j, label in enumerate(trials.label):
        first, settled, stop = trials.first[j], trials.settled[j], trials.stop[j]
        if label == 0:  # a movement that is still under way once rest has settled counts too
            quiet = np.searchsorted(t, trials.onset[j] + trials.settle_s)
            false = starts[quiet + 1 : stop].sum() + (counted[quiet] != 0) if quiet < stop else 0
            rows.append((0, 0, 0.0, 0.0, 0.0, false, max(0, stop - quiet) * STEP_S))
            continue
        begun = first + np.flatnonzero(starts[first:stop])
        hit = len(begun) > 0 and counted[begun[0]] == label
        wrong = not {*counted[begun], *counted[settled:stop]} <= {0, label}
        ending = min(int(np.searchsorted(t, trials.end[j])), len(t) - 1)
        while ending < len(t) - 1 and command[ending] == label and t[ending + 1] - t[ending] < 1.5 * STEP_S:
            ending += 1
        delays = (t[begun[0]] - trials.onset[j], max(0.0, t[ending] - trials.end[j])) if hit else (0.0, 0.0)
        rows.append((hit, wrong, *delays, np.mean(command[settled:stop] == label), 0, 0.0))
    return Outcomes(*np.array(rows, float).T)


def confusion(intent: Array, y: Array) -> Array:
    """Rows are true classes and sum to 1. Windows with y = -1 do not count."""
    counts = np.zeros((y.max() + 1, y.max() + 1))
    counted = (y >= 0) & (intent <= y.max())
    np.add.at(counts, (y[counted], intent[counted]), 1)
    return counts / counts.sum(axis=1, keepdims=True).clip(1)


def accuracy(intent: Array, y: Array) -> float:
    return float(np.diag(confusion(intent, y)).mean())


def above_chance(intent: Array, y: Array, n_classes: int) -> float:
    """The balanced accuracy on a scale from 0 at chance to 1."""
    right = np.mean([np.mean(intent[y == c] == c) for c in np.unique(y[y >= 0])])
    return max(0.0, float(right * n_classes - 1) / (n_classes - 1))


def mistaken(command: Array, trials: Trials) -> dict[str, str]:
    """Each contraction to ignore that moved the robot, with the movement that it was most often taken for."""
    return {
        name: trials.classes[1 + np.bincount(command[marked])[1:].argmax()]
        for name, marked in trials.ignored.items()
        if np.mean(command[marked] > 0) > MISTAKEN
    }


def metrics(intent: Array, command: Array, trials: Trials) -> Metrics:
    """From each window's held-out intent and command."""
    found = outcomes(command, trials)
    moves, hits = trials.label > 0, found.hit > 0
    correct, n_classes = accuracy(intent, trials.y), len(trials.classes)
    return Metrics(
        accuracy=correct,
        interval=accuracy_interval(intent, trials),
        chance=1 / n_classes,
        confusion=confusion(intent, trials.y),
        detected=float(hits[moves].mean()),
        wrong=float(found.wrong[moves].mean()),
        false_per_min=found.false_per_min,
        onset_s=float(np.median(found.onset_s[hits])) if hits.any() else None,
        release_s=float(np.median(found.release_s[hits])) if hits.any() else None,
        bits_per_min=bits_per_choice(correct, n_classes) * 60 / float(np.mean(trials.end - trials.onset)),
    )


def accuracy_interval(intent: Array, trials: Trials) -> tuple[float, float]:
    correct = accuracy(intent, trials.y)
    tosses = round(_independent_trials(intent == trials.y, trials, correct))
    low, high = wilson_interval(round(correct * tosses), tosses)
    return min(correct, low), max(correct, high)


def wilson_interval(hits: int, tosses: int) -> tuple[float, float]:
    """At 95%. It equals that of `scipy.stats`, whose import would take a tenth of a calibration's fit."""
    z = float(ndtri(0.975))
    centre, half = hits + z * z / 2, z * (hits * (tosses - hits) / tosses + z * z / 4) ** 0.5
    return max(0.0, (centre - half) / (tosses + z * z)), min(1.0, (centre + half) / (tosses + z * z))


def _independent_trials(right: Array, trials: Trials, correct: float) -> float:
    """How many coin tosses would give the spread seen between trials: from one a trial to one a second."""
    each = np.array([right[a:b].mean() for a, b in zip(trials.settled, trials.stop, strict=True)])
    counts = np.bincount(trials.label)
    fewest = len(counts) ** 2 / np.sum(1 / counts)
    most = fewest * max(1, np.median(trials.t[trials.stop - 1] - trials.t[trials.settled]))
    if counts.min() < 2:
        return float(most)
    variance = sum(each[trials.label == c].var(ddof=1) / n for c, n in enumerate(counts)) / len(counts) ** 2
    return float(np.clip(max(correct * (1 - correct), 1e-6) / (variance + 1e-12), fewest, most))


def bits_per_choice(correct: float, n_classes: int) -> float:
    """Wolpaw's formula, and 0 at or below chance."""
    if correct <= 1 / n_classes:
        return 0.0
    nats = np.log(n_classes) + xlogy(correct, correct) + xlogy(1 - correct, (1 - correct) / (n_classes - 1))
    return float(nats / np.log(2))


def false_start_bound(nearness: Array, resting: Array) -> float:
    """False starts a minute, at most. `nearness` (n_windows,) is the activation over the start threshold."""
    lasting = np.minimum(nearness, np.r_[0, nearness[:-1]])[resting]
    if not len(lasting):
        return 60.0
    seconds = np.maximum.reduceat(lasting, np.arange(0, len(lasting), STEPS_PER_S))
    misses = np.minimum(1, np.r_[seconds, UNSEEN * seconds.max()]) ** NEAR_MISS
    return float(60 * (misses.sum() + UNFORESEEN) / (len(lasting) * STEP_S))
