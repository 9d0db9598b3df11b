"""The ROS 2 example against the real publisher, with a stand-in for rclpy. ROS itself is not involved."""

import math
import runpy
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest

from rtbci_drivers.robot.publisher import ZmqPublisher
from rtbci_drivers.robot.settings import RobotSettings
from tests.support.robots import FIRMWARE, Host, free_endpoint

MOST_TURNS = 5000


class Ros:
    """Its joints go to their targets at once while `powered`. `stop` is the button, or None for silence.

    A script yields conditions, and the bridge runs until each holds.
    """

    def __init__(self, host):
        self.host, self.angles = host, {"elbow": 2.0, "wrist": 0.3, "hand": -0.2}
        self.powered, self.stop, self.unheard, self.sent = True, False, None, []
        self._listeners = {}

    def run(self, script, commands, replies):
        self._script, self._awaited, self._turns = script, lambda: True, 0
        bridge = runpy.run_path(str(FIRMWARE / "examples" / "zeromq" / "ros2_bridge.py"))
        joint = bridge["Joint"]
        joints = (
            joint("elbow"),
            joint("wrist", ("flexion", "extension"), 1.2),
            joint("hand", ("close", "open")),
        )
        bridge["main"](joints, commands, replies)

    def init(self):
        self.sent.clear()

    def ok(self):
        self._turns += 1
        assert self._turns < MOST_TURNS, "the condition was never met"
        if self._awaited():
            self._awaited, self._turns = next(self._script, None), 0
        return self._awaited is not None

    def create_node(self, name):
        return self

    def create_subscription(self, kind, topic, listener, depth):
        self._listeners[topic] = listener

    def create_publisher(self, kind, topic, depth):
        return self

    def spin_once(self, node, timeout_sec):
        self.host.turn()
        for name in sorted(self.angles.keys() - {self.unheard}):
            self._listeners["/joint_states"](SimpleNamespace(name=[name], position=[self.angles[name]]))
        self._listeners["/joint_states"](SimpleNamespace(name=["wrist"], position=[]))
        if self.stop is not None:
            self._listeners["/rtbci/stop"](SimpleNamespace(data=self.stop))

    def publish(self, message):
        targets = dict(zip(self.angles, message.data, strict=True))
        self.sent.append(targets)
        if self.powered:
            self.angles = dict(targets)


@pytest.fixture
def play(monkeypatch):
    settings = RobotSettings(replies=free_endpoint(), answer_ms=2000)
    with closing(ZmqPublisher("tcp://127.0.0.1:*", settings)) as publisher:
        monkeypatch.setitem(sys.modules, "rclpy", ros := Ros(Host(publisher)))
        messages = SimpleNamespace(
            **dict.fromkeys(("JointState", "Bool", "Float64MultiArray"), SimpleNamespace)
        )
        for name in ("sensor_msgs", "sensor_msgs.msg", "std_msgs", "std_msgs.msg"):
            monkeypatch.setitem(sys.modules, name, messages)
        yield lambda script: ros.run(script(ros, ros.host), publisher.endpoint, settings.replies)


def moving(ros, host, movement, joint):
    host.wanted, start = ("disarmed", "rest", 0.0), ros.angles[joint]
    yield lambda: host.report.ready
    host.wanted = ("armed", movement, 1.0)
    yield lambda: abs(ros.angles[joint] - start) > 0.05


def test_each_joint_gets_its_own_target_and_one_without_movements_is_held(play):
    def script(ros, host):
        yield from moving(ros, host, "open", "hand")
        assert ros.angles["hand"] < -0.25 and ros.angles["wrist"] == pytest.approx(0.3)
        assert {targets["elbow"] for targets in ros.sent} == {2.0}
        assert host.acknowledgements[-1].positions["extension"] == pytest.approx(0.25)

    play(script)


@pytest.mark.parametrize("stop", [True, None], ids=["pressed", "silent"])
def test_the_stop_halts_every_joint_and_its_release_moves_nothing(play, stop):
    def script(ros, host):
        yield from moving(ros, host, "flexion", "wrist")
        ros.stop = stop
        yield lambda: not host.report.ready
        ros.stop, stopped, seq = False, dict(ros.angles), host.seq
        yield lambda: host.seq > seq + 30
        assert ros.angles == pytest.approx(stopped) and not host.report.ready

    play(script)


def test_a_limb_that_is_moved_while_the_drives_are_off_or_unheard_is_not_sent_back(play):
    def script(ros, host):
        yield lambda: host.report.ready
        ros.powered, ros.unheard = False, "wrist"
        yield lambda: not host.report.ready
        n_sent, seq = len(ros.sent), host.seq
        ros.angles |= {"elbow": 1.0, "wrist": -0.9}
        yield lambda: host.seq > seq + 10
        assert len(ros.sent) == n_sent
        ros.unheard = None
        yield lambda: len(ros.sent) > n_sent
        assert all(math.isclose(ros.sent[n_sent][name], at, abs_tol=0.061) for name, at in ros.angles.items())

    play(script)
