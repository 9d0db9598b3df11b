"""Combining members' probabilities, over members and over successive steps."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoding.decision import Thresholds
from rtbci.dsp.jit import kernel
from rtbci.features.stage import Stage, stored
from rtbci.stream.signals import Kind

_FLOOR = 1e-6


@stored("member")
class Member:
    """One decoder: a chain of stages from the windows of `kinds` to class probabilities."""

    name: str
    kinds: tuple[Kind, ...]
    stages: tuple[Stage, ...]


@stored("fusion")
class Fusion:
    """How to decide when exactly the modalities `kinds` can be trusted.

    A hidden Markov model over the classes. Its evidence is `bias` plus the log-probabilities of
    the model's members, by `weights`; `switch` is the chance that the class is drawn anew at a
    step, so 1 means no memory. Its belief is raised to `sharpness` to calibrate the probabilities.
    `rests_on` are the modalities in which a passing artefact holds the robot. `cleared` says that
    this combination may command it.
    """

    kinds: tuple[Kind, ...]
    weights: Array
    bias: Array
    switch: float
    sharpness: float
    thresholds: Thresholds
    rests_on: tuple[Kind, ...]
    cleared: bool


def log_probabilities(p: Array) -> Array:
    return np.log(p + _FLOOR)


@kernel
def follow_belief(evidence: Array, switch: float, sharpness: float, belief: Array) -> Array:
    """The forward filter: log-evidence (n_steps, n_classes) to probabilities. Updates `belief` in place."""
    n_steps, n_classes = evidence.shape
    p = np.empty((n_steps, n_classes))
    for i in range(n_steps):
        top, total, sharp_total = evidence[i].max(), 0.0, 0.0
        for c in range(n_classes):
            belief[c] = ((1 - switch) * belief[c] + switch / n_classes) * np.exp(evidence[i, c] - top)
            total += belief[c]
        for c in range(n_classes):
            belief[c] /= total
            p[i, c] = belief[c] ** sharpness
            sharp_total += p[i, c]
        for c in range(n_classes):
            p[i, c] /= sharp_total
    return p
