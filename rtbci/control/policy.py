"""From probabilities to a wanted movement, with hysteresis."""

import math
from typing import Literal

from rtbci.decoding.decision import Decision
from rtbci.stream.signals import REST, STEP_S

SLOWEST = 0.2
SPEED_WITHOUT_EFFORT = 0.5
_LOG_ODDS_PER_SENSITIVITY = 3.0
STILL = -1
Alarm = Literal["spasm", "co-contraction"]

# The movement, and how long it has lacked support; the most likely class, and how long it has been
# above each start threshold; the last movement, and how long ago it ended.
Progress = tuple[int, float, int, float, float, int, float]
AT_REST: Progress = STILL, 0.0, STILL, 0.0, 0.0, STILL, 0.0


def follow(
    progress: Progress, best: int, p_best: float, p_movement: float, thresholds: tuple[float, ...]
) -> Progress:
    """One step of the hysteresis, in which class 0 is rest and `best` is the most likely class.

    Calibration compiles this very function to choose the thresholds.
    """
    movement, against_s, earlier, sure_s, steady_s, last, since_s = progress
    start, stop, start_s, stop_s, pause_s, slow_start, slow_start_s, other_pause_s = thresholds
    sure_s = (sure_s * (best == earlier) + STEP_S) * (p_best >= start)
    steady_s = (steady_s * (best == earlier) + STEP_S) * (p_best >= slow_start)
    if movement == STILL:
        wanted = best != 0 and (sure_s >= start_s or steady_s >= slow_start_s)
        starts = wanted and (last == STILL or since_s >= (pause_s if best == last else other_pause_s))
        return best if starts else STILL, 0.0, best, sure_s, steady_s, last, since_s + STEP_S
    against_s = 0.0 if p_movement >= stop else against_s + STEP_S
    ends = against_s > 0 and against_s >= stop_s
    return STILL if ends else movement, against_s, best, sure_s, steady_s, movement, 0.0


class Policy:
    """Starts and ends movements by a decision's thresholds. A held window ends a movement at once.

    `sensitivity` runs from 0 to 1. At 0.5 the calibrated thresholds apply; the ends shift them
    by 1.5 in log-odds. Every movement is followed by at least one step of rest.

    After a step, `resting` says that a clean window showed the patient at rest. `hold` says in plain
    words why a guard keeps the robot still, and `alarm` names what it saw, for as long as it holds.
    """

    def __init__(self, sensitivity: float = 0.5) -> None:
        self.sensitivity = sensitivity
        self.resting = False
        self.hold: str | None = None
        self.alarm: Alarm | None = None
        self.reset()

    def reset(self) -> None:
        self.movement = REST
        self._progress = AT_REST

    def step(self, decision: Decision, cue: str | None = None) -> tuple[str, float]:
        """The wanted movement and its speed, which is 0 at rest.

        `cue` is None in free use. In cued therapy it is the movement being asked for, or rest between cues.
        """
        self.resting = self.movement == decision.intent == REST and not decision.hold
        if decision.hold:
            self.reset()
            return REST, 0.0
        classes, given = sorted(decision.p, key=lambda name: name != REST), vars(decision.thresholds)
        thresholds = tuple(v if name.endswith("_s") else self._shifted(v) for name, v in given.items())
        best, p = decision.intent, decision.p
        self._progress = follow(self._progress, classes.index(best), p[best], p[self.movement], thresholds)
        self.movement = REST if self._progress[0] == STILL else classes[self._progress[0]]
        if self.movement == REST:
            return REST, 0.0
        effort = decision.effort
        return self.movement, SPEED_WITHOUT_EFFORT if effort is None else SLOWEST + (1 - SLOWEST) * effort

    def _shifted(self, threshold: float) -> float:
        if self.sensitivity == 0.5:
            return threshold
        odds = threshold * math.exp((0.5 - self.sensitivity) * _LOG_ODDS_PER_SENSITIVITY)
        return odds / (odds + 1 - threshold)
