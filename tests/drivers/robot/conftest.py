import pytest

from tests.support.robots import FIRMWARE, HARNESSES, MOVEMENTS, SANITIZERS, Firmware, PtyRobot, build


@pytest.fixture(scope="session")
def firmware_library(tmp_path_factory):
    out = tmp_path_factory.mktemp("firmware") / "bench.so"
    return build(out, "-shared", "-fPIC", FIRMWARE / "rtbci.c", HARNESSES / "bench.c")


@pytest.fixture
def firmware(firmware_library):
    return Firmware(firmware_library)


@pytest.fixture(scope="session")
def pty_program(tmp_path_factory):
    out = tmp_path_factory.mktemp("firmware") / "pty_robot"
    return build(out, FIRMWARE / "rtbci.c", HARNESSES / "pty_robot.c", needs=SANITIZERS)


@pytest.fixture
def plug_in(pty_program, tmp_path):
    """Each call starts a robot behind the same port name."""
    robots = []

    def start(movements=MOVEMENTS, program=pty_program, stuck=False):
        robots.append(PtyRobot(program, tmp_path / "port", movements, stuck))
        return robots[-1]

    yield start
    for robot in robots:
        robot.unplug()
