"""The passive step of a calibration: the robot moves the relaxed limb by a timetable."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rtbci.control.approach import braked
from rtbci.control.controller import Output
from rtbci.control.movements import single_movements
from rtbci.session import events
from rtbci.session.direct import DirectEngine
from rtbci.session.settings import SessionConfig
from rtbci.session.status import PassiveStatus
from rtbci.stream.signals import REST, STEP_S

SPEED, MOVE_S, BACK_S, PAUSE_S, ROUNDS = 0.2, 2.5, 5.0, 1.5, 2


class Leg(NamedTuple):
    """A pause, and then `movement`. One that goes `back` takes that movement's joint to its start instead."""

    movement: str
    move_s: float
    back: bool = False


class PassiveEngine(DirectEngine):
    """Only a confirmed `Passive` request arms it, and it disarms at the end.

    With a range, each joint goes towards one end and back, and then towards the other and back. With no
    start, it comes back to where it began.
    """

    def __init__(self, classes: Sequence[str], terms: SessionConfig) -> None:
        super().__init__(classes if terms.assist else single_movements(classes), terms)
        self._began, self._done = math.inf, False
        self._began_at: dict[str, float] = {}

    def refusal(self, t: float, event: events.Event) -> str | None:
        match event:
            case events.Passive(confirmed=False):
                return "Confirm first that the limb is relaxed and free to move, with Stop at hand."
            case events.Passive():
                return self.cannot_arm(t)
        return super().refusal(t, event)

    def passive(self, t: float) -> PassiveStatus:
        total_s = sum(self._pause_s + leg.move_s for leg in self._legs)
        left_s = total_s - (t - self._began) if self.safety.state == "armed" else total_s * (not self._done)
        return PassiveStatus(movement=self._sent, left_s=max(0.0, left_s), total_s=total_s, done=self._done)

    @property
    def _pause_s(self) -> float:
        return max(PAUSE_S, self.settings.limits.reversal_pause_s + STEP_S)

    @property
    def _legs(self) -> list[Leg]:
        move_s, back_s = (min(s, self.settings.limits.longest_movement_s) for s in (MOVE_S, BACK_S))
        if assist := self.terms.assist:
            return [leg for name in assist.ends for leg in (Leg(name, move_s), Leg(name, back_s, back=True))]
        return [Leg(name, move_s) for name in self.movements] * ROUNDS

    def _obey(self, t: float, request: events.Request) -> None:
        if isinstance(request, events.Passive):
            if self.safety.state != "armed":
                self._began, self._done = t, False
                self._began_at = {name: joint.position for name, joint in self.joints.readings(t).items()}
            request = events.Arm(supervised=True)
        super()._obey(t, request)

    def _output(self, t: float) -> Output:
        limits, into_s = self.settings.limits, t - self._began
        for leg in self._legs:
            if (into_s := into_s - self._pause_s) < 0:
                return Output(REST, {})
            if into_s < leg.move_s:
                ramp = (into_s // STEP_S + 1) * STEP_S * limits.acceleration_per_s
                return self._move(t, leg, min(SPEED, limits.top_speed, ramp), is_first=into_s < 2 * STEP_S)
            into_s -= leg.move_s
        self._done = True
        self._enter(self.safety.disarm("The passive step is done."))
        return Output(REST, {})

    def _move(self, t: float, leg: Leg, speed: float, is_first: bool) -> Output:
        """A leg that has reached its target is over, so a joint never turns round without a pause."""
        assist, name, before = self.terms.assist, leg.movement, self.control.output.moves
        if not assist:
            return Output(name, {name: speed}, phase="jog")
        joint, readings, target = assist.joint_of[name], self.joints.readings(t), assist.ends[name]
        if leg.back:
            target = (
                min(max(self._began_at[name], joint.low), joint.high) if joint.start is None else joint.start
            )
            name = joint.towards(target, readings[name].position)
        may_move = name in before or (is_first and not before)
        moves = braked(assist, {name: speed}, readings, before, target) if may_move else {}
        return Output(name, moves, phase="jog", target=target) if moves else Output(REST, {})
