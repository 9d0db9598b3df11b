"""Noticing that a joint, or its sensor, does not do what the robot was told.

The protocol does not say which way a movement turns its joint, so that is learned by watching,
unless a patient's range tells it.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Literal, NamedTuple

from rtbci.control.joints.estimate import JointEstimate
from rtbci.control.movements import Moves, opposite

CLEARLY_MOVED = 0.1  # enough to tell the direction, and more than a limb gives way by
LEAP = 0.12  # of a change between two readings that nothing explains
TURNING_S = 0.5  # into a movement, the joint may still be finishing the one before
LEAST_SPEED = 1 / 3  # slower commands are given longer, in proportion
SHARE_AT_REST = 0.5  # of the time for which a joint may stand, if the commands have ended since

_STUCK = (
    "The robot's joint does not follow the command for {}. Check that the limb is free, and that the drive "
    "and its position sensor work."
)
_CURES = {
    "free": " If its travel ends here, set travel under [safety].",
    "jog": " The robot may also be at its own end.",
    "range": "",
}
_AGAINST = "The robot's joint does not follow the command for {}: it moves the other way. Check the drive."
_LEAPT = "The robot's position leapt by {:.2f}, and no joint moves so fast. Check its position sensor."
_UNCOMMANDED = (
    "The robot's position changed by {:.2f} with no command. The limb was moved, or the robot has restarted, "
    "or its position sensor has slipped."
)

Use = Literal["free", "jog", "range"]
"""What the position is used for: nothing but counting, finding a patient's range, or keeping to it."""


class Complaint(NamedTuple):
    """One that is not `serious` is a fault only while armed, since a person may have moved the limb."""

    text: str
    serious: bool = True


class JointWatch:
    """Holds the `estimate` of one reported position against the commands for its `movements`.

    In `free` use a joint may stand beyond `travel`, which is at an end, and may be moved by the patient.
    `known` are the directions that are given: 1 for a movement that raises the position, else -1.
    """

    def __init__(
        self,
        estimate: JointEstimate,
        movements: Sequence[str],
        use: Use,
        travel: tuple[float, float],
        patience_s: float,
        known: Mapping[str, int],
    ) -> None:
        self.estimate, self._movements, self._use = estimate, movements, use
        self._travel, self._patience_s = travel, patience_s
        self._known, self._directions = known, dict(known)
        self._anchor = self._start = estimate.newest
        self._unanswered_s: dict[str, float] = defaultdict(float)  # of each movement, since the joint moved
        self._running: str | None = None
        self._last, self._running_s = "", 0.0
        self._resting_at: list[float] = []  # the first readings since it came to rest
        self._leap = 0.0

    def hear(self, t: float, position: float) -> None:
        estimate = self.estimate
        if self._use != "free" and estimate.unexplained(t, position) > LEAP:
            self._leap = abs(position - estimate.newest)
        estimate.hear(t, position)
        if abs(estimate.smoothed - self._anchor) >= estimate.resolution - 1e-9:
            self._anchor = estimate.smoothed
            self._unanswered_s.clear()
        if not estimate.at_rest:
            self._resting_at = []
        elif len(self._resting_at) < 3:
            self._resting_at.append(position)

    def ran(self, t: float, moves: Moves, duration_s: float) -> Complaint | None:
        """Take in a command that has held for so long. Returns what is wrong, if anything is."""
        own = [name for name in moves if name in self._movements]
        name = own[0] if own else None  # a robot that drives one joint at a time takes the first
        self._running_s = self._running_s + duration_s if name == self._running else 0.0
        self._running, self._last = name, name or self._last
        speed = moves[name] if name else 0.0
        self.estimate.ran(t, speed, 0 if self._use == "free" else self._directions.get(self._last, 0))
        if name:
            self._unanswered_s[name] += duration_s * min(1.0, speed / LEAST_SPEED)
        if self._running_s <= TURNING_S or len(own) > 1:
            self._start = self.estimate.position
        if complaint := self._complaint(name):
            self.start_over()
        return complaint

    def start_over(self) -> None:
        self.estimate.start_over()
        self._unanswered_s.clear()
        self._directions, self._resting_at, self._leap = dict(self._known), [], 0.0

    def _complaint(self, running: str | None) -> Complaint | None:
        estimate = self.estimate
        tolerance = 2 * estimate.resolution
        if self._leap:
            return Complaint(_LEAPT.format(self._leap), serious=self._use == "jog" or not estimate.at_rest)
        if running and self._turns_back(running, max(CLEARLY_MOVED, tolerance)):
            return Complaint(_AGAINST.format(running))
        if estimate.shortfall > tolerance or (not estimate.foresees and self._is_stuck(running)):
            return Complaint(_STUCK.format(self._last) + _CURES[self._use])
        if self._use == "range" and estimate.at_rest and self._resting_at:
            drift = abs(estimate.smoothed - median(self._resting_at))
            if drift > max(CLEARLY_MOVED, tolerance):
                return Complaint(_UNCOMMANDED.format(drift), serious=False)
        return None

    def _opposites(self, name: str) -> list[str]:
        return [other for other in self._movements if opposite(name, other)]

    def _turns_back(self, name: str, clearly: float) -> bool:
        """A movement with no opposite may go to and fro, as a robot that closes and opens a hand does."""
        position = self.estimate.newest
        if abs(position - self._start) < clearly:
            return False
        direction, self._start = 1 if position > self._start else -1, position
        expected, opposites = self._directions.get(name, direction), self._opposites(name)
        self._directions |= {name: direction} | dict.fromkeys(opposites, -direction)
        return bool(opposites or name in self._known) and direction != expected

    def _is_stuck(self, name: str | None) -> bool:
        """By time alone, which needs neither the joint's direction nor its gain."""
        if name is None:  # at rest, nothing is still to show
            is_overdue = self._unanswered_s[self._last] >= SHARE_AT_REST * self._patience_s
            return is_overdue and self.estimate.at_rest and self._use == "range"
        tried = {other for other, time_s in self._unanswered_s.items() if time_s >= self._patience_s}
        if name not in tried or self._use != "free":
            return name in tried
        others = (other for other in self._movements if other not in tried)
        if name not in self._directions and not all(tried.intersection(self._opposites(o)) for o in others):
            return False  # the position may be that of another movement's joint
        position = self.estimate.smoothed
        end = (position >= self._travel[1]) - (position <= self._travel[0])
        leads_away = self._directions.get(name) == -end and bool(self._opposites(name))
        return not end or leads_away or bool(tried.intersection(self._opposites(name)))
