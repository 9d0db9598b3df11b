"""An antagonist's pull against a movement that the brain triggers, such as a flexor's against extension."""

from dataclasses import dataclass

from rtbci.control.guards.guard import RELAXED_S, Guard, Observation
from rtbci.stream.signals import STEP_S

Waiting = dict[str, float]
"""For each movement that has been pulled against, the time for which it must still wait."""


@dataclass(frozen=True)
class AntagonistGuard(Guard[Waiting]):
    """The EEG cannot know what the muscles do meanwhile. So a movement that it leads is held while an
    antagonist pulls harder than in the calibration's attempts, and for `settles_s` after that.
    """

    settles_s: float = RELAXED_S

    def at_start(self) -> Waiting:
        return {}

    def step(self, state: Waiting, seen: Observation) -> Waiting:
        pulls = seen.decision.muscles.pulls if seen.decision.muscles else {}
        waiting = {name: left_s - STEP_S for name, left_s in state.items() if left_s > STEP_S}
        return waiting | {name: self.settles_s for name, pull in pulls.items() if pull > 1}

    def objection(self, state: Waiting, seen: Observation, movement: str, starting: bool) -> str | None:
        if movement not in state:
            return None
        return "A muscle is pulling the other way. Waiting for it to let go."
