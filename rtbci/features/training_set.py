"""What a fit is given, and what the fits share: class weights, thinning, and held-out trials."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.stage import EachKind, MixChannels, Stage
from rtbci.stream.signals import REST, Kind, StreamInfo

T = TypeVar("T")
Fold = tuple[Array, Array]
SLOPES = tuple(np.geomspace(0.25, 16, 13))


@dataclass(frozen=True)
class Task:
    """What is known before any signal is seen: the windows' channels and rates, and the classes."""

    streams: Mapping[Kind, StreamInfo]
    classes: tuple[str, ...]

    def of(self, kinds: Iterable[Kind]) -> "Task":
        return Task({kind: self.streams[kind] for kind in kinds}, self.classes)

    @property
    def flicker_hz(self) -> list[float]:
        """The rates that classes such as `13Hz` or `left+8.5Hz` name."""
        found = re.findall(r"(\d+(?:[.,]\d+)?) ?hz", " ".join(self.classes).casefold())
        return sorted({float(rate.replace(",", ".")) for rate in found} - {0})

    @property
    def has_movement(self) -> bool:
        """Whether some class is, or includes, more than a look at a flicker."""
        return any(
            "hz" not in part for name in self.classes if name != REST for part in name.casefold().split("+")
        )

    @property
    def flicker_bands_hz(self) -> list[tuple[float, float]]:
        """Bands 1 Hz wide around those rates and their second harmonics, below 45 Hz."""
        centres = sorted({h * hz for hz in self.flicker_hz for h in (1, 2) if 1 <= h * hz < 45})
        return [(hz - 0.5, hz + 0.5) for hz in centres]


@dataclass(frozen=True)
class TrainingSet:
    """Training windows, in the order of time.

    `x` is `Windows`, or what a decoder's fixed stages made of them. `y` indexes the classes, and
    every class occurs. `trial` numbers the trials: windows of one trial are near copies, so any
    inner split goes by trial. A class may have as few as two trials.
    """

    x: Any
    y: Array
    trial: Array

    def take(self, rows: Array) -> "TrainingSet":
        return replace(self, x=take(self.x, rows), y=self.y[rows], trial=self.trial[rows])


def pick_electrodes(task: Task, rows: Array) -> tuple[Stage, Task]:
    """The stage that keeps only these rows of the EEG, and the task as the stages after it see it."""
    stream = task.streams["eeg"]
    kept = replace(stream, channels=tuple(stream.channels[row] for row in rows))
    picks = EachKind({"eeg": (MixChannels(np.eye(len(stream.channels))[rows]),)})
    return picks, Task({"eeg": kept}, task.classes)


def take(x: Any, rows: Array | slice) -> Any:
    """Some rows of an array, or of each array in a mapping."""
    return {key: value[rows] for key, value in x.items()} if isinstance(x, Mapping) else x[rows]


def shares(y: Array) -> Array:
    """A weight for each row. They sum to 1, and to the same for each class."""
    counts = np.bincount(y)
    return 1 / (counts[y] * np.count_nonzero(counts))


def one_hot(y: Array) -> Array:
    return np.eye(y.max() + 1)[y]


def thin(examples: TrainingSet, limit: int) -> TrainingSet:
    """At most `limit` windows, evenly spaced within each class. The largest classes give way first.

    Neighbouring windows are near copies, so a slow fit loses little by this.
    """
    counts = np.bincount(examples.y)
    kept = []
    for done, c in enumerate(np.argsort(counts, kind="stable")):
        quota = min(counts[c], limit // (len(counts) - done))
        limit -= quota
        kept.append(np.flatnonzero(examples.y == c)[np.arange(quota) * counts[c] // quota])
    return examples.take(np.sort(np.concatenate(kept)))


def trial_folds(examples: TrainingSet, most: int) -> list[Fold]:
    """Up to `most` pairs of training and held-out rows. Every row is held out once.

    Each class's trials are cut into runs of neighbours, and every class is in every training set.
    So a class with a single trial has that trial halved, and a class with a single window trains on it.
    """
    y = examples.y
    trial = np.unique(examples.trial, return_inverse=True)[1]
    windows = np.zeros((trial.max() + 1, y.max() + 1), int)
    np.add.at(windows, (trial, y), 1)
    label = windows.argmax(axis=1)
    n_folds = int(np.clip(np.bincount(label).max(), 2, most))
    fold_of_trial = np.zeros(len(label), int)
    for c in np.unique(label):
        own = np.flatnonzero(label == c)
        fold_of_trial[own] = (np.arange(len(own)) * n_folds // len(own) + c * (len(own) < n_folds)) % n_folds
    fold = fold_of_trial[trial]
    for c in range(y.max() + 1):
        rows = np.flatnonzero(y == c)
        if np.ptp(fold[rows]) == 0:
            fold[rows[len(rows) // 2 :]] = (fold[rows[0]] + 1) % n_folds
    only = np.bincount(y)[y] == 1
    return [(np.flatnonzero((fold != f) | only), np.flatnonzero(fold == f)) for f in np.unique(fold)]


def held_out(folds: list[Fold], predict: Callable[[Array, Array], Array]) -> Array:
    """What `predict(training rows, held-out rows)` gives for each fold, in the order of the rows."""
    answers = np.concatenate([predict(train, test) for train, test in folds])
    return answers[np.argsort(np.concatenate([test for _, test in folds]))]


def log_loss(p: Array, y: Array) -> float:
    """Balanced, and bounded so that one mislabelled trial cannot decide a choice."""
    return float(-shares(y) @ np.log(p[np.arange(len(y)), y] + 0.01))


def best_slope(probabilities: Callable[[float], Array], y: Array) -> tuple[float, float]:
    """The least loss, and the slope that gives it, when held-out scores are turned into probabilities."""
    loss, at = cache(lambda place: log_loss(probabilities(SLOPES[place]), y)), len(SLOPES) // 2
    for way in (-1, 1):
        while 0 <= at + way < len(SLOPES) and (loss(at + way), way) < (loss(at), 0):
            at += way
    return loss(at), float(SLOPES[at])


def descend(settings: Iterable[T], loss: Callable[[T], float]) -> T:
    """Go through settings from the most cautious, and stop at the last that lowers the loss."""
    remaining = iter(settings)
    best = next(remaining)
    least = loss(best)
    for setting in remaining:
        if (now := loss(setting)) > least - 1e-3:
            break
        best, least = setting, now
    return best
