import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbci.control.limits import Limits
from rtbci.control.policy import Policy
from rtbci.control.steering import Steering
from rtbci.stream.signals import REST, STEP_S
from tests.support.scripted import CLASSES, decision


def steer(steering, intents, cue=None, **fields):
    return [steering.step(decision(intent, **fields), cue) for intent in intents]


def movements(steps):
    return [movement for movement, _ in steps]


def test_default_limits_neither_delay_a_start_nor_cut_a_long_movement():
    intents = ["flexion"] * 80 + [REST] * 8 + ["extension"] * 80
    policy = Policy()
    assert movements(steer(Steering(Limits()), intents)) == [policy.step(decision(i))[0] for i in intents]


def test_speed_ramps_up_to_the_top_speed_and_drops_at_once():
    steps = steer(Steering(Limits(top_speed=0.6, acceleration_per_s=2)), ["flexion"] * 4 + [REST])
    assert [speed for _, speed in steps] == pytest.approx([0.25, 0.5, 0.6, 0.6, 0])


def test_a_movement_at_its_time_limit_ends_until_the_patient_has_rested():
    steering = Steering(Limits(longest_movement_s=0.5))
    assert movements(steer(steering, ["flexion"] * 20)) == ["flexion"] * 4 + [REST] * 16
    assert "time limit" in steering.refusal
    steer(steering, [REST], hold="blink")
    assert movements(steer(steering, ["flexion", REST, REST, "flexion"])) == [REST] * 4
    assert movements(steer(steering, [REST] * 5 + ["flexion"])) == [REST] * 5 + ["flexion"]


def test_a_reversal_waits_and_a_repetition_does_not():
    steering = Steering(Limits(reversal_pause_s=0.5))
    assert movements(steer(steering, ["flexion", REST, "flexion"])) == ["flexion", REST, "flexion"]
    assert movements(steer(steering, ["extension"] * 5)) == [REST] * 4 + ["extension"]


@pytest.mark.parametrize("cue", [None, REST, "extension", "flexion"])
def test_cue_gated_mode_assists_only_the_cued_movement(cue):
    steps = steer(Steering(Limits(cue_gated=True)), ["flexion"] * 3, cue)
    assert movements(steps) == ["flexion" if cue == "flexion" else REST] * 3


@given(
    st.builds(
        Limits,
        top_speed=st.floats(0.05, 1),
        acceleration_per_s=st.floats(0.05, 10),
        longest_movement_s=st.floats(0.125, 2),
        reversal_pause_s=st.floats(0, 2),
    ),
    st.lists(st.tuples(st.sampled_from(CLASSES), st.integers(1, 20), st.floats(0, 1)), max_size=12),
)
def test_no_sequence_of_intents_breaks_a_limit(limits, script):
    steering = Steering(limits)
    steps = [s for intent, n, effort in script for s in steer(steering, [intent] * n, effort=effort)]
    speeds = [0, *(speed for _, speed in steps)]
    assert max(speeds) <= limits.top_speed
    assert all(b - a <= limits.acceleration_per_s * STEP_S + 1e-12 for a, b in itertools.pairwise(speeds))
    runs = [(name, len(list(run)) * STEP_S) for name, run in itertools.groupby(movements(steps))]
    assert all(seconds <= limits.longest_movement_s for name, seconds in runs if name != REST)
    for (before, _), (between, seconds), (after, _) in zip(runs, runs[1:], runs[2:], strict=False):
        assert between != REST or before == after or seconds >= limits.reversal_pause_s
