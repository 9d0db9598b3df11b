"""The ensemble: from the windows that can be trusted, through its members and detectors, to a decision."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoding.brain import AGREES, BrainDetector, BrainScores
from rtbci.decoding.decision import Decision, Muscles, Scores, Thresholds
from rtbci.decoding.format_1 import Markov, Rhythms
from rtbci.decoding.muscle import MuscleScores
from rtbci.features.stage import Stage, apply, stored
from rtbci.stream.signals import Kind

_FLOOR = 1e-6

Rule = Literal["muscle", "hybrid", "brain", "format-1"]


@stored("member")
class Member:
    """One decoder: a chain of stages from the windows of `kinds` to class probabilities."""

    name: str
    kinds: tuple[Kind, ...]
    stages: tuple[Stage, ...]


@stored("fusion")
class Fusion:
    """How to decide when exactly the modalities `kinds` can be trusted.

    The evidence is the sum of the log-probabilities of the model's members, by `weights`. By its `rule`, it
    goes to the model's muscle detector, to that with the EEG's own fusion to back it, or to `brain`.
    `thresholds` are for free use and `cued` for use within a cue. `rests_on` are the modalities in which
    a passing artefact holds the robot. `cleared` says that this combination may command it.

    In format 1, `rhythms` follows the evidence, or else the Markov model of the last three numbers.
    """

    kinds: tuple[Kind, ...]
    weights: Array
    thresholds: Thresholds
    rests_on: tuple[Kind, ...]
    cleared: bool
    rule: Rule = "format-1"
    cued: Thresholds | None = None
    brain: BrainDetector | None = None
    rhythms: Rhythms | None = None
    switch: float = 1.0
    sharpness: float = 1.0
    fading: float = 0.0

    @cached_property
    def follower(self) -> Markov | Rhythms:
        return self.rhythms or Markov(self.switch, self.sharpness, self.fading)

    def evidence(self, members: Sequence[Member], windows: Mapping[Kind, Array], n_classes: int) -> Array:
        """From one window (n_channels, n_times) of each modality to (1, n_classes)."""
        total = np.zeros((1, n_classes))
        for member, weight in zip(members, self.weights, strict=True):
            if weight:
                p = apply(member.stages, {kind: windows[kind][None] for kind in member.kinds})
                total += weight * log_probabilities(p)
        return total


def log_probabilities(p: Array) -> Array:
    return np.log(p + _FLOOR)


class Detections:
    """What the detectors made of some steps: `p` and the scores `free` and `cued`, each (n_steps, n_classes).

    Where there are `muscles`, they decide. The `brain` can then let a faint contraction start the robot.
    """

    def __init__(
        self, p: Array, muscles: MuscleScores | None = None, brain: BrainScores | None = None
    ) -> None:
        self.p, self.muscles = p, muscles
        self.free = self.cued = None
        if muscles:
            agrees = brain.agreement >= AGREES if brain else False
            self.free, self.cued = np.where(agrees, muscles.backed, muscles.free), muscles.backed
        elif brain:
            self.free, self.cued = brain.free, brain.cued

    def decision(self, step: int, t: float, classes: tuple[str, ...], fusion: Fusion) -> Decision:
        """That of one step, had every signal been sound."""

        def named(values: Array) -> dict[str, float]:
            return dict(zip(classes, values[step].tolist(), strict=True))

        scores = signs = None
        if fusion.cued and self.free is not None and self.cued is not None:
            scores = Scores(named(self.free), named(self.cued), fusion.cued)
        if found := self.muscles:
            signs = Muscles(named(found.sizes), float(found.opposed[step]), bool(found.spasm[step]))
        intent = classes[int(self.p[step].argmax())]
        return Decision(
            t,
            intent,
            named(self.p),
            None,
            fusion.kinds,
            fusion.thresholds,
            None,
            {},
            scores=scores,
            muscles=signs,
        )
