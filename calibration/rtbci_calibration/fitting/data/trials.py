"""The calibration's trials, laid over its windows, and the folds that keep them apart."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.stream.signals import CATCH, REST, STEP_S, WINDOW_S, Marker, ignored_name

FEWEST_TRIALS = 2
MOST_CLASSES = 32
SETTLE_S = 1.0
LATE_S = 1.25
"""Patients start and let go up to a second late, and a level covers the last quarter second."""

_MOST_FOLDS = 5
_LONGEST_REST_S = 20.0
_REPEATED_WITHIN_S = 1.05


@dataclass(frozen=True)
class Trials:
    """`t` (n_windows,) is each window's end. The rest is (n_trials,): `label` indexes `classes`, where
    any rest comes first, and a trial's windows are `first:stop`, of which `settled:stop` are scored.

    `ignored` marks the settled windows of each `rest:NAME`, which is no class and has no trials here.
    `left_out` marks the windows that nothing is to be learned from. `catch` marks the rests that were catch
    trials. Where trials of several days are pooled, `day` numbers each one's.
    """

    classes: tuple[str, ...]
    t: Array
    onset: Array
    end: Array
    label: Array
    first: Array
    settled: Array
    stop: Array
    settle_s: float
    ignored: dict[str, Array] = field(default_factory=dict)
    left_out: Array | bool = False
    catch: Array | bool = False
    day: Array | int = 0
    most_folds: int = _MOST_FOLDS

    @classmethod
    def lay(
        cls,
        markers: Sequence[Marker],
        t: Array,
        classes: tuple[str, ...] = (),
        settle_s: float = LATE_S,
        needs_rest: bool = True,
    ) -> "Trials":
        """A trial settles after `settle_s`, or halfway. One with no duration or no usable window is left out.

        Without `classes` they are found, and too few trials to train on raise UserError.
        """
        marked = _marked(markers)
        timed = [part for trial in trial_spans(markers) for part in _pieces(*trial, marked)]
        onset, end = np.array([trial[:2] for trial in timed]).reshape(-1, 2).T
        first, stop = np.searchsorted(t, np.array([onset, end]), "right")
        settled = np.asarray(np.searchsorted(t, onset + np.minimum(settle_s, (end - onset) / 2)))
        kept, ignored = settled < stop, dict[str, Array]()
        for j in np.flatnonzero(kept):
            if name := ignored_name(timed[j][2]):
                kept[j], ignored.setdefault(name, np.zeros(len(t), bool))[settled[j] : stop[j]] = False, True
        labels = [trial[2] for trial, keep in zip(timed, kept, strict=True) if keep]
        catch = np.array([name == CATCH for name in labels], bool)
        labels = [REST if name == CATCH else name for name in labels]
        classes = classes or _classes(Counter(labels), markers, needs_rest)
        label = np.array([classes.index(name) for name in labels], int)
        spans = first[kept], settled[kept], stop[kept]
        return cls(classes, t, onset[kept], end[kept], label, *spans, settle_s, ignored, catch=catch)

    @property
    def is_catch(self) -> Array:
        return np.broadcast_to(self.catch, len(self.label))

    @cached_property
    def ignoring(self) -> Array:
        """For each window, whether it is of a contraction to ignore, or near one."""
        marked = self.t[np.any([np.zeros(len(self.t), bool), *self.ignored.values()], axis=0)]
        return np.searchsorted(marked, self.t + LATE_S, "right") > np.searchsorted(marked, self.t - LATE_S)

    @cached_property
    def owner(self) -> Array:
        """For each window, the last trial that had begun, or the first trial."""
        return (np.searchsorted(self.first, np.arange(len(self.t)), "right") - 1).clip(0)

    @cached_property
    def y(self) -> Array:
        """For each window, its class once its trial has settled, and otherwise -1."""
        rows = np.arange(len(self.t))
        inside = (rows >= self.settled[self.owner]) & (rows < self.stop[self.owner])
        return np.where(inside & np.logical_not(self.left_out), self.label[self.owner], -1)

    @cached_property
    def runs(self) -> Array:
        """The first window of each unbroken run, and then the number of windows."""
        return np.r_[0, np.flatnonzero(np.diff(self.t) > 1.5 * STEP_S) + 1, len(self.t)]

    @cached_property
    def fold(self) -> Array:
        """For each window, its fold. Each class is cut into runs of trials, or its one trial in halves.

        So is each day, lest a day be decoded with nothing learned from it.
        """
        counts = np.bincount(self.label)
        n_folds, of_trial = int(np.clip(counts.min(), 2, self.most_folds)), np.zeros(len(self.label), int)
        days = np.broadcast_to(self.day, len(self.label))
        for c in range(len(counts)):
            for turn, day in enumerate(np.unique(days[self.label == c])):
                own = np.flatnonzero((self.label == c) & (days == day))
                of_trial[own] = (np.arange(len(own)) * n_folds // len(own) + turn) % n_folds
        scored = np.r_[0, np.cumsum(self.y >= 0)]
        later = scored[:-1] >= ((scored[self.settled] + scored[self.stop]) // 2)[self.owner]
        return np.where(counts[self.label[self.owner]] == 1, later, of_trial[self.owner])

    def of(self, classes: Sequence[int]) -> "Trials":
        """Only the trials of these classes."""
        own = np.isin(self.label, classes)
        names = "onset", "end", "label", "first", "settled", "stop", "catch", "day"
        fields: dict[str, Any] = {name: np.broadcast_to(getattr(self, name), len(own))[own] for name in names}
        return replace(self, **fields)

    def apart(self, x: Array, which: Array) -> list[Array]:
        """The rows of `x` that the mask `which` marks, trial by trial."""
        return np.split(x[which], np.flatnonzero(np.diff(self.owner[which])) + 1)

    def split(self, fold: int) -> tuple[Array, Array]:
        """Masks of the windows to train and test on. No training window overlaps a scored one."""
        test = self.fold == fold
        scored = self.t[test & (self.y >= 0)]
        near = np.searchsorted(scored, self.t + WINDOW_S) > np.searchsorted(
            scored, self.t - WINDOW_S, "right"
        )
        train = ~test & ~near
        counts = np.bincount(self.y[train & (self.y >= 0)], minlength=len(self.classes))
        left_out = np.flatnonzero(counts < 4)  # trials so short and close that the gap leaves next to nothing
        return train | (np.isin(self.y, left_out) & ~test), test


def trial_spans(markers: Sequence[Marker]) -> list[tuple[float, float, str]]:
    """The onset, the end and the label of each trial that the markers give."""
    return _without_overlaps(_joined(_marked(markers)))


def _marked(markers: Sequence[Marker]) -> list[tuple[float, float, str]]:
    return sorted({(m.onset, m.onset + m.duration, m.label) for m in markers if m.duration > 0})


def _joined(trials: list[tuple[float, float, str]]) -> list[tuple[float, float, str]]:
    """A marker that is sent again and again while a trial lasts is one trial, which ends with the repeats."""
    runs: list[list[tuple[float, float, str]]] = []
    for trial in trials:
        if runs and trial[2] == runs[-1][-1][2] and trial[0] - runs[-1][-1][0] <= _REPEATED_WITHIN_S:
            runs[-1].append(trial)
        else:
            runs.append([trial])
    return [
        (run[0][0], 2 * run[-1][0] - run[-2][0] if len(run) > 2 else max(end for _, end, _ in run), run[0][2])
        for run in runs
    ]


def _without_overlaps(trials: list[tuple[float, float, str]]) -> list[tuple[float, float, str]]:
    """A trial ends, at the latest, where the next begins."""
    following = [trial[0] for trial in trials[1:]] + [np.inf]
    return [
        (a, min(b, limit), label)
        for (a, b, label), limit in zip(trials, following, strict=False)
        if limit > a
    ]


def _pieces(onset: float, end: float, label: str, everything: list) -> list[tuple[float, float, str]]:
    """One long rest serves as several, where there are too few for the folds."""
    if (
        label != REST
        or end - onset < _LONGEST_REST_S
        or sum(m[2] == REST for m in everything) > FEWEST_TRIALS
    ):
        return [(onset, end, label)]
    edges = np.linspace(onset, end, _MOST_FOLDS + 1)
    return [(a, b, label) for a, b in pairwise(edges)]


def _classes(counts: Counter[str], markers: Sequence[Marker], needs_rest: bool) -> tuple[str, ...]:
    found = Counter(marker.label for marker in markers)
    listing = ", ".join(f"{label} ({n})" for label, n in found.most_common(MOST_CLASSES + 8)) or "none"
    listing = f"The labels found are: {listing}."
    if not counts:
        cure = "Give markers a length with --duration" if found else "Name the labels' source with --labels"
        raise UserError(f"No trial has a duration of {STEP_S} s or more and usable signal. {listing} {cure}.")
    if needs_rest and REST not in counts:
        raise UserError(
            f"No usable trial is labelled {REST}. {listing} If the patient rested between the trials, add "
            "--rest-between. If one of these labels means rest, say so with --rename LABEL=rest. Only "
            "`rtbci evaluate --by trial` needs no rest."
        )
    if not 2 <= len(counts) <= MOST_CLASSES:
        wanted = (
            f"rest and 1 to {MOST_CLASSES - 1} movements" if needs_rest else f"2 to {MOST_CLASSES} classes"
        )
        raise UserError(f"Training needs {wanted}. {listing}")
    if few := [f"{label} has {n}" for label, n in counts.items() if n < FEWEST_TRIALS]:
        raise UserError(
            f"Too few trials: {', '.join(few)}, and each class needs {FEWEST_TRIALS} with usable signal. "
            f"{listing} Record more, or drop a label with --rename LABEL=."
        )
    return tuple(sorted(counts, key=lambda label: (label != REST, label)))
