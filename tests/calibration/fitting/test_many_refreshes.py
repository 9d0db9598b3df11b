"""Visit after visit, each with one middling trial of each movement. All signals are simulated."""

from pathlib import Path

import numpy as np
import pytest

from rtbci import api
from rtbci.features.stage import fingerprint
from tests.support.leads import RATES_HZ, alarms, calibration, doing, moved_s, run, semg, trained

RELEASED = Path(__file__).parents[2] / "released"


def visit(model, rate_hz=1000, seed=5, effort=1.0, gain=1.0, **more):
    return api.refresh(model, calibration(rate_hz, (effort,), seed=seed, change=lambda x: gain * x, **more))


def assists_all_efforts_and_no_spasm(model, rate_hz=1000, gain=1.0):
    spans = [
        (3, 6, "flexion", 0.4),
        (9, 12, "extension", 0.4),
        (15, 18, "flexion", 1.6),
        (21, 25, "flexion", 7),
    ]
    steps = run(model, gain * semg(doing(*spans), 26, rate_hz), rate_hz)
    return [moved_s(steps, a + 0.5, b) for a, b, *_ in spans] == [2.5, 2.5, 2.5, 0] and alarms(steps) == {
        "spasm"
    }


@pytest.mark.parametrize("rate_hz", RATES_HZ[:2])
def test_an_unchanged_patient_keeps_the_calibration_s_thresholds_and_guards(rate_hz, tmp_path):
    model, sizes = trained(rate_hz), []
    for seed, effort in enumerate([1.0, 1.4, 0.8, 1.2, 1.0], 2):
        api.save_model(visit(model, rate_hz, seed, effort), tmp_path / "today")
        model, sizes = api.load_model(tmp_path / "today"), [*sizes, (tmp_path / "today").stat().st_size]
        assert fingerprint(model.muscle) == fingerprint(trained(rate_hz).muscle)
    assert fingerprint(model.members) == fingerprint(trained(rate_hz).members)
    assert model.summary.verdict == "ready" and max(sizes) < 1.1 * min(sizes)


@pytest.mark.parametrize("rate_hz", RATES_HZ[:2])
@pytest.mark.parametrize("gain", [0.3, 3])
def test_a_changed_day_keeps_the_range_of_efforts_and_is_forgotten_on_the_next(rate_hz, gain):
    changed = visit(visit(trained(rate_hz), rate_hz, 4, gain=gain), rate_hz, gain=gain)
    assert assists_all_efforts_and_no_spasm(changed, rate_hz, gain)
    assert changed.summary.changes and "fitted to them" in changed.summary.notes[0]
    assert fingerprint(visit(changed, rate_hz).muscle) == fingerprint(trained(rate_hz).muscle)


@pytest.mark.parametrize("gain", [1, 3])
@pytest.mark.parametrize("at_s", [2.2, 3.5, 6.5])
def test_a_spasm_during_a_refresh_is_left_out(gain, at_s):
    model = visit(trained(), gain=gain, added=[(at_s, at_s + 0.5, "flexion", 7)])
    assert "Left out a spasm" in model.summary.changes[0]
    assert assists_all_efforts_and_no_spasm(model, gain=gain)


def test_what_was_taught_is_still_ignored_on_a_changed_day():
    model = visit(trained(more=("rest:fist",)), gain=2.5)
    steps = run(model, 2.5 * semg(doing((3, 7, "rest:fist")), 8))
    assert moved_s(steps) == 0 and steps[40][1].hold.endswith("fist.")


def test_a_released_calibration_is_kept_and_learns_what_its_movements_look_like():
    released = api.load_model(RELEASED / "model-2.rtbci")
    model, grasp = visit(released, 200), semg(doing((3, 7, (150, 0, 190))), 8, 200)
    assert fingerprint(model.muscle.onset) == fingerprint(released.muscle.onset) and not model.summary.changes
    assert moved_s(run(model, grasp, 200)) < 1 < moved_s(run(released, grasp, 200))
    assert "unknown" in alarms(run(model, grasp, 200))


def test_a_released_model_that_has_drifted_is_healed_and_asks_for_a_full_calibration():
    """Release 2 refreshed `model-2` four times to make it, once with a spasm."""
    drifted = api.load_model(RELEASED / "model-2-drifted.rtbci")
    assert drifted.muscle.activation.strongest.max() > 5 and np.all(drifted.muscle.activation.weakest > 0.9)
    healed = visit(visit(drifted, 200, 4), 200)
    assert assists_all_efforts_and_no_spasm(healed, 200)
    assert healed.summary.changes[-1].endswith("Record a full calibration.")
