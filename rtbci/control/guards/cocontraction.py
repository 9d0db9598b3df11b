"""A co-contraction: agonist and antagonist pull at once, which is no attempt at either."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from rtbci.control.guards.guard import Alarm, Guard, Observation
from rtbci.stream.signals import REST, STEP_S

_OPPOSED = "Opposing muscles are pulling at once."


class CoContractionState(NamedTuple):
    """`excess` is the running sum, and `antagonisms` are those of the last two windows.

    `reflex_expected` says that the robot has begun a movement against a quiet antagonist since the patient
    last relaxed. `just_alarmed` lasts from an alarm until the robot's next movement begins.
    """

    excess: float = 0.0
    antagonisms: tuple[float, float] = (0.0, 0.0)
    reflex_expected: bool = False
    alarmed: bool = False
    just_alarmed: bool = False


@dataclass(frozen=True)
class CoContractionGuard(Guard[CoContractionState]):
    """Sums by how much the antagonism A passes what is allowed, as a CUSUM chart does:

        excess = max(0, excess + min(1, A - allowed))

    So the burst of both muscles that opens many real attempts is soon forgiven, and a lull in a
    co-contraction is not. Any excess keeps a movement from starting. `allowed` is 1, except that an
    antagonist which was quiet until the robot really moved is taken for a stretch reflex.

    Attributes
    ----------
    ends_at : the excess that ends a movement.
    alarm_at : the excess that holds the robot until the patient has relaxed.
    quiet : the most antagonism, as the robot starts, after which a reflex is expected.
    with_reflex, reflex_lasts_s : what is then allowed, while the robot moves and for so long after.
    """

    ends_at: float = 0.3
    alarm_at: float = 5.0
    quiet: float = 0.6
    with_reflex: float = 2.0
    reflex_lasts_s: float = 1.0

    def at_start(self) -> CoContractionState:
        return CoContractionState()

    def step(self, state: CoContractionState, seen: Observation) -> CoContractionState:
        reflex_expected, just_alarmed, robot = state.reflex_expected, state.just_alarmed, seen.robot
        if robot.moving_s == STEP_S:  # it has just started, and no reflex has filled the window yet
            reflex_expected |= max(state.antagonisms) <= self.quiet and not just_alarmed
            just_alarmed = False
        stretched = robot.moving_s > STEP_S or 0 < robot.still_s <= self.reflex_lasts_s
        allowed = self.with_reflex if stretched and reflex_expected else 1.0

        antagonism = excess = 0.0
        if not seen.decision.is_quiet and (muscles := seen.decision.muscles):
            antagonism = muscles.antagonism
            highest = math.inf if muscles.mutual else max(1.0, state.excess)  # one muscle alone is no alarm
            excess = min(max(0.0, state.excess + min(1.0, antagonism - allowed)), highest)
        return CoContractionState(
            excess,
            antagonisms=(state.antagonisms[1], antagonism),
            reflex_expected=reflex_expected and not seen.relaxed,
            alarmed=excess >= self.alarm_at or (state.alarmed and not seen.relaxed),
            just_alarmed=excess >= self.alarm_at or just_alarmed,
        )

    def objection(
        self, state: CoContractionState, seen: Observation, movement: str, starting: bool
    ) -> str | None:
        if state.alarmed:
            return f"{_OPPOSED} Waiting for the patient to relax."
        if starting:
            return _OPPOSED if state.excess or state.antagonisms[1] > 1 else None
        return _OPPOSED if movement != REST and state.excess > self.ends_at else None

    def objection_to_guiding(self, state: CoContractionState, seen: Observation) -> str | None:
        return _OPPOSED if state.alarmed or state.excess > self.ends_at else None

    def alarm(self, state: CoContractionState) -> Alarm | None:
        return "co-contraction" if state.alarmed else None
