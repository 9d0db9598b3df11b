"""An unknown contraction: a fist, a grasp, or anything else that is unlike the calibrated movement."""

from dataclasses import dataclass
from typing import NamedTuple

from rtbci.control.guards.guard import Alarm, Guard, Observation
from rtbci.stream.signals import STEP_S


class UnknownState(NamedTuple):
    """`excess` is the running sum. `recognised` says that the robot began its movement with none."""

    excess: float = 0.0
    recognised: bool = False
    alarmed: bool = False


@dataclass(frozen=True)
class UnknownContractionGuard(Guard[UnknownState]):
    """Sums by how much a contraction's unlikeness U passes 1, as a CUSUM chart does:

        excess = min(max(0, excess + min(1, U - 1)), alarm_at)

    The robot's own movement changes the pattern, by a stretch reflex and by the drive's noise. So an attempt
    that was recognised as the robot started is left to the other guards, until the patient lets go.

    Attributes
    ----------
    holds_at : the excess that keeps a movement from starting. Two clearly foreign windows give it.
    ends_at : the excess that ends a movement.
    alarm_at : the excess at which the patient and the clinician are told, until the robot may start again.
    """

    holds_at: float = 1.5
    ends_at: float = 3.0
    alarm_at: float = 4.0

    def at_start(self) -> UnknownState:
        return UnknownState()

    def step(self, state: UnknownState, seen: Observation) -> UnknownState:
        decision, robot = seen.decision, seen.robot
        recognised = not state.excess if robot.moving_s == STEP_S else state.recognised
        recognised &= bool(robot.moving_s) or not decision.is_quiet
        is_excused = recognised and (robot.moving_s or decision.intent == robot.last)
        if is_excused or decision.is_quiet or not decision.muscles:
            return UnknownState(0.0, recognised)
        excess = min(max(0.0, state.excess + min(1.0, decision.muscles.unlikeness - 1)), self.alarm_at)
        return UnknownState(
            excess, recognised, alarmed=excess >= (self.holds_at if state.alarmed else self.alarm_at)
        )

    def objection(self, state: UnknownState, seen: Observation, movement: str, starting: bool) -> str | None:
        under_way = seen.robot.moving_s and not starting
        if state.excess < (self.ends_at if under_way and not state.alarmed else self.holds_at):
            return None
        if name := seen.decision.muscles and seen.decision.muscles.resembles:
            return f"This contraction looks like the one to ignore: {name}."
        return "This contraction is unlike any calibrated movement."

    def alarm(self, state: UnknownState) -> Alarm | None:
        return "unknown" if state.alarmed else None
