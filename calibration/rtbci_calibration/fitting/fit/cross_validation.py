"""Cross-validating and fitting one decoder."""

import gc
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rtbci.common.arrays import Array
from rtbci.decoders.decoder import Decoder
from rtbci.features.stage import Stage, apply
from rtbci.features.training_set import TrainingSet, take
from rtbci.pipeline.ensemble import Member, log_probabilities
from rtbci_calibration.fitting.data.epochs import BATCH, Epochs

_MOST_WINDOWS = 4000

Run = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""A `map` that may use several cores."""


@contextmanager
def all_cores() -> Iterator[Run]:
    """Threads serve, since the time goes to numpy, numba and libsvm, which release the interpreter.

    A fit makes millions of small objects and next to no cycles, so the search for those waits until its end.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with threadpool_limits(1), ThreadPoolExecutor(os.cpu_count()) as threads:
            yield lambda function, items: list(threads.map(function, items))
    finally:
        if was_collecting:
            gc.enable()


class Candidate:
    """A decoder and its `held_out` probabilities (n_windows, n_classes)."""

    def __init__(self, decoder: Decoder, epochs: Epochs, run: Run) -> None:
        self.decoder, self.epochs, self.trials = decoder, epochs, epochs.trials
        windows, n_windows = {kind: epochs.windows[kind] for kind in decoder.kinds}, len(self.trials.t)
        self._x = _in_batches(decoder.fixed, windows, np.arange(n_windows), run) if decoder.fixed else windows
        self.held_out = np.zeros((n_windows, len(self.trials.classes)))
        run(self._try_fold, np.unique(self.trials.fold).tolist())

    def fit(self) -> Member:
        stages = self._fit(np.ones(len(self.held_out), bool))
        return Member(self.decoder.title, self.decoder.kinds, self.decoder.fixed + stages)

    def _try_fold(self, fold: int) -> None:
        train, test = self.trials.split(fold)
        in_turn: Run = lambda function, items: list(map(function, items))  # noqa: E731
        self.held_out[test] = _in_batches(self._fit(train), self._x, np.flatnonzero(test), in_turn)

    def _fit(self, train: Array) -> tuple[Stage, ...]:
        y = np.where(train, self.trials.y, -1)
        stride = -(-int(np.sum(y >= 0)) // _MOST_WINDOWS)
        if "emg" not in self.decoder.kinds and not self.decoder.fixed:
            stride = max(stride, 2)  # the EEG changes slowly, and its features would cost for each window
        classes = range(len(self.trials.classes))
        rows = np.sort(np.concatenate([np.flatnonzero(y == c)[::stride] for c in classes]))
        return self.decoder.fit(TrainingSet(take(self._x, rows), y[rows], self.trials.owner[rows]))


def evidence_of(candidates: Sequence[Candidate], weights: Array | None = None) -> Array:
    """The mean of their held-out log-probabilities, (n_windows, n_classes)."""
    each = np.array([log_probabilities(candidate.held_out) for candidate in candidates])
    return each.mean(axis=0) if weights is None else np.tensordot(weights, each, 1)


def _in_batches(stages: Sequence[Stage], x: Any, rows: Array, run: Run) -> Any:
    batches = [rows[start : start + BATCH] for start in range(0, len(rows), BATCH)]
    parts = run(lambda batch: apply(stages, take(x, batch)), batches)
    if isinstance(parts[0], dict):
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return np.concatenate(parts)
