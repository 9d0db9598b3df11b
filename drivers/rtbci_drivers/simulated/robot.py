"""A simulated robot arm with a joint for each movement that can run beside another."""

import math
from collections.abc import Callable, Sequence

from rtbci.control.command import Acknowledgement, Command, LinkReport
from rtbci.control.movements import USUAL_DIRECTIONS, Moves, independent, opposite, single_movements
from rtbci.stream.clock import now
from rtbci_drivers.robot.watch import RobotWatch
from rtbci_drivers.simulated.settings import PatientSettings
from rtbci_drivers.simulated.troubles import Troubles

_TRAVEL_PER_S = 0.5
_INERTIA_S = 0.08  # the time constant with which a joint takes up a speed, and gives it up


class SimulatedArm:
    """A Sink that acts as a robot must: it stops when a command runs out, until it is armed anew.

    Each joint has inertia, and hard stops at -1 and 1. Movements with no known direction take turns.
    """

    name = "serial:sim"

    def __init__(
        self,
        movements: Sequence[str],
        clock: Callable[[], float] = now,
        settings: PatientSettings | None = None,
    ) -> None:
        self._joints, self._troubles = _joints(movements), Troubles(settings or PatientSettings())
        self._clock = clock
        self._watch = RobotWatch(answer_s=math.inf)
        self._watch.fail(None)
        self._state, self._session, self._seq = "stopped", "", 0
        self._positions, self._velocities = [0.0] * len(self._joints), [0.0] * len(self._joints)
        self._moves: Moves = {}
        self._t = clock()
        self._expiry_t = math.inf

    def send(self, command: Command) -> None:
        self._advance()
        self._watch.sent(command, self._t)
        if command.session != self._session:
            self._state, self._session = "stopped", command.session
        if command.state != "armed":
            self._state = "ready"
        elif self._state == "ready":
            self._state = "armed"
        self._troubles.advance(self._t, self._positions, self._state == "armed")
        if self._troubles.current == "restart":
            self._state = "stopped"
        self._moves = command.moves if self._state == "armed" and self._troubles.current != "block" else {}
        self._seq, self._expiry_t = command.seq, self._t + command.ttl_ms / 1000
        self._acknowledge()

    def poll(self) -> LinkReport:
        self._advance()
        return self._watch.report(self._t)

    def close(self) -> None:
        self._moves = {}

    def _advance(self) -> None:
        t = self._clock()
        driven_s = max(0.0, min(t, self._expiry_t) - self._t)
        self._run(self._moves, driven_s)
        self._run({}, t - self._t - driven_s)
        self._t = t
        if self._state == "armed" and t >= self._expiry_t:
            self._state, self._moves = "expired", {}
            self._troubles.advance(t, self._positions, armed=False)
            self._acknowledge()

    def _run(self, moves: Moves, duration_s: float) -> None:
        for i, joint in enumerate(self._joints):
            wanted = _TRAVEL_PER_S * sum(joint.get(name, 0) * speed for name, speed in moves.items())
            change = (wanted - self._velocities[i]) * -math.expm1(-duration_s / _INERTIA_S)
            position = self._positions[i] + wanted * duration_s - change * _INERTIA_S
            self._positions[i] = max(-1.0, min(1.0, position))
            self._velocities[i] = self._velocities[i] + change if abs(position) < 1 else 0.0

    def _acknowledge(self) -> None:
        found = self._troubles.readings()
        named = {name: at for joint, at in zip(self._joints, found, strict=True) for name in joint}
        positions = named if len(found) > 1 else {}
        self._watch.heard(Acknowledgement(self._t, self._seq, self._state, found[0], positions))


def _joints(classes: Sequence[str]) -> list[dict[str, int]]:
    """For each joint, the direction of each of its movements."""
    joints: list[dict[str, int]] = [{}]
    for name in single_movements(classes):
        free = [j for j in joints if not any(independent(name, other, classes) for other in j)]
        opposed = [(j, -j[other]) for j in joints for other in j if opposite(name, other)]
        if opposed:
            joint, direction = opposed[0]
        else:
            if not free:
                joints.append({})
            joint = free[0] if free else joints[-1]
            direction = USUAL_DIRECTIONS.get(name.split("+")[0], (-1) ** len(joint))
        joint[name] = direction
    return joints
