"""Contractions that are no command, on simulated sEMG at several rates."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from rtbci import api
from rtbci.stream.signals import REST, Marker
from rtbci_drivers.simulated.patient import simulate_recording
from rtbci_drivers.simulated.settings import PatientSettings
from tests.support import leads, signals
from tests.support.leads import RATES_HZ, USUAL_UV, alarms, doing, moved_s, run, semg, trained
from tests.support.models import simulated

GRASP_UV = (250, 0, 190)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("size", [0.5, 1.1])
def test_an_unknown_contraction_holds_the_robot_and_the_next_attempt_moves_it(rate_hz, size):
    x = semg(doing((3, 7, GRASP_UV, size), (9, 12, "flexion", size)), 13, rate_hz)
    steps = run(trained(rate_hz), x, rate_hz)
    assert moved_s(steps, 0, 9) == 0 and moved_s(steps, 9.5, 12) == 2.5 and alarms(steps) == {"unknown"}
    assert any("unlike any calibrated movement" in (output.hold or "") for _, output in steps)
    blind = replace(trained(rate_hz), muscle=replace(trained(rate_hz).muscle, likeness=None))
    assert moved_s(run(blind, x, rate_hz), 0, 9) > 3


@pytest.mark.parametrize("rate_hz", RATES_HZ[:2])
def test_one_trial_teaches_what_to_ignore_and_makes_no_class(rate_hz, tmp_path, monkeypatch):
    monkeypatch.setitem(USUAL_UV, "rest:grip", (290, 50, 85))
    api.save_model(api.train(leads.calibration(rate_hz, more=["rest:grip"])), tmp_path / "taught")
    taught = api.load_model(tmp_path / "taught")
    assert taught.classes == (REST, "extension", "flexion") and taught.summary.verdict == "ready"
    # However wide a movement is allowed to be, what was taught stays out.
    wide = replace(taught.muscle, likeness=replace(taught.muscle.likeness, widest=np.ones(2)))
    x = semg(doing((3, 7, "rest:grip"), (9, 12, "flexion")), 13, rate_hz)
    steps = run(replace(taught, muscle=wide), x, rate_hz)
    assert moved_s(steps, 0, 9) == 0 and moved_s(steps, 9.5, 12) == 2.5
    during = [(decision.intent, output.hold) for decision, output in steps if 4 <= decision.t < 7]
    assert during.count((REST, "This contraction looks like the one to ignore: grip.")) >= 22
    assert not any(decision.shows_rest for decision, _ in steps if 4 <= decision.t < 7)


def test_a_contraction_that_cannot_be_told_from_a_movement_is_named_and_costs_no_attempt(monkeypatch):
    monkeypatch.setitem(USUAL_UV, "rest:grip", USUAL_UV["flexion"])
    model = api.train(leads.calibration(more=["rest:grip"]))
    assert model.summary.restricted == {"flexion": "cues-only"}
    assert "cannot tell flexion from “grip”" in model.summary.reason
    assert "another sEMG lead" in model.summary.advice[0]
    assert moved_s(run(model, semg(doing((3, 9, "flexion")), 10)), 3.5, 9) == 5.5


def test_the_robot_s_own_doing_does_not_end_a_recognised_attempt():
    x = semg(doing((3, 8, "flexion"), (4, 8, (0, 0, 200))), 9)
    assert moved_s(run(trained(), x), 3.5, 8) == 4.5


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize(("beat_hz", "size", "both"), [(3.5, 1.5, 0), (6, 0.7, 0), (9, 1.5, 0), (5, 1.2, 1)])
def test_rhythmic_bursts_hold_the_robot_within_a_second_and_raise_the_alarm(rate_hz, beat_hz, size, both):
    beats = np.arange(3, 9, 1 / beat_hz)
    spans = [(t, t + 0.4 / beat_hz, "flexion", size) for t in beats]
    spans += [(t + 0.5 / beat_hz, t + 0.9 / beat_hz, "extension", size * both) for t in beats]
    steps = run(trained(rate_hz), semg(doing(*spans, (11, 14, "flexion")), 15, rate_hz), rate_hz)
    assert moved_s(steps, 0, 11) <= 1 and moved_s(steps, 11.5, 14) == 2.5
    assert {output.alarm for decision, output in steps if 5.5 < decision.t < 9} == {"clonus"}


@pytest.mark.parametrize("rate_hz", RATES_HZ[:2])
@pytest.mark.parametrize(("pulse_hz", "wave_ms"), [(20, 16), (30, 10), (43, 12)])
def test_a_stimulator_s_pulses_move_nothing(rate_hz, pulse_hz, wave_ms):
    pulses, rng = np.zeros(9000), np.random.default_rng(0)
    for t in np.arange(3, 8, 1 / pulse_hz):
        wave = np.sin(2 * np.pi * np.arange(wave_ms) / wave_ms)
        pulses[round(1000 * t) :][:wave_ms] += rng.normal(1, 0.1) * wave
    x = semg(doing(), 9, rate_hz) + 2 * np.outer(resample_poly(pulses, rate_hz, 1000), USUAL_UV["extension"])
    steps = run(trained(rate_hz), x, rate_hz)
    assert moved_s(steps) <= 0.25 and "extension" in {decision.intent for decision, _ in steps}


def test_a_spasm_that_builds_slowly_is_held_before_it_reaches_a_sudden_one_s_limit():
    strongest = trained().muscle.activation.strongest[1]
    x = semg(lambda t: 8 + np.clip((t - 2) / 4, 0, 2) * strongest * np.array(USUAL_UV["flexion"]), 13)
    steps = run(trained(), x)
    assert not any(decision.muscles.spasm for decision, _ in steps)
    assert alarms(steps) == {"spasm"} and moved_s(steps, 10.5) == 0


@pytest.mark.parametrize(("gain", "ceiling"), [(8, 5), (60, 4), (30, 20)])
def test_a_spasm_that_clips_is_a_spasm_and_gives_the_eeg_no_control(gain, ceiling):
    model = signals.model()
    model = replace(model, fusions=tuple(replace(fusion, cleared=True) for fusion in model.fusions))
    source = simulated([Marker(3, 5, "flexion")])
    usual_uv = source.track("emg").whole().samples[4000:7000, 0].std()

    def overdrive(x, t):
        x -= x.mean(axis=0)
        x[(t > 3) & (t < 8)] += gain * usual_uv * semg(lambda t: t[:, [0, 0]] * 0 + [1, 0.15], 9)[:4999]
        x.clip(-ceiling * usual_uv, ceiling * usual_uv, out=x)

    steps = list(api.decode(model, signals.altered(source, "emg", overdrive)))
    assert {step["command"] for step in steps} == {REST}
    assert all("A spasm" in step["cause"] for step in steps if 3.75 < step["t"] < 8)


@pytest.mark.parametrize(
    ("trouble", "said"), [("clenches_per_min", "contraction"), ("clonus_per_min", "bursts")]
)
def test_the_simulated_patient_s_clenches_and_clonus_are_held(trouble, said):
    model = api.train(signals.recording(("flexion", "extension", "rest:fist"), trials=3, eeg_channels=0))
    idle = simulate_recording([Marker(0, 40, REST)], PatientSettings(eeg_channels=0, **{trouble: 6}))
    steps = list(api.decode(model, idle))
    held = sum(said in (step["cause"] or "") for step in steps)
    assert held > 50 and sum(step["command"] != REST for step in steps) < held / 8
