"""A fusion together with how it did on held-out trials: as a whole, and movement by movement."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtbci.common.arrays import Array
from rtbci.detectors.detection import Detection
from rtbci.detectors.hybrid import Trigger
from rtbci.detectors.muscle.onset import THRESHOLDS
from rtbci.pipeline.ensemble import Fusion, Rule
from rtbci.pipeline.summary import Metrics
from rtbci.stream.signals import Kind
from rtbci_calibration.fitting.data.trials import Trials
from rtbci_calibration.fitting.measure import rehearsal
from rtbci_calibration.fitting.measure.metrics import (
    Outcomes,
    accuracy,
    accuracy_interval,
    confusion,
    intents_of,
    lingering,
    metrics,
    mistaken,
    outcomes,
)


def muscle_fusion(triggers: tuple[Trigger, ...], eeg: Fusion | None, rule: Rule = "muscle") -> Fusion:
    """The muscle detector's, as yet without weights. What the brain triggers has the `eeg`'s thresholds."""
    kinds: tuple[Kind, ...] = ("eeg", "emg") if eeg else ("emg",)
    fusion = Fusion(kinds, np.empty(0), THRESHOLDS, ("emg",), True, rule, THRESHOLDS)
    if set(triggers) == {"muscle"}:
        return fusion
    return replace(
        fusion,
        triggers=triggers,
        brain_thresholds=(eeg.thresholds, eeg.cued) if eeg and eeg.cued else None,
        rests_on=("emg",) if "muscle" in triggers else kinds,
    )


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Each figure is worked out when it is first asked for, since most need a rehearsal.

    Attributes
    ----------
    detections : one for each window of the `trials`.
    at_rest : one for each step of the sham cues.
    by_muscle_per_min, by_brain_per_min : what each detector's near misses say of its false starts, at most.
    silent : the classes that no muscle shows.
    """

    fusion: Fusion
    trials: Trials
    detections: list[Detection]
    at_rest: list[Detection]
    by_muscle_per_min: float = 0.0
    by_brain_per_min: float = 0.0
    silent: tuple[int, ...] = ()

    @cached_property
    def intents(self) -> Array:
        return intents_of(self.detections)

    @property
    def balanced_accuracy(self) -> float:
        return accuracy(self.intents, self.trials.y)

    @cached_property
    def commands(self) -> Array:
        """The class that is commanded at each window in free use."""
        return rehearsal.free_commands(self.fusion, self.detections, self.trials)

    @cached_property
    def metrics(self) -> Metrics:
        return metrics(self.intents, self.commands, self.trials)

    @cached_property
    def cues(self) -> rehearsal.Cues:
        return rehearsal.rehearse_cues(self.fusion, self.detections, self.at_rest, self.trials)

    def resembled_by(self, c: int) -> tuple[str, ...]:
        """The contractions to ignore that passed for this class."""
        found = mistaken(self.commands, self.trials)
        return tuple(name for name, label in found.items() if label == self.trials.classes[c])

    def false_per_min_bound(self, c: int | None = None) -> float:
        """In free use of every movement, or of the class `c`. Where the muscles start that, the movements
        that the brain triggers do not count against it, since they can be kept to their cues.
        """
        if c is None or self.fusion.trigger_of(c - 1) == "brain":
            return max(self.by_muscle_per_min + self.by_brain_per_min, self._outcomes.false_per_min)
        by_brain = [k for k, own in enumerate(self.fusion.triggers, 1) if own == "brain"]
        own = np.where(np.isin(self.commands, by_brain), 0, self.commands)
        return max(self.by_muscle_per_min, outcomes(own, self.trials).false_per_min)

    def detected(self, c: int) -> float:
        """The share of the class's trials in which it was the first movement to start."""
        return float(self._outcomes.hit[self.trials.label == c].mean())

    def wrongly(self, c: int) -> float:
        """The share of the other movements' trials in which this class was commanded."""
        trials, commanded = self.trials, (self.commands == c) & ~lingering(self.commands, self.trials)
        others = np.flatnonzero((trials.label > 0) & (trials.label != c))
        return float(np.mean([commanded[trials.first[j] : trials.stop[j]].any() for j in others] or 0))

    def accuracy(self, c: int) -> float:
        """Balanced, of the question "this class, or not?" in its own trials and at rest."""
        shares = confusion(self.intents, self.trials.y)
        return float(shares[c, c] + 1 - shares[0, c]) / 2

    @cached_property
    def beats_chance(self) -> bool:
        """A few trials leave the interval wide, but contractions that start every attempt are no luck."""
        if accuracy_interval(self.intents, self.trials)[0] > 1 / len(self.trials.classes):
            return True
        heard = [c for c in range(len(self.trials.classes)) if c not in self.silent]
        return bool(
            self.fusion.rule != "brain"
            and confusion(self.intents, self.trials.y).diagonal()[heard].mean() > (1 + 1 / len(heard)) / 2
            and all(self.detected(c) == 1 for c in heard[1:])
        )

    @cached_property
    def _outcomes(self) -> Outcomes:
        return outcomes(self.commands, self.trials)
