"""A spasm: a muscle pulls far harder than in any attempt."""

from dataclasses import dataclass
from typing import NamedTuple

from rtbci.control.guards.guard import Alarm, Guard, Observation
from rtbci.pipeline.spasm import SPASM_HOLD
from rtbci.stream.signals import STEP_S


class SpasmState(NamedTuple):
    """For how long there has been a spasm, and for how long an overload."""

    lasted_s: float = 0.0
    overloaded_s: float = 0.0
    alarmed: bool = False


@dataclass(frozen=True)
class SpasmGuard(Guard[SpasmState]):
    """Holds the robot from a spasm's first window. One that lasts `alarm_s` holds it until rest.

    A spasm that builds slowly is known sooner by lasting: no effort stays above `overload` times the
    calibration's strongest moment for `overload_s`.
    """

    alarm_s: float = 0.25
    overload: float = 1.6
    overload_s: float = 0.5

    def at_start(self) -> SpasmState:
        return SpasmState()

    def step(self, state: SpasmState, seen: Observation) -> SpasmState:
        muscles = seen.decision.muscles
        lasted_s = state.lasted_s + STEP_S if muscles and muscles.spasm else 0.0
        overloaded_s = state.overloaded_s + STEP_S if muscles and muscles.overload > self.overload else 0.0
        has_lasted = lasted_s >= self.alarm_s or overloaded_s >= self.overload_s
        return SpasmState(lasted_s, overloaded_s, alarmed=has_lasted or (state.alarmed and not seen.relaxed))

    def objection(self, state: SpasmState, seen: Observation, movement: str, starting: bool) -> str | None:
        return SPASM_HOLD if state.lasted_s or state.alarmed else None

    def alarm(self, state: SpasmState) -> Alarm | None:
        return "spasm" if state.alarmed else None
