import pytest

from tests.support.robots import FIRMWARE, HARNESSES, PtyRobot, build


@pytest.fixture(scope="session")
def robot_program(tmp_path_factory):
    return build(tmp_path_factory.mktemp("robot") / "robot", FIRMWARE / "rtbci.c", HARNESSES / "pty_robot.c")


@pytest.fixture
def robot(robot_program, tmp_path):
    """The firmware library at the far end of a pty."""
    plugged_in = PtyRobot(robot_program, tmp_path / "port")
    yield plugged_in
    plugged_in.unplug()
