"""A simulated robot arm with one joint."""

import math
from collections.abc import Callable, Sequence

from rtbci.control.command import Acknowledgement, Command, LinkReport
from rtbci.stream.clock import now
from rtbci.stream.signals import REST
from rtbci_drivers.robot.watch import RobotWatch

_TRAVEL_PER_S = 0.5
_DIRECTIONS = {"flexion": 1, "extension": -1, "left": -1, "right": 1}


class SimulatedArm:
    """A Sink that acts as a robot must: it stops when a command runs out, until it is armed anew.

    The joint runs from -1 to 1. Movements with no known direction take turns at the two.
    With one movement only, the joint turns round at each end, so that it always has room.
    """

    name = "serial:sim"

    def __init__(self, movements: Sequence[str], clock: Callable[[], float] = now) -> None:
        names = [name for name in movements if name != REST]
        self._directions = {
            name: _DIRECTIONS.get(name.split("+")[0], (-1) ** i) for i, name in enumerate(names)
        }
        self._clock = clock
        self._watch = RobotWatch(answer_s=math.inf)
        self._watch.fail(None)
        self._state = "ready"
        self._seq = 0
        self._travel = 0.0
        self._velocity = 0.0
        self._t = clock()
        self._expiry_t = math.inf

    def send(self, command: Command) -> None:
        self._advance()
        self._watch.sent(command, self._t)
        if command.state != "armed":
            self._state = "ready"
        elif self._state == "ready":
            self._state = "armed"
        moving = self._state == "armed" and command.command != REST
        self._velocity = self._directions[command.command] * command.speed * _TRAVEL_PER_S if moving else 0.0
        self._seq, self._expiry_t = command.seq, self._t + command.ttl_ms / 1000
        self._acknowledge()

    def poll(self) -> LinkReport:
        self._advance()
        return self._watch.report(self._t)

    def close(self) -> None:
        self._velocity = 0.0

    def _advance(self) -> None:
        t = self._clock()
        self._travel += self._velocity * (min(t, self._expiry_t) - self._t)
        if len(self._directions) > 1:
            self._travel = max(-1.0, min(1.0, self._travel))
        self._t = t
        if self._state == "armed" and t >= self._expiry_t:
            self._state, self._velocity = "expired", 0.0
            self._acknowledge()

    def _acknowledge(self) -> None:
        position = 1 - abs((self._travel + 1) % 4 - 2)
        self._watch.heard(Acknowledgement(self._t, self._seq, self._state, position))
