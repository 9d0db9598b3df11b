"""The policy, inside the clinician's limits."""

import math

from rtbci.control.limits import Limits
from rtbci.control.policy import Policy
from rtbci.decoding.decision import Decision
from rtbci.stream.signals import REST, STEP_S


class Steering:
    """Turns each decision into a movement and a speed. `limits` and `policy.sensitivity` may change at will.

    After a step, `refusal` says in plain words why a limit kept the robot still, if one did.
    """

    def __init__(self, limits: Limits, sensitivity: float = 0.5) -> None:
        self.limits = limits
        self.policy = Policy(sensitivity)
        self.refusal: str | None = None
        self._rest_needed: str | None = None
        self._last_movement = REST
        self._speed = 0.0
        self._moving_s = 0.0
        self._still_s = math.inf

    def await_rest(self) -> None:
        """Allow no movement until a clean window has shown the patient at rest."""
        self._rest_needed = "Waiting for the patient to relax first."

    def interrupt(self) -> None:
        """The robot was told to stay still between two steps: the next movement starts afresh."""
        self.policy.reset()
        self._speed = self._moving_s = 0.0

    def step(self, decision: Decision, cue: str | None = None) -> tuple[str, float]:
        """The movement and its speed, which is 0 at rest. `cue` is the label being asked for now."""
        movement, speed = self.policy.step(decision)
        if movement == decision.intent == REST and not decision.hold:
            self._rest_needed = None
        self.refusal = None if movement == REST else self._refusal(movement, cue)
        if movement == REST or self.refusal:
            self._speed = self._moving_s = 0.0
            self._still_s += STEP_S
            return REST, 0.0
        reachable = self._speed + self.limits.acceleration_per_s * STEP_S
        self._speed = min(speed * self.limits.top_speed, reachable)
        self._last_movement, self._still_s = movement, 0.0
        self._moving_s += STEP_S
        return movement, self._speed

    def _refusal(self, movement: str, cue: str | None) -> str | None:
        if self._moving_s + STEP_S > self.limits.longest_movement_s:
            self._rest_needed = "The movement reached its time limit. Waiting for the patient to relax."
        if self._rest_needed:
            return self._rest_needed
        if self.limits.cue_gated and movement != cue:
            return "Only the cued movement is assisted."
        if movement != self._last_movement and self._still_s < self.limits.reversal_pause_s:
            return "Pausing before a change of direction."
        return None
