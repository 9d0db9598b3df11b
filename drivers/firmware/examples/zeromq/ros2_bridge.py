"""A bridge to a ros2_control position controller. It has never been run with ROS itself.

Each target is never far from its joint, so the robot stops there if this program or /joint_states does.

Publish the robot's stop button on /rtbci/stop, ten times a second or more: true while it is pressed. Silence
there counts as pressed. Wire the button so that it also cuts the drives' power.
"""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import rclpy
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64MultiArray

from rtbci.follower import Follower


class Joint(NamedTuple):
    """The first of its `movements` raises the angle, which is `radians` at the position 1.

    A joint with no movements is held where it is.
    """

    name: str
    movements: tuple[str, str] | None = None
    radians: float = 1.0


# Every joint of the controller, in the order of its parameter `joints`.
JOINTS = (Joint("wrist", ("flexion", "extension"), 1.2),)
COMMANDS, REPLIES = "tcp://127.0.0.1:5556", "tcp://127.0.0.1:5557"
ANGLE_HOLDS_S, BUTTON_HOLDS_S = 0.2, 0.3


class Heard:
    """The newest angle of each joint and the stop button, for as long as each is fresh."""

    def __init__(self) -> None:
        self._angles: dict[str, tuple[float, float]] = {}
        self._released_until = -math.inf

    def on_joints(self, state: JointState) -> None:
        """A message may name only some of the joints, in any order, and may have no positions."""
        for name, angle in zip(state.name, state.position, strict=False):
            self._angles[name] = angle, time.monotonic() + ANGLE_HOLDS_S

    def on_stop(self, pressed: Bool) -> None:
        self._released_until = -math.inf if pressed.data else time.monotonic() + BUTTON_HOLDS_S

    def position(self, joint: Joint) -> float:
        angle, until = self._angles.get(joint.name, (math.nan, -math.inf))
        return angle / joint.radians if time.monotonic() < until else math.nan

    @property
    def stop_pressed(self) -> bool:
        return time.monotonic() >= self._released_until


def main(joints: Sequence[Joint] = JOINTS, commands: str = COMMANDS, replies: str = REPLIES) -> None:
    rclpy.init()
    node, heard = rclpy.create_node("rtbci_bridge"), Heard()
    node.create_subscription(JointState, "/joint_states", heard.on_joints, 1)
    node.create_subscription(Bool, "/rtbci/stop", heard.on_stop, 1)
    controller = node.create_publisher(Float64MultiArray, "/forward_position_controller/commands", 1)
    with Follower(commands, replies) as follower:
        while rclpy.ok():
            rclpy.spin_once(node, timeout_sec=0)
            positions = [heard.position(joint) for joint in joints]
            targets = follower.targets(positions, [joint.movements for joint in joints], heard.stop_pressed)
            if all(map(math.isfinite, positions)):  # or else a target may be far from its joint
                angles = [target * joint.radians for target, joint in zip(targets, joints, strict=True)]
                controller.publish(Float64MultiArray(data=angles))


if __name__ == "__main__":
    main()
