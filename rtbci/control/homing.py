"""Whether a joint has to be brought back to its start.

So that the joint does not oscillate around the start, a wider distance counts as near enough after one try,
and a wider one still once it has settled. Two joints return one after the other.
"""

from typing import NamedTuple

from rtbci.control.approach import ARRIVED, AWAY, distance_left
from rtbci.control.assist import Assist, JointRange
from rtbci.control.joints.estimate import Readings
from rtbci.control.movements import Moves

NEAR_ENOUGH = 0.06  # to the start, after one try
STRAYED = 0.12  # from the start, once the joint has settled there
MOST_TRIES = 3

GAVE_UP = (
    f"The joint did not settle at its start in {MOST_TRIES} tries. Check that the limb is free, and the "
    "robot's position sensor. For a quick robot or a late sensor, lower the top speed."
)


class Homing(NamedTuple):
    """What has happened since the robot last assisted a movement.

    Attributes
    ----------
    tries : the movement of each try at the way back.
    trying : the last of them has not arrived yet.
    settled : every joint has been seen at rest near its start.
    """

    tries: tuple[str, ...] = ()
    trying: bool = False
    settled: bool = False

    def way_back(self, assist: Assist, readings: Readings, before: Moves) -> str | None:
        """The movement that brings a joint to its start. One that is under way goes first."""
        for joint in sorted(assist.joints, key=lambda own: own.up not in before and own.down not in before):
            if joint.start is not None:
                reading = readings[joint.up]
                name = joint.towards(joint.start, reading.position)
                near = ARRIVED if name in before else self._near(joint, reading.resolution)
                if distance_left(reading, joint.direction(name), joint.start) > near:
                    return name
        return None

    def has_given_up(self, assist: Assist, name: str) -> bool:
        return not self._is_trying(name) and self._n_tries(assist.joint_of[name]) >= MOST_TRIES

    def moving(self, name: str) -> "Homing":
        return self if self._is_trying(name) else Homing((*self.tries, name), trying=True)

    def arrived(self, readings: Readings) -> "Homing":
        if self.settled or all(reading.at_rest for reading in readings.values()):
            return Homing(settled=True)
        return Homing(self.tries)

    def _is_trying(self, name: str) -> bool:
        return self.trying and self.tries[-1] == name

    def _n_tries(self, joint: JointRange) -> int:
        return sum(name in (joint.down, joint.up) for name in self.tries)

    def _near(self, joint: JointRange, resolution: float) -> float:
        if self.settled:
            return max(STRAYED, 2 * resolution)
        has_tried = self._n_tries(joint) > (self._is_trying(joint.up) or self._is_trying(joint.down))
        return max(NEAR_ENOUGH, resolution) if has_tried else AWAY
