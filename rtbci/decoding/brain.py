"""From the EEG decoders' evidence to scores on the person's own scale, in free and in cued use.

Two questions are asked apart. *Whether*: how far the movements, on average, lead rest. *Which*: how far each
movement leads that average. Both are measured in spreads, the standard deviations that they had at rest on
held-out trials, and against a resting level that follows the session.
"""

from typing import NamedTuple

import numpy as np

from rtbci.classifiers.linear import softmax
from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.features.stage import stored
from rtbci.stream.signals import STEP_S

SMOOTH_S = 0.75
"""One window is too noisy to act on, and a longer average would outlast the attempt."""

WHETHER_LEVEL_S = 3.0
WHICH_LEVEL_S = 10.0
"""How fast the resting levels follow. Drowsiness and closed eyes move *whether* much, and *which* little."""

CLEAR = 3.0
CLEAR_SLOWER = 10.0
"""Drift stays within `CLEAR` spreads of the level. What stands out further is followed this many times more
slowly, so that a clear attempt can be held."""

LOWEST_LEVEL = -0.25
"""In spreads. Coming back from a deeper rest than calibration's, as when the eyes open, is no attempt."""

REACTION_S = 0.75
"""So soon after a cue, a window holds little but what came before it."""

CUED_SMOOTH_S = 2.0
"""A cue says when to look, so its evidence can be gathered for longer."""

AGREES = 1.0
"""The `agreement` from which the EEG backs a movement. Rest reaches it about a seventh of the time."""

_QUICK, _LEVEL, _CUED, _BEFORE_CUE, _AGE = range(5)


class BrainScores(NamedTuple):
    """Each is (n_steps, n_classes). Rest is class 0, and its scores are 0.

    `agreement` is how far each movement has lately stood above rest, in spreads. `free` is no higher than the
    newest window alone would give, so that it falls as soon as an attempt ends, and is at most 0 for all but
    the most likely class. `cued` has gathered since the cue began, and is 0 without one.
    """

    p: Array
    free: Array
    cued: Array
    agreement: Array


class Traces(NamedTuple):
    """Each is (n_steps, n_classes), in spreads. Column 0 is whether, and the others are which.

    `rise` is the smoothed evidence above the resting `level`, and `newest` one window's. `cued` is above the
    level before the cue.
    """

    rise: Array
    newest: Array
    level: Array
    cued: Array


@stored("brain-scale")
class BrainScale:
    """One person's evidence at rest: the mean of *whether*, and the spreads of both questions.

    *Whether* counts up to `ceiling` spreads, a little above a usual attempt. A state that the calibration
    never saw can give far more, and its swings would otherwise pass for attempts.
    """

    rest: float
    whether_spread: float
    which_spread: float
    ceiling: float

    def traces(self, evidence: Array, memory: Array, since_cue_s: Array) -> Traces:
        x = questions(evidence)
        x[:, 0] = ((x[:, 0] - self.rest) / self.whether_spread).clip(-self.ceiling, self.ceiling)
        x[:, 1:] /= self.which_spread
        rise, level, cued = _trace(x, since_cue_s, memory)
        return Traces(rise, x - level, level, cued)


@stored("brain-detector")
class BrainDetector:
    """A movement's score is the rises of whether and of its which, by `weights`, less its mean at `rest`.

    Its log-odds against rest are the `predictors` times `odds`.
    """

    scale: BrainScale
    weights: Array
    rest: float
    odds: Array

    def __call__(self, evidence: Array, memory: Array, since_cue_s: Array | float = -1.0) -> BrainScores:
        """Follow log-evidence (n_steps, n_classes). Updates `memory`, from `at_rest`, in place.

        `since_cue_s` is the time since the current cue of a movement began, and negative without one.
        """
        return self.scores(self.scale.traces(evidence, memory, np.full(len(evidence), since_cue_s, float)))

    def scores(self, traces: Traces) -> BrainScores:
        log_odds, free, cued, agreement = np.zeros((4, *traces.rise.shape))
        log_odds[:, 1:] = predictors(traces) @ self.odds
        agreement[:, 1:] = weighed(traces.rise, self.weights) - self.rest
        cued[:, 1:] = weighed(traces.cued, self.weights)
        likeliest = log_odds.argmax(axis=1)[:, None] == np.arange(log_odds.shape[1])
        free[:, 1:] = np.minimum(agreement[:, 1:], weighed(traces.newest, self.weights) - self.rest)
        return BrainScores(softmax(log_odds), np.where(likeliest, free, np.minimum(free, 0)), cued, agreement)

    @staticmethod
    def at_rest(n_classes: int) -> Array:
        """The memory with which to begin. The first seconds then set the resting level."""
        return np.zeros((_AGE + 1, n_classes))


def questions(evidence: Array) -> Array:
    """Log-evidence (n_steps, n_classes) to whether, in column 0, and which."""
    x = evidence - evidence[:, 1:].mean(axis=1, keepdims=True, dtype=float)
    x[:, 0] *= -1
    return x


def weighed(trace: Array, weights: Array) -> Array:
    """(n_steps, n_classes) to one sum for each movement."""
    return weights[0] * trace[:, :1] + weights[1] * trace[:, 1:]


def predictors(traces: Traces) -> Array:
    """(n_steps, n_movements, 4): the rise of whether, its level, the rise of which, and 1."""
    x = np.ones((*traces.rise[:, 1:].shape, 4))
    x[..., 0], x[..., 1], x[..., 2] = traces.rise[:, :1], traces.level[:, :1], traces.rise[:, 1:]
    return x


@kernel
def _trace(x: Array, since_cue_s: Array, memory: Array) -> tuple[Array, Array, Array]:
    rise, levels, cued = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    for i in range(len(x)):
        for c in range(x.shape[1]):
            own = memory[:, c]
            own[_AGE] += STEP_S
            own[_QUICK] += (x[i, c] - own[_QUICK]) * STEP_S / SMOOTH_S
            level_s = WHICH_LEVEL_S if c else WHETHER_LEVEL_S
            if c == 0 and own[_AGE] < level_s:  # a plain mean at first: the session may begin anywhere
                level_s = own[_AGE]
            elif abs(own[_QUICK] - own[_LEVEL]) > CLEAR:
                level_s *= CLEAR_SLOWER
            own[_LEVEL] += (x[i, c] - own[_LEVEL]) * STEP_S / level_s
            levels[i, c] = own[_LEVEL] if c else max(own[_LEVEL], LOWEST_LEVEL)
            rise[i, c] = own[_QUICK] - levels[i, c]
            if since_cue_s[i] < REACTION_S or own[_AGE] < REACTION_S:
                own[_CUED], own[_BEFORE_CUE] = 0.0, levels[i, c]
            else:
                own[_CUED] += (x[i, c] - own[_BEFORE_CUE] - own[_CUED]) * STEP_S / CUED_SMOOTH_S
            cued[i, c] = own[_CUED]
    return rise, levels, cued
