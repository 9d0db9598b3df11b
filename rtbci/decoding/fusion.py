"""Combining members' probabilities, over members and over successive steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoding.decision import Thresholds
from rtbci.decoding.rhythms import Rhythms
from rtbci.dsp.jit import kernel
from rtbci.features.stage import Stage, stored
from rtbci.stream.signals import STEP_S, Kind

_FLOOR = 1e-6
_LASTING_S = 3.0


@stored("member")
class Member:
    """One decoder: a chain of stages from the windows of `kinds` to class probabilities."""

    name: str
    kinds: tuple[Kind, ...]
    stages: tuple[Stage, ...]


@dataclass(frozen=True)
class Markov:
    """A hidden Markov model over the classes.

    `switch` is the chance that the class is drawn anew at a step, so 1 means no memory. The belief is
    raised to `sharpness` to calibrate the probabilities. A movement's evidence loses the share `fading`
    of the lead it has had over the last seconds, which discounts drift and what lingers after an
    attempt, and can only favour rest.
    """

    switch: float = 1.0
    sharpness: float = 1.0
    fading: float = 0.0

    def __call__(self, evidence: Array, memory: Array) -> Array:
        """Log-evidence (n_steps, n_classes) to probabilities. Updates `memory`, from `at_rest`, in place."""
        return _follow_belief(evidence, self.switch, self.sharpness, self.fading, memory)

    @staticmethod
    def at_rest(n_classes: int) -> Array:
        """The belief, and each class's lasting lead over rest, which is class 0."""
        return np.array([np.eye(n_classes)[0], np.zeros(n_classes)])


@stored("fusion")
class Fusion:
    """How to decide when exactly the modalities `kinds` can be trusted.

    The evidence is the sum of the log-probabilities of the model's members, by `weights`. It is
    followed by `rhythms`, or else by the Markov model of `switch`, `sharpness` and `fading`.
    `rests_on` are the modalities in which a passing artefact holds the robot. `cleared` says that
    this combination may command it.
    """

    kinds: tuple[Kind, ...]
    weights: Array
    switch: float
    sharpness: float
    fading: float
    thresholds: Thresholds
    rests_on: tuple[Kind, ...]
    cleared: bool
    rhythms: Rhythms | None = None

    @cached_property
    def follower(self) -> Markov | Rhythms:
        return self.rhythms or Markov(self.switch, self.sharpness, self.fading)


def log_probabilities(p: Array) -> Array:
    return np.log(p + _FLOOR)


@kernel
def _follow_belief(evidence: Array, switch: float, sharpness: float, fading: float, memory: Array) -> Array:
    n_steps, n_classes = evidence.shape
    p, belief, lasting = np.empty((n_steps, n_classes)), memory[0], memory[1]
    for i in range(n_steps):
        for c in range(n_classes):
            lead = evidence[i, c] - evidence[i, 0]
            lasting[c] += (lead - lasting[c]) * STEP_S / _LASTING_S
            p[i, c] = lead - fading * max(0.0, lasting[c])
        top, total, sharp_total = p[i].max(), 0.0, 0.0
        for c in range(n_classes):
            belief[c] = ((1 - switch) * belief[c] + switch / n_classes) * np.exp(p[i, c] - top)
            total += belief[c]
        for c in range(n_classes):
            belief[c] /= total
            p[i, c] = belief[c] ** sharpness
            sharp_total += p[i, c]
        for c in range(n_classes):
            p[i, c] /= sharp_total
    return p
