"""Which decoders to try: the one that was named, or those of `auto`, within its budget of work."""

from collections.abc import Callable, Sequence

import numpy as np

from rtbci.classifiers.linear import softmax
from rtbci.common.arrays import Array
from rtbci.decoders.decoder import Decoder, build_decoder, suits
from rtbci.decoders.settings import TrainSettings
from rtbci.features.training_set import Task, best_slope, log_loss
from rtbci.stream.signals import Kind
from rtbci_calibration.fitting.combination import Combination
from rtbci_calibration.fitting.cross_validation import Candidate, Run, evidence_of
from rtbci_calibration.fitting.days import MEMORY_S, day_of, pooled, remembered, suitable
from rtbci_calibration.fitting.ensemble import TRIALS_FOR_EEG, Combiner, Kinds
from rtbci_calibration.fitting.epochs import Epochs
from rtbci_calibration.fitting.prior import Prior
from rtbci_calibration.fitting.trials import Trials

Progress = Callable[[float, str], None]

# The first of each modality is tried whatever the budget. Those of the EEG all stay: a calibration is too
# short to choose among them. Those of the sEMG are tried only while there is much to gain, and must gain.
AUTO: dict[Kind, tuple[str, ...]] = {
    "emg": ("levels", "ntd", "rank-one"),
    "eeg": ("riemann", "flicker", "mirrored", "ntd"),
}
ON_TRIAL = ("rank-one", "memd")
"""Tried on the EEG after those, and kept only where they lower the held-out loss by more than luck would.
Not for flicker alone, where the gain that they show is drift between the blocks of trials."""

ENOUGH_DETECTED = 0.9
"""Beside muscles that start this share of each movement's trials, the EEG only backs faint contractions.
Those on trial are then left out: they would double the time of the fit and of a step, for next to nothing."""

CONFUSED, GAIN = 0.05, 0.02
"""The share of attempts' windows that go to another movement, and the accuracy that a member must add."""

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


class Selection:
    """`tried` were cross-validated, of which those `kept` go on. There was no room for those `skipped`.

    `memory` is the EEG of today and of the `earlier` days. The EEG's decoders have `learned` from all of it
    if that did better on today's held-out trials.
    """

    def __init__(
        self, epochs: Epochs, settings: TrainSettings, run: Run, progress: Progress, prior: Prior
    ) -> None:
        self.epochs, self._settings, self._run, self._progress = epochs, settings, run, progress
        self.combiner = Combiner(epochs, settings, prior)
        self.tried: list[Candidate] = []
        self.kept: list[Candidate] = []
        self.skipped: list[str] = []
        self._work_s, self._n_started = 0.0, 0
        kinds = tuple(epochs.montages)
        if prior.decoders:
            self.kept = list(map(self._try, prior.decoders))
        elif settings.decoder == "auto":
            for kind in reversed(kinds):  # the sEMG first
                self.kept += self._auto(kind)
        else:  # it is also fitted to each modality alone, for when the other is lost
            alone = [(kind,) for kind in kinds if len(kinds) > 1 and settings.decoder != "cca"]
            self.kept = [
                self._try(build_decoder(settings.decoder, epochs.task(own), settings))
                for own in (kinds, *alone)
            ]
        today = [day_of(epochs)] if any(c.decoder.kinds == ("eeg",) for c in self.kept) else []
        room_s = MEMORY_S - sum(day.duration_s for day in today)
        self.earlier = remembered(suitable(prior.memory, today[0].montage), room_s) if today else ()
        self.memory = (*self.earlier, *remembered(today))
        self.learned = bool(self.earlier) and self._learn(fewest_trials=max(TRIALS_FOR_EEG, prior.trials / 2))

    def combinations(self) -> dict[Kinds, Combination]:
        """Those kept, behind their detectors: all modalities together first, then each alone."""
        return self.combiner.uses(self.kept)

    def _auto(self, kind: Kind) -> list[Candidate]:
        epochs, own = self.epochs, list[Candidate]()
        cost_s = epochs.windows[kind].size / SAMPLES_PER_S
        may_lead = kind == "eeg" and epochs.task(()).has_movement and not self._muscles_suffice()
        on_trial = ON_TRIAL if may_lead else ()
        for name in (*candidates(epochs.task((kind,)), kind), *on_trial):
            before = self.combiner.alone(own).metrics if own and kind == "emg" else None
            if before and _share_confused(before.confusion) < CONFUSED:
                break
            decoder = build_decoder(name, epochs.task((kind,)), self._settings)
            if own and self._work_s + cost_s > self._settings.budget_s / 2:  # the rest is for the final fit
                self.skipped.append(decoder.title)
                continue
            self._work_s += cost_s
            more = [*own, self._try(decoder)]
            if before:
                gains = self.combiner.alone(more).metrics.accuracy > before.accuracy + GAIN
            else:
                gains = kind == "emg" or name not in ON_TRIAL or _is_surely_better(more, own, epochs.trials)
            own = more if gains else own
        return own

    def _muscles_suffice(self) -> bool:
        """Whether the sEMG's members that were kept start every movement in nearly all of its trials."""
        if not self.kept:
            return False
        muscles = self.combiner.alone(self.kept)
        return all(muscles.detected(c) >= ENOUGH_DETECTED for c in range(1, len(muscles.trials.classes)))

    def _learn(self, fewest_trials: float) -> bool:
        """Fit the EEG's decoders anew with the earlier days, and keep them if they do better today."""
        together, trials = pooled(self.epochs, self.earlier), self.epochs.trials
        if not together or np.bincount(together.trials.label).min() < fewest_trials:
            return False
        own, task = [c for c in self.kept if c.decoder.kinds == ("eeg",)], together.task(("eeg",))
        self._work_s += len(own) * together.windows["eeg"].size / SAMPLES_PER_S
        if self._work_s > self._settings.budget_s / 2:
            self.skipped.append("the EEG of earlier days")
            return False
        anew = [
            self._validate(
                build_decoder(c.decoder.name, task, self._settings), together, "Learning from earlier days:"
            )
            for c in own
        ]
        if _losses(anew, trials).mean() >= _losses(own, trials).mean():
            return False
        swapped = dict(zip(own, anew, strict=True))
        self.tried, self.kept = ([swapped.get(c, c) for c in some] for some in (self.tried, self.kept))
        return True

    def _try(self, decoder: Decoder) -> Candidate:
        self.tried.append(self._validate(decoder, self.epochs, "Trying"))
        return self.tried[-1]

    def _validate(self, decoder: Decoder, epochs: Epochs, doing: str) -> Candidate:
        self._progress(0.8 - 0.75 * 0.8**self._n_started, f"{doing} {decoder.title}")
        self._n_started += 1
        return Candidate(decoder, epochs, self._run)


def _share_confused(confusion: Array) -> float:
    """Of the attempts' windows, that went to another movement."""
    return float((confusion[1:, 1:].sum(axis=1) - confusion.diagonal()[1:]).mean())


def _losses(own: Sequence[Candidate], trials: Trials) -> Array:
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


def _is_surely_better(one: Sequence[Candidate], other: Sequence[Candidate], trials: Trials) -> bool:
    falls = _losses(other, trials) - _losses(one, trials)
    return bool(falls.mean() > max(LEAST_FALL, STANDARD_ERRORS * falls.std() / np.sqrt(len(falls))))
