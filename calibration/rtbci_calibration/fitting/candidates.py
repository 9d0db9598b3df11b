"""Cross-validating and fitting one decoder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoding.fusion import Member
from rtbci.features.stage import Stage, Windows, apply
from rtbci_calibration.fitting.trials import Trials
from rtbci_calibration.recipes.recipe import Examples, Recipe, take

_BATCH = 256
_MOST_WINDOWS = 4000

Run = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""A `map` that may use several cores."""


@dataclass(frozen=True)
class Material:
    """The windows as recorded, then any copies with weakened sEMG. `y` also labels onsets and releases."""

    trials: Trials
    copies: tuple[Windows, ...]
    y: Array


class Candidate:
    """A recipe and its `held_out` probabilities (n_copies, n_windows, n_classes)."""

    def __init__(self, recipe: Recipe, material: Material, run: Run) -> None:
        self.recipe, self._trials = recipe, material.trials
        uses_muscle = "emg" in recipe.kinds
        self._y = material.y if uses_muscle else material.trials.y
        copies = [{kind: copy[kind] for kind in recipe.kinds} for copy in material.copies]
        copies = copies if uses_muscle else copies[:1]
        everything = np.arange(len(self._y))
        self._copies = [
            _in_batches(recipe.fixed, copy, everything, run) if recipe.fixed else copy for copy in copies
        ]
        self._changed = [everything] + [
            np.flatnonzero(copy["emg"][:, 0, -1] != copies[0]["emg"][:, 0, -1]) for copy in copies[1:]
        ]
        self.held_out = np.zeros((len(copies), len(self._y), len(self._trials.classes)))
        run(self._try_fold, np.unique(self._trials.fold).tolist())
        self.held_out = np.broadcast_to(self.held_out, (len(material.copies), *self.held_out.shape[1:]))

    def fit(self) -> Member:
        stages = self._fit(np.ones(len(self._y), bool))
        return Member(self.recipe.title, self.recipe.kinds, self.recipe.fixed + stages)

    def _try_fold(self, fold: int) -> None:
        train, test = self._trials.split(fold)
        stages = self._fit(train)
        for number, (x, changed) in enumerate(zip(self._copies, self._changed, strict=True)):
            self.held_out[number, test] = self.held_out[0, test]
            if len(rows := changed[test[changed]]):
                self.held_out[number, rows] = _in_batches(
                    stages, x, rows, lambda f, items: list(map(f, items))
                )

    def _fit(self, train: Array) -> tuple[Stage, ...]:
        train = train & (self._y >= 0)
        for c in range(len(self._trials.classes)):  # trials so short and close that the gap left none
            if not (train & (self._y == c)).any():
                train |= self._y == c
        rows = [changed[train[changed]] for changed in self._changed]
        stride = -(-sum(map(len, rows)) // _MOST_WINDOWS)
        stride = stride if "emg" in self.recipe.kinds else max(stride, 2)  # EEG changes slowly
        rows = [
            np.sort(np.concatenate([r[self._y[r] == c][::stride] for c in np.unique(self._y[train])]))
            for r in rows
        ]
        x = _join([take(copy, own) for copy, own in zip(self._copies, rows, strict=True)])
        joined = np.concatenate(rows)
        return self.recipe.fit(Examples(x, self._y[joined], self._trials.owner[joined]))


def _in_batches(stages: Sequence[Stage], x: Any, rows: Array, run: Run) -> Any:
    batches = [rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH)]
    return _join(run(lambda batch: apply(stages, take(x, batch)), batches))


def _join(parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], dict):
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return np.concatenate(parts)
