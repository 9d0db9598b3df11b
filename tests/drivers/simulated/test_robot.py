import statistics

import pytest

from rtbci_drivers.simulated.robot import SimulatedArm
from rtbci_drivers.simulated.settings import PatientSettings
from tests.support.robots import COMBINED, MOVEMENTS, command


class Bench:
    def __init__(self, movements=MOVEMENTS, **settings):
        self.t, self.seq = 0.0, 0
        self.arm = SimulatedArm(movements, lambda: self.t, PatientSettings(**settings))
        self.hold(0, "disarmed")  # like any robot, it starts stopped

    def hold(self, duration_s, *wanted):
        """The joint's position at the end of so long a run of one command."""
        for step in range(round(duration_s * 8) + 1):
            self.t += 0.125 * bool(step)
            self.seq += 1
            self.arm.send(command(self.seq, *wanted))
        self.report = self.arm.poll()
        return self.report.acknowledgements[-1].position


def test_the_joint_follows_commands_with_inertia_and_within_its_stops():
    bench = Bench()
    assert bench.hold(1, "disarmed", "flexion", 1.0) == 0
    assert bench.hold(1, "armed", "flexion", 0.5) == pytest.approx(0.25 - 0.25 * 0.08, abs=1e-4)
    assert bench.hold(1, "armed", "rest") == pytest.approx(0.25, abs=1e-4)
    assert bench.hold(9, "armed", "extension", 1.0) == -1
    assert bench.hold(1, "armed", "flexion", 1.0) == pytest.approx(-0.54, abs=1e-4)
    assert bench.report.ready


def test_with_one_movement_the_joint_stays_at_its_stop():
    assert Bench(["rest", "grasp"]).hold(3, "armed", "grasp", 1.0) == 1


def test_movements_that_a_class_combines_have_a_joint_each():
    bench = Bench([*COMBINED, "open"])
    bench.hold(1, "armed", "extension+close", 1.0, 300, "run", {"extension": 1.0, "close": 0.5})
    assert bench.report.acknowledgements[-1].positions == pytest.approx(
        {"flexion": -0.46, "extension": -0.46, "close": 0.23, "open": 0.23}, abs=1e-4
    )


def test_it_stops_with_the_lifetime_until_it_is_armed_anew():
    bench = Bench()
    bench.hold(0, "armed", "flexion", 1.0)
    bench.t += 10
    assert bench.hold(1, "armed", "flexion", 1.0) == pytest.approx(0.15)
    assert "stopped by itself" in bench.report.trouble
    bench.hold(0, "fault")
    assert bench.hold(1, "armed", "flexion", 1.0) == pytest.approx(0.61, abs=1e-4)


def test_its_sensor_can_be_noisy_coarse_and_late():
    noisy = Bench(sensor_noise=0.02)
    assert statistics.stdev(noisy.hold(0, "disarmed") for _ in range(200)) == pytest.approx(0.02, rel=0.2)
    assert Bench(sensor_step=0.1).hold(1, "armed", "flexion", 0.5) == pytest.approx(0.2)
    assert Bench(sensor_delay_s=0.25).hold(1, "armed", "flexion", 0.5) == pytest.approx(0.1675, abs=1e-3)


def test_its_troubles_come_in_turn_and_pass_once_it_is_disarmed():
    bench = Bench(robot_troubles=["leap", "freeze", "block", "restart"], robot_trouble_after_s=1)
    seen = []
    for _ in range(4):
        seen += [bench.hold(2, "armed", "flexion", 0.2), bench.report.ready]
        seen.append(bench.hold(1, "disarmed"))
    assert seen[::3] == pytest.approx([-0.308, 0.292, 0.5, 0.008], abs=0.01)
    assert seen[2::3] == pytest.approx([0.2, 0.4, 0.5, 0.008], abs=0.01)
    assert seen[1::3] == [True, True, True, False]
