"""Recordings that would fool a verdict, or lead its advice astray. All are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from rtbci import api
from rtbci.decoders.settings import TrainSettings
from rtbci_calibration.fitting.data.epochs import gather
from tests.support.leads import (
    RATES_HZ,
    alarms,
    calibration,
    doing,
    moved_s,
    recorded,
    run,
    schedule,
    semg,
    trained,
)


def said_by_training(*recordings):
    try:
        return api.train(list(recordings)).summary.reason
    except api.UserError as error:
        return str(error)


@pytest.mark.parametrize("rate_hz", RATES_HZ[:2])
@pytest.mark.parametrize("from_s", [0, 25])
def test_a_copy_is_named_and_left_out_though_it_was_cut_scaled_and_rounded(rate_hz, from_s):
    first = replace(calibration(rate_hz), name="run")
    x = np.round(3 * first.track("emg").whole().samples[from_s * rate_hz :]) + 500
    trials = [(m.onset - from_s, m.duration, m.label) for m in first.markers if m.onset >= from_s]
    summary = api.train([first, replace(recorded(x, rate_hz, trials), name="run (1)")]).summary
    assert summary.trials == trained(rate_hz).summary.trials
    assert "run (1), which are copies of the same signal in run" in summary.reason


def test_two_runs_under_one_strong_hum_are_no_copies():
    def humming(x):
        return x + 3000 * np.sin(2 * np.pi * 50 * np.arange(len(x)) / 1000)[:, None]

    epochs = gather([calibration(change=humming, seed=seed) for seed in (1, 2)], TrainSettings())
    assert not epochs.warnings and np.sum(epochs.trials.label == 1) == 12


def test_a_copy_cannot_make_up_for_too_few_trials():
    once = calibration(efforts=(1,))
    assert "copies" in (said := said_by_training(once, once)) and "Too few trials" in said


@pytest.mark.parametrize(("rate_hz", "gain"), [(128, 3), (200, 10)])
def test_a_movement_sensor_among_numbered_electrodes_is_left_out(rate_hz, gain):
    spans, trials, seconds = schedule()
    x = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(0, 4, (12, seconds * rate_hz)))
    for a, b, label, _ in spans:
        x[10 + (label == "flexion"), a * rate_hz : b * rate_hz] *= gain
    source = api.from_arrays({"eeg": (x, rate_hz, [f"Ch{n}" for n in range(1, 13)])}, trials)
    epochs = gather([source], TrainSettings())
    assert len(epochs.montages["eeg"].channels) == 10 and "Left out Ch11, Ch12" in epochs.notes[0]


@pytest.mark.parametrize(
    ("rate_hz", "smoothing_s", "step_uv"), [(200, 0.1, 1), (1000, 0.03, 10), (2048, 0.2, 0.1)]
)
def test_an_envelope_is_named(rate_hz, smoothing_s, step_uv):
    def sensor(x):
        weight = 1 / (smoothing_s * rate_hz)
        return step_uv * np.round((lfilter([weight], [1, weight - 1], abs(x), axis=0) + 200) / step_uv)

    assert "That is an envelope" in said_by_training(calibration(rate_hz, change=sensor))


@pytest.mark.parametrize(("rate_hz", "step_uv"), [(200, 80), (1000, 60), (2048, 150)])
def test_a_converter_so_coarse_that_rest_is_zero_is_named(rate_hz, step_uv):
    coarse = calibration(rate_hz, change=lambda x: step_uv * np.round(x / step_uv))
    assert "resolution is too coarse" in said_by_training(coarse)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_a_sound_recording_gets_no_such_warning(rate_hz):
    assert trained(rate_hz).summary.reason.endswith("at a stretch).")


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize(("offset_uv", "settling_s"), [(40_000, 90), (-200_000, 200)])
def test_a_drifting_baseline_costs_no_attempt(rate_hz, offset_uv, settling_s):
    x = semg(doing((3, 6, "flexion", 0.4)), 9, rate_hz)
    x += offset_uv * np.exp(-np.arange(len(x)) / rate_hz / settling_s)[:, None]
    steps = run(trained(rate_hz), x, rate_hz)
    assert moved_s(steps, 3.5, 6) == 2.5 and moved_s(steps) <= 3.125


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize(("offset_uv", "lost_s"), [(300, 0.02), (-20_000, 0.005)])
def test_zeros_for_lost_packets_start_nothing(rate_hz, offset_uv, lost_s):
    x = semg(doing((9, 12, "flexion")), 13, rate_hz) + offset_uv
    for t in np.cumsum(np.random.default_rng(0).uniform(0.05, 0.3, 60)) + 2:
        x[round(t * rate_hz) :][: round(lost_s * rate_hz), 0] = 0
    steps = run(trained(rate_hz), x, rate_hz)
    assert {decision.intent for decision, _ in steps if decision.t < 9} == {"rest"}
    assert moved_s(steps, 9.5, 12) == 2.5


@pytest.mark.parametrize("rate_hz", RATES_HZ[:2])
@pytest.mark.parametrize(
    "spasms",
    [[(15.5, 16)], [(5.2, 7)], [(14, 17)], [(15.5, 16), (40, 41)]],
    ids=["in an attempt", "at rest", "a whole trial", "two"],
)
def test_a_spasm_in_the_calibration_is_left_out_and_the_guard_still_holds(rate_hz, spasms):
    model = api.train(calibration(rate_hz, added=[(a, b, "flexion", 7) for a, b in spasms]))
    assert f"Left out {'a spasm' if len(spasms) == 1 else '2 spasms'}" in model.summary.reason
    steps = run(model, semg(doing((3, 7, "flexion", 7), (10, 13, "flexion", 0.4)), 14, rate_hz), rate_hz)
    assert moved_s(steps, 0, 10) == 0 and alarms(steps) == {"spasm"} and moved_s(steps, 10.5, 13) == 2.5


def test_a_burst_that_opens_every_attempt_is_no_spasm():
    bursts = [(a, a + 0.3, label, 5 * effort) for a, _, label, effort in schedule()[0]]
    assert not gather([calibration(added=bursts)], TrainSettings()).warnings
