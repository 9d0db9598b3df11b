"""Slowing a joint down so that it stops at a target, though it is heard late and coasts on."""

from rtbci.control.assist import Assist
from rtbci.control.joints.estimate import JointReading, Readings
from rtbci.control.movements import Moves

BRAKING_DISTANCE = 0.45
CREEP = 0.1
ARRIVED, AWAY = 0.01, 0.04  # so near a target a joint stops, and from so far it starts again


def distance_left(reading: JointReading, direction: int, target: float) -> float:
    """Of the reported and the predicted position, the one that is nearer to the target counts."""
    return direction * (target - reading.foremost(direction))


def approach_speed(reading: JointReading, direction: int, target: float, under_way: bool) -> float:
    """The highest speed towards `target`, max(CREEP, left / BRAKING_DISTANCE), or 0 at it and beyond it."""
    left = distance_left(reading, direction, target)
    return max(CREEP, left / BRAKING_DISTANCE) if left > (ARRIVED if under_way else AWAY) else 0.0


def braked(
    assist: Assist, speeds: Moves, readings: Readings, before: Moves, target: float | None = None
) -> Moves:
    """The `speeds`, slowed for the `target` or else for each movement's end, without those that are there."""
    moves = {}
    for name, speed in speeds.items():
        joint = assist.joint_of[name]
        stop_at = joint.end(name) if target is None else target
        if most := approach_speed(readings[name], joint.direction(name), stop_at, name in before):
            moves[name] = min(speed, most)
    return moves
