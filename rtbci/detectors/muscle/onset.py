"""The onset: whether an activation is an attempt, and whether it is clear enough to start the robot."""

import math
from typing import Annotated, Literal

from rtbci.common.arrays import Array
from rtbci.detectors.detection import Hysteresis, Thresholds
from rtbci.features.ranges import THRESHOLD, TIME_CONSTANT_S, within
from rtbci.features.stage import stored
from rtbci.stream.signals import STEP_S

Purpose = Literal["hold", "notice", "start"]

UNCONFIRMED = -25.0
"""The score of an attempt that may not start the robot: below any sensitivity's threshold to start."""

THRESHOLDS = Thresholds(start=0.0, stop=2 * UNCONFIRMED, start_s=STEP_S, stop_s=STEP_S)
"""A movement starts where its score reaches 0, and lasts for as long as it is the intent."""


def hysteresis(thresholds: Thresholds) -> Hysteresis:
    """At either end of the sensitivity, a start needs 1.65 times more or less activation."""
    return Hysteresis.of(thresholds, sensitivity_span=3.0)


@stored("muscle-onset")
class Onset:
    """Three thresholds on each movement's activation a. Against a threshold T, its score is

        steepness * ln(a / max(T * s, min(T, resting_peak)))

    The state is each movement's strength s, which follows fatigue.

    Attributes
    ----------
    hold, notice, start : (n_movements,). To stay the intent, to become it, and to start the robot unaided.
    resting_peak : (n_movements,), what rest seldom passed. Fatigue takes no threshold below it.
    evidence_weight : the decoders, or the EEG, can scale a by up to exp of this. They sway the intent, and
        never start the robot.
    most_backing : an EEG that agrees clearly counts up to this many times as much.
    faint, faint_s : an activation below `faint`, or one that needs a cue or the EEG to back it, must last
        `faint_s`. Few twitches do.
    least_strength, tiring_s, recovering_s : how far and how fast s follows cued attempts.
    """

    hold: Annotated[Array, THRESHOLD]
    notice: Annotated[Array, THRESHOLD]
    start: Annotated[Array, THRESHOLD]
    resting_peak: Array
    steepness: Annotated[float, within(1, 10)] = 3.0
    evidence_weight: Annotated[float, within(0, 2)] = 0.6
    faint: float = 0.1
    faint_s: Annotated[float, TIME_CONSTANT_S] = 0.75
    least_strength: Annotated[float, within(0.1, 1)] = 0.5
    tiring_s: Annotated[float, TIME_CONSTANT_S] = 12.0
    recovering_s: Annotated[float, TIME_CONSTANT_S] = 3.0
    most_backing: Annotated[float, within(0, 5)] = 1.0

    def score(self, purpose: Purpose, movement: int, activation: float, strength: float) -> float:
        calibrated = getattr(self, purpose).item(movement)
        threshold = max(calibrated * strength, min(calibrated, self.resting_peak.item(movement)))
        return self.steepness * math.log(max(activation, 1e-4) / threshold)

    def log_odds(self, score: float, support: float) -> float:
        """Of an attempt against rest. `support`, from -1 up, is what the decoders or the EEG say of it."""
        return score + self.steepness * self.evidence_weight * support

    def is_confirmed(self, contraction: float, lasted_s: float) -> bool:
        """No single window starts anything. A faint contraction, or a letting go, must last longer.

        Starting on one window would gain only 0.07 s, and give more false starts.
        """
        return lasted_s >= (2 * STEP_S if contraction >= self.faint else self.faint_s)

    def strength_after(self, strength: float, share_of_weakest: float) -> float:
        """One step of a cued attempt, whose activation is this share of the calibration's weakest trial."""
        change = min(1.0, max(self.least_strength, share_of_weakest)) - strength
        return strength + change * STEP_S / (self.tiring_s if change < 0 else self.recovering_s)
