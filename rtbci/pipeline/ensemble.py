"""The ensemble: its members, and how their evidence is fused for each set of modalities."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import takewhile
from typing import Annotated, Any, Literal, cast

import numpy as np

from rtbci.common.arrays import Array
from rtbci.detectors.brain import BrainDetector, trailing
from rtbci.detectors.detection import Detection, EvidenceDetector, Hysteresis, Thresholds
from rtbci.detectors.hybrid import Trigger, guarded, joined
from rtbci.detectors.muscle import onset
from rtbci.features.ranges import NOT_NEGATIVE
from rtbci.features.stage import EachKind, Stage, apply, fingerprint, stored
from rtbci.pipeline.decision import Decision, Muscles, Scores
from rtbci.stream.signals import Kind

_FLOOR = 1e-6

Rule = Literal["muscle", "hybrid", "brain", "guarded"]

Shared = dict[bytes, Array]
"""What members have worked out from one step's windows. A decoder that is fitted to both modalities and
to the EEG alone then decomposes the EEG only once."""


@stored("member")
class Member:
    """One decoder: a chain of stages from the windows of `kinds` to class probabilities."""

    name: str
    kinds: tuple[Kind, ...]
    stages: tuple[Stage, ...]

    @cached_property
    def _apart(self) -> list[tuple[Kind, tuple[Stage, ...], bytes]]:
        """The opening chains, which work on one modality each, with a key for what each gives."""
        keys, chains = {kind: fingerprint(kind) for kind in self.kinds}, []
        for stage in self.stages[: self._n_apart]:
            for kind, chain in cast(EachKind, stage).chains.items():
                keys[kind] = fingerprint((keys[kind], chain))
                chains.append((kind, chain, keys[kind]))
        return chains

    @cached_property
    def _n_apart(self) -> int:
        return len(list(takewhile(lambda stage: isinstance(stage, EachKind), self.stages)))

    def __call__(self, windows: Mapping[Kind, Array], shared: Shared) -> Array:
        """From one window (n_channels, n_times) of each modality to (1, n_classes)."""
        x = {kind: windows[kind][None] for kind in self.kinds}
        for kind, chain, key in self._apart:
            if key not in shared:
                shared[key] = apply(chain, x[kind])
            x[kind] = shared[key]
        return apply(self.stages[self._n_apart :], x)


@stored("fusion")
class Fusion:
    """How to decide when exactly the modalities `kinds` can be trusted.

    The evidence is the sum of the log-probabilities of the model's members, by `weights`. By its `rule`, it
    goes to the model's muscle detector, to that with the EEG's own fusion to back it, or to `brain`.
    With "guarded", the EEG's own fusion gives the intent, and the muscle detector serves only the guards.
    `thresholds` are for free use and `cued` for use within a cue. `rests_on` are the modalities in which
    a passing artefact holds the robot. `cleared` says that this combination may command it.

    Beside the muscle detector, `triggers` says what starts each movement; with none, its muscles do. Those
    of the brain take their scores from the EEG's own fusion, and have `brain_thresholds` (free, cued).
    """

    kinds: tuple[Kind, ...]
    weights: Annotated[Array, NOT_NEGATIVE]
    thresholds: Thresholds
    rests_on: tuple[Kind, ...]
    cleared: bool
    rule: Rule
    cued: Thresholds | None = None
    brain: EvidenceDetector | None = None
    triggers: tuple[Trigger, ...] = ()
    brain_thresholds: tuple[Thresholds, Thresholds] | None = None

    def trigger_of(self, movement: int) -> Trigger:
        return "brain" if self.brain else self.triggers[movement] if self.triggers else "muscle"

    @property
    def hears_eeg(self) -> bool:
        """Whether the EEG's own fusion runs beside the muscle detector."""
        return self.rule == "hybrid" or (
            "eeg" in self.kinds and any(own != "muscle" for own in self.triggers)
        )

    def evidence(self, members: Sequence[Member], windows: Mapping[Kind, Array], shared: Shared) -> Array:
        """From one window (n_channels, n_times) of each modality to log-probabilities (n_classes,)."""
        heard, weights = self._heard
        return weights @ log_probabilities(
            np.concatenate([members[i](windows, shared) for i in heard], dtype=float)
        )

    def join(self, muscles: Detection, brain: Detection | None) -> Detection:
        """One detection from the muscle detector's and that of the EEG's own fusion."""
        return guarded(muscles, brain) if self.rule == "guarded" else joined(self.triggers, muscles, brain)

    def decision(self, t: float, classes: tuple[str, ...], detection: Detection, **more: Any) -> Decision:
        """The detection with its classes by name, its thresholds, and `more` of the decision's fields."""
        p, (free_use, cued_use) = dict(zip(classes, detection.p, strict=True)), self._hysteresis
        by_brain = {classes[c]: c for c in self._by_brain}
        free_own, cued_own = (dict.fromkeys(by_brain, own) for own in self._brain_hysteresis)
        if detection.cued and cued_use:
            rivals = range(1, len(classes)) if self.brain else self._by_brain
            behind = (
                frozenset(classes[c] for c in trailing(detection.discrimination, rivals))
                if detection.discrimination
                else frozenset()
            )
            more["cued"] = Scores(dict(zip(classes, detection.cued, strict=True)), cued_use, cued_own, behind)
        if seen := detection.muscles:
            activation = {
                name: a for name, a in zip(classes[1:], seen.activation, strict=True) if name not in by_brain
            }
            pulls = {name: seen.pulls[c - 1] for name, c in by_brain.items()}
            more["muscles"] = Muscles(activation, *seen[2:-3], pulls, seen.at_rest, seen.score)
        if self.triggers and "eeg" not in self.kinds:
            more["unheard"] = frozenset(
                c for c, own in zip(classes[1:], self.triggers, strict=True) if own != "muscle"
            )
        free = Scores(dict(zip(classes, detection.free, strict=True)), free_use, free_own)
        return Decision(t, max(p, key=p.__getitem__), p, free, **more)

    @cached_property
    def _by_brain(self) -> list[int]:
        return [c for c, trigger in enumerate(self.triggers, 1) if trigger == "brain"]

    @cached_property
    def _brain_hysteresis(self) -> tuple[Hysteresis, ...]:
        if not self.brain_thresholds:
            return (self._hysteresis[0],) * 2
        return tuple(map(BrainDetector.hysteresis, self.brain_thresholds))

    @cached_property
    def _heard(self) -> tuple[list[int], Array]:
        """The members that have a weight, and those weights."""
        return np.flatnonzero(self.weights).tolist(), self.weights[self.weights != 0]

    @cached_property
    def _hysteresis(self) -> tuple[Hysteresis, Hysteresis | None]:
        applied = self.brain.hysteresis if self.brain else onset.hysteresis
        return applied(self.thresholds), applied(self.cued) if self.cued else None


def log_probabilities(p: Array) -> Array:
    return np.log(p + _FLOOR)
