"""Rhythmic bursts, as of clonus, tremor or a stimulator. No attempt comes in beats."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from rtbci.control.guards.guard import Alarm, Guard, Observation
from rtbci.stream.signals import REST, STEP_S

_BEATING = (
    "The muscle fires in rhythmic bursts, as in clonus, tremor or stimulation. Waiting for them to end."
)


class ClonusState(NamedTuple):
    beating: bool = False
    lasted_s: float = 0.0
    alarmed: bool = False


@dataclass(frozen=True)
class ClonusGuard(Guard[ClonusState]):
    """Holds the robot while the working lead's rhythm is more than an attempt's.

    Once that has lasted `halts_s`, the robot may not complete a movement or return either. After `alarm_s` it
    is held until rest. Bursts too faint to start the robot count for neither: a single motor unit fires so.
    """

    halts_s: float = 0.375
    alarm_s: float = 0.75

    def at_start(self) -> ClonusState:
        return ClonusState()

    def step(self, state: ClonusState, seen: Observation) -> ClonusState:
        muscles, free = seen.decision.muscles, seen.decision.free
        beating = bool(muscles and muscles.rhythm > 1)
        by_muscle = (score for label, score in free.of.items() if label not in free.own)
        highest = max(muscles.score, *by_muscle) if muscles else -math.inf
        is_strong = beating and highest >= free.hysteresis.onsets[0].threshold
        lasted_s = state.lasted_s + STEP_S * is_strong if beating else 0.0
        return ClonusState(
            beating, lasted_s, alarmed=lasted_s >= self.alarm_s or (state.alarmed and not seen.relaxed)
        )

    def objection(self, state: ClonusState, seen: Observation, movement: str, starting: bool) -> str | None:
        return _BEATING if state.alarmed or (state.beating and movement != REST) else None

    def objection_to_guiding(self, state: ClonusState, seen: Observation) -> str | None:
        return _BEATING if state.alarmed or state.lasted_s >= self.halts_s else None

    def alarm(self, state: ClonusState) -> Alarm | None:
        return "clonus" if state.alarmed else None
