"""Which decoders to try: the one that was named, or those of `auto`, within its budget of work."""

from collections.abc import Callable, Sequence

import numpy as np

from rtbci.classifiers.linear import softmax
from rtbci.common.arrays import Array
from rtbci.decoders.decoder import Decoder, build_decoder, suits
from rtbci.decoders.settings import TrainSettings
from rtbci.features.training_set import Task, best_slope, log_loss
from rtbci.stream.signals import Kind
from rtbci_calibration.fitting.data.epochs import Epochs
from rtbci_calibration.fitting.data.trials import Trials
from rtbci_calibration.fitting.fit.cross_validation import Candidate, Run, evidence_of

Progress = Callable[[float, str], None]
Kinds = tuple[Kind, ...]

# The first of each modality is tried whatever the budget. Those of the EEG all stay: a calibration is too
# short to choose among them. Those of the sEMG are tried only while there is much to gain, and must gain.
AUTO: dict[Kind, tuple[str, ...]] = {
    "emg": ("levels", "ntd", "rank-one"),
    "eeg": ("riemann", "flicker", "mirrored", "ntd"),
}

STANDARD_ERRORS, LEAST_FALL = 2.0, 0.005
"""By which the loss must fall: over the trials, and in nats."""

SAMPLES_PER_S = 8e6
"""Of windows, that one decoder cross-validates on an ordinary computer. Work is counted and never timed, so
that a busy computer trains the same model."""


def candidates(task: Task, kind: Kind) -> list[str]:
    """What `auto` may try on one modality. With a flicker, `ntd` only adds false starts."""
    return [
        name for name in AUTO[kind] if suits(name, task) and not (name == "ntd" and suits("flicker", task))
    ]


def fixed_members(decoder: str, task: Task) -> list[tuple[str, Kinds]]:
    """Each one's name and modalities, where there is no detector to choose by.

    `auto` is then all of the EEG's candidates, and the first of the sEMG's.
    """
    if decoder != "auto":
        return [(decoder, tuple(task.streams))]
    return [
        (name, (kind,))
        for kind in task.streams
        for name in candidates(task.of((kind,)), kind)[: 1 if kind == "emg" else None]
    ]


class Search:
    """Cross-validates decoders, and counts the work. There was no room for those `skipped`."""

    def __init__(self, settings: TrainSettings, run: Run, progress: Progress) -> None:
        self.settings, self._run, self._progress = settings, run, progress
        self.tried: dict[str, Candidate] = {}
        self.skipped: list[str] = []
        self._work_s, self._n_started = 0.0, 0

    def validate(self, decoder: Decoder, epochs: Epochs, doing: str = "Trying") -> Candidate:
        self._progress(0.8 - 0.75 * 0.8**self._n_started, f"{doing} {decoder.title}")
        self._n_started += 1
        self._work_s += _cost_s(epochs, decoder.kinds)
        candidate = Candidate(decoder, epochs, self._run)
        self.tried.setdefault(decoder.title, candidate)
        return candidate

    def named(self, name: str, epochs: Epochs, kinds: Kinds) -> Candidate:
        return self.validate(build_decoder(name, epochs.task(kinds), self.settings), epochs)

    def optional(self, name: str, epochs: Epochs, kind: Kind) -> list[Candidate]:
        """It alone, or nothing if there is no room for it."""
        decoder = build_decoder(name, epochs.task((kind,)), self.settings)
        return [self.validate(decoder, epochs)] if self.affords(decoder.title, epochs, kind) else []

    def affords(self, title: str, epochs: Epochs, kind: Kind, n_decoders: int = 1) -> bool:
        """Half of the budget is left for the final fit."""
        has_room = self._work_s + n_decoders * _cost_s(epochs, (kind,)) <= self.settings.budget_s / 2
        self.skipped += [] if has_room else [title]
        return has_room


def _cost_s(epochs: Epochs, kinds: Kinds) -> float:
    return sum(epochs.windows[kind].size for kind in kinds) / SAMPLES_PER_S


def losses(own: Sequence[Candidate], trials: Trials) -> Array:
    """The held-out log loss in each of the `trials`, whose windows come last. Their mean counts classes
    alike.

    The evidence is scaled as suits it best, since the detector does so too.
    """
    evidence, y = evidence_of(own)[-len(trials.y) :], trials.y
    slope = best_slope(lambda slope: softmax(slope * evidence[y >= 0]), y[y >= 0])[1]
    p, labels = trials.apart(softmax(slope * evidence), y >= 0), trials.apart(y, y >= 0)
    counts = np.bincount([each[0] for each in labels])
    weights = [len(labels) / (counts[each[0]] * np.count_nonzero(counts)) for each in labels]
    return np.array(weights) * list(map(log_loss, p, labels))


def is_surely_better(one: Sequence[Candidate], other: Sequence[Candidate], trials: Trials) -> bool:
    falls = losses(other, trials) - losses(one, trials)
    return bool(falls.mean() > max(LEAST_FALL, STANDARD_ERRORS * falls.std() / np.sqrt(len(falls))))
