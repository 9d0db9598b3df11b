"""From probabilities to a wanted movement, with hysteresis."""

import math

from rtbci.decoding.decision import Decision, Thresholds
from rtbci.stream.signals import REST, STEP_S

SLOWEST = 0.2
SPEED_WITHOUT_EFFORT = 0.5
_LOG_ODDS_PER_SENSITIVITY = 3.0


class Policy:
    """Starts and ends movements by a decision's thresholds. A held window ends a movement at once.

    `sensitivity` runs from 0 to 1. At 0.5 the calibrated thresholds apply; the ends shift them
    by 1.5 in log-odds.
    """

    def __init__(self, sensitivity: float = 0.5) -> None:
        self.sensitivity = sensitivity
        self.reset()

    def reset(self) -> None:
        self.movement = REST
        self._candidate = REST
        self._for_s = 0.0
        self._against_s = 0.0

    def step(self, decision: Decision) -> tuple[str, float]:
        """The wanted movement and its speed, which is 0 at rest."""
        if decision.hold:
            self.reset()
        elif self.follow(decision.p, decision.intent, decision.thresholds) != REST:
            effort = decision.effort
            return self.movement, SPEED_WITHOUT_EFFORT if effort is None else SLOWEST + (1 - SLOWEST) * effort
        return REST, 0.0

    def follow(self, p: dict[str, float], intent: str, thresholds: Thresholds) -> str:
        """Advance by one step. Every movement is followed by at least one step of rest."""
        candidate = intent if p[intent] >= self._shifted(thresholds.start) else REST
        self._for_s = self._for_s + STEP_S if candidate == self._candidate else STEP_S
        self._candidate = candidate
        if self.movement != REST:
            holding = p[self.movement] >= self._shifted(thresholds.stop)
            self._against_s = 0.0 if holding else self._against_s + STEP_S
            if not holding and self._against_s >= thresholds.stop_s:
                self.movement = REST
        elif self._for_s >= thresholds.start_s:
            self.movement, self._against_s = candidate, 0.0
        return self.movement

    def _shifted(self, threshold: float) -> float:
        if self.sensitivity == 0.5:
            return threshold
        odds = threshold * math.exp((0.5 - self.sensitivity) * _LOG_ODDS_PER_SENSITIVITY)
        return odds / (odds + 1 - threshold)
