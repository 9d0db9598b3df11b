"""What a joint's estimate learns, against a known answer and against a sensor that is dead."""

import numpy as np
import pytest

from rtbci.control.joints.estimate import JointEstimate
from rtbci.control.joints.response import ASSUMED_GAIN, DELAYS_S
from rtbci.stream.signals import STEP_S

SPEEDS = np.array([0.1, 0.3, *[0.6] * 8, 0.3, 0.1, *[0] * 8])


def after(gain, late_steps=0, noise=0.0, seed=0):
    """One movement each way. A reading is heard before the step's command is taken in, as in the engine."""
    velocities = np.r_[np.zeros(16), SPEEDS, -SPEEDS]
    positions = np.r_[np.zeros(1 + late_steps), gain * STEP_S * np.cumsum(velocities)]
    readings = positions + np.random.default_rng(seed).normal(0, noise, len(positions))
    estimate = JointEstimate(0.0, readings[0])
    for n, velocity in enumerate(velocities):
        estimate.hear((n + 1) * STEP_S, readings[n])
        estimate.ran((n + 1) * STEP_S, abs(velocity), 1 if n < 16 + len(SPEEDS) else -1)
    return estimate


@pytest.mark.parametrize("late_steps", [0, 2])
@pytest.mark.parametrize("gain", [0.3, 0.9])
def test_the_gain_and_the_delay_are_recovered(gain, late_steps):
    response = after(gain, late_steps).response
    assert response.is_known and response.gain == pytest.approx(gain, rel=0.1)
    assert DELAYS_S[response.delay] == pytest.approx(late_steps * STEP_S, abs=0.07)


@pytest.mark.parametrize("seed", range(3))
def test_noise_about_a_dead_sensor_teaches_no_gain_and_widens_the_resolution(seed):
    estimate = after(0.0, noise=0.02, seed=seed)
    assert not estimate.response.is_known and estimate.response.gain == ASSUMED_GAIN
    assert estimate.resolution == pytest.approx(0.06, abs=0.02)
