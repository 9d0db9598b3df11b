"""How models of format 1 follow their evidence from step to step. Nothing fits these any more."""

from dataclasses import dataclass

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.features.stage import stored
from rtbci.stream.signals import STEP_S

_RESTING_LOG_ODDS = -3.0
_LASTING_S = 3.0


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


@stored("rhythms")
class Rhythms:
    """Any attempt weakens the rhythms far more than one attempt differs from another, so a single
    belief over all classes would take a chance difference at rest for an attempt. This asks twice.

    Whether: the movements' mean lead over rest, averaged over `whether_s`, less the share `fading` of
    what it has been over `lasting_s`, which can only favour rest. `slope` and `offset` make it log-odds.
    Which: each movement's lead over that mean, averaged over `which_s`, less the share `fading` of its
    drift over `drift_s`, times `contrast`. With `fading` below 1, steady evidence keeps its sign.
    """

    slope: float
    offset: float
    contrast: float
    fading: float = 0.75
    whether_s: float = 0.5
    lasting_s: float = 2.0
    which_s: float = 0.75
    drift_s: float = 15.0

    def __call__(self, evidence: Array, memory: Array) -> Array:
        """Log-evidence (n_steps, n_classes) to probabilities. Updates `memory`, from `at_rest`, in place."""
        gains = float(self.slope), float(self.offset), float(self.contrast), float(self.fading)
        rates = STEP_S / np.array([[self.whether_s, self.which_s], [self.lasting_s, self.drift_s]])
        return _follow(evidence, *gains, rates, memory)

    @staticmethod
    def at_rest(n_classes: int) -> Array:
        """The quick and the slow averages. Column 0 is for whether, and the others for which."""
        memory = np.zeros((2, n_classes))
        memory[0, 0] = _RESTING_LOG_ODDS
        return memory


@kernel
def _follow(
    evidence: Array, slope: float, offset: float, contrast: float, fading: float, rates: Array, memory: Array
) -> Array:
    n_steps, n_classes = evidence.shape
    p, quick, slow = np.empty((n_steps, n_classes)), memory[0], memory[1]
    for i in range(n_steps):
        mean = evidence[i, 1:].mean()
        lead = slope * (mean - evidence[i, 0])
        quick[0] += (lead + offset - quick[0]) * rates[0, 0]
        slow[0] += (lead - slow[0]) * rates[1, 0]
        for c in range(1, n_classes):
            quick[c] += (evidence[i, c] - mean - quick[c]) * rates[0, 1]
            slow[c] += (evidence[i, c] - mean - slow[c]) * rates[1, 1]
            p[i, c] = contrast * (quick[c] - fading * slow[c])
        top, total = p[i, 1:].max(), 0.0
        for c in range(1, n_classes):
            p[i, c] = np.exp(p[i, c] - top)
            total += p[i, c]
        p[i, 0] = 1 / (1 + np.exp(quick[0] - fading * max(0.0, slow[0])))
        for c in range(1, n_classes):
            p[i, c] *= (1 - p[i, 0]) / total
    return p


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
