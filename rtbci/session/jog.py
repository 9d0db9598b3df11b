"""The jog: the clinician moves the limb by holding a button, to find the patient's range."""

import math
from collections.abc import Sequence

from rtbci.control import limiter
from rtbci.control.controller import Output
from rtbci.control.movements import single_movements
from rtbci.session import events
from rtbci.session.direct import DirectEngine
from rtbci.session.settings import SessionConfig
from rtbci.stream.signals import REST, STEP_S

SPEED = 0.2
HELD_S = 0.4


class JogEngine(DirectEngine):
    """A `Jog` that is a `press` arms it. It disarms unless that jog is renewed within `HELD_S`.

    A renewal never arms, so after a Stop, a fault or the time limit the button must be pressed anew.
    """

    _JOGS = True

    def __init__(self, classes: Sequence[str], terms: SessionConfig) -> None:
        super().__init__(classes, terms)
        self._needs_position = set(single_movements(classes))
        self._movement, self._moved_s = REST, 0.0
        self._last_moved: tuple[str, float] = REST, -math.inf

    def refusal(self, t: float, event: events.Event) -> str | None:
        if not isinstance(event, events.Jog):
            return super().refusal(t, event)
        if event.movement not in self._needs_position:
            return f"There is no movement {event.movement!r} in this exercise."
        return self.cannot_arm(t) if event.press else None

    def _obey(self, t: float, request: events.Request) -> None:
        if isinstance(request, events.Jog):
            if request.press:
                self._movement, self._moved_s = request.movement, 0.0
                self._arm()
            in_time = request.press or t < self.supervised_until
            if self.safety.state == "armed" and request.movement == self._movement and in_time:
                self.supervised_until = t + HELD_S
        elif not isinstance(request, events.Heartbeat):
            super()._obey(t, request)

    def _output(self, t: float) -> Output:
        limits, name, (last, last_t) = self.settings.limits, self._movement, self._last_moved
        if last != name and t - last_t < limits.reversal_pause_s + STEP_S:
            return Output(REST, {})
        self._moved_s += STEP_S
        if self._moved_s > limits.longest_movement_s:
            self._enter(self.safety.disarm("The movement reached its time limit. Press again to go on."))
            return Output(REST, {})
        self._last_moved = name, t
        wanted = {name: min(1.0, SPEED / limits.top_speed)}
        return Output(name, limiter.limited_speeds(limits, wanted, self.control.output.moves), phase="jog")
