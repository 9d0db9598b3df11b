"""What the Python class adds to the rules, which test_subscribers.py and the check cover."""

import math
import subprocess
import sys
from contextlib import closing

import pytest

from rtbci.follower import Follower
from rtbci_drivers.robot.keys import load_keys
from rtbci_drivers.robot.publisher import ZmqPublisher
from rtbci_drivers.robot.settings import RobotSettings
from tests.support.robots import Host, free_endpoint, repeating
from tests.support.waiting import rtbci, wait_for


@pytest.fixture
def pair():
    settings = RobotSettings(replies=free_endpoint(), answer_ms=2000)
    with (
        closing(ZmqPublisher("tcp://127.0.0.1:*", settings)) as publisher,
        Follower(publisher.endpoint, settings.replies) as follower,
    ):
        yield flexing(Host(publisher), follower), follower


def flexing(host, follower):
    wait_for(lambda: host.turn() or follower.speeds() or follower.state == "ready")
    host.wanted = ("armed", "flexion", 1.0)
    assert wait_for(lambda: host.turn() or follower.speeds()) == {"flexion": 1.0}
    return host


@pytest.mark.parametrize(("position", "furthest"), [(0.0, 0.05), (0.88, 0.9), (0.95, 0.95)])
def test_a_target_stays_near_a_blocked_joint_and_within_the_limits(pair, position, furthest):
    host, follower = pair
    targets = [host.turn() or follower.target(position, full_speed=1000) for _ in range(20)]
    assert min(targets) >= position and targets[-1] == max(targets) == pytest.approx(furthest)


def test_a_joint_that_sags_at_rest_does_not_drag_its_target_along():
    with Follower(free_endpoint()) as follower:
        assert [follower.target(position) for position in (0.3, 0.28, 0.26)] == [0.3] * 3
        assert follower.target(0.27, stop_pressed=True) == 0.27


def test_a_target_is_never_far_from_a_joint_that_is_moved_by_hand(pair):
    host, follower = pair
    for wanted in [("armed", "flexion", 1.0), ("armed", "rest", 0.0), ("disarmed", "rest", 0.0)]:
        host.wanted = wanted
        for position in (0.3, -0.7, 1.2, -1.0, 0.0) * 2:
            assert (host.turn() or follower.target(position)) == pytest.approx(position, abs=0.0501)


def test_a_blocked_joint_is_no_longer_pushed_after_the_daemon_s_stop(pair):
    host, follower = pair
    wait_for(lambda: (host.turn() or follower.target(0.0)) == pytest.approx(0.05))
    host.wanted = ("stopped", "rest", 0.0)
    wait_for(lambda: (host.turn(), follower.target(0.0)) and follower.state != "armed")
    assert follower.target(0.0) == 0.0


def test_a_position_that_is_no_number_stops_the_robot_and_tells_the_host(pair):
    host, follower = pair
    held = follower.target(0.2)
    assert follower.target(math.nan) == held
    wait_for(lambda: host.turn() or follower.speeds(0.2) or not host.report.ready)
    assert follower.speeds(0.2) == {} and not host.report.ready


def test_a_program_that_reads_nothing_for_minutes_of_commands_goes_on_afterwards(pair):
    host, follower = pair
    with repeating(host.turn, 0.001):  # until well past the usual queue, and a heartbeat's patience
        wait_for(lambda: host.seq > 6000)
    assert follower.speeds() == {}
    host.wanted = ("disarmed", "rest", 0.0)
    flexing(host, follower)


def test_each_joint_is_reported_and_a_reading_past_the_scale_is_at_its_end(pair):
    host, follower = pair
    wait_for(
        lambda: (
            (host.turn(), follower.speeds({"flexion": 1.2, "close": -0.5}))
            and host.acknowledgements[-1].positions
        )
    )
    assert host.acknowledgements[-1].positions == {"flexion": 1.0, "close": -0.5}


def test_it_follows_over_curve(tmp_path):
    host_key, _ = (rtbci("keys", tmp_path / name).stdout.strip() for name in ("host.key", "robot.key"))
    own = load_keys(tmp_path / "robot.key")
    settings = RobotSettings(
        replies=free_endpoint(), key_file=tmp_path / "host.key", client_keys=[own.public_key]
    )
    with (
        closing(ZmqPublisher("tcp://127.0.0.1:*", settings)) as publisher,
        Follower(
            publisher.endpoint, settings.replies, (host_key, own.public_key, own.secret_key)
        ) as follower,
    ):
        host = flexing(Host(publisher), follower)
        assert wait_for(lambda: (host.turn(), follower.speeds()) and host.acknowledgements)


def test_it_imports_little_besides_pyzmq():
    code = "import sys, rtbci.follower; print(*(m for m in sys.modules if m.startswith(('rtbci', 'numpy'))))"
    assert sorted(subprocess.check_output([sys.executable, "-c", code], text=True).split()) == [
        "rtbci",
        "rtbci.follower",
    ]
