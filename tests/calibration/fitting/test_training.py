"""Training on the simulated patient: honest figures, clear refusals, and what `auto` adds."""

import time
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci.control.limits import Limits
from rtbci.control.offline import decode_steps
from rtbci.decoders.settings import TrainSettings
from rtbci.pipeline.preprocessing import Preprocessor
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.fitting.data.epochs import gather
from rtbci_calibration.fitting.data.trials import Trials
from rtbci_calibration.fitting.measure import metrics
from rtbci_calibration.fitting.training import train
from rtbci_calibration.wizard.verdict import explain
from rtbci_drivers.simulated.patient import simulate_recording
from rtbci_drivers.simulated.settings import PatientSettings
from tests.support.models import simulated
from tests.support.signals import accuracy, altered, decoded, model, recording, unseen

STEPS = np.arange(8, 8 * 400) / 8
TURNS = Trials.lay([Marker(4 * n, 4, ("up", REST, "down", REST)[n % 4]) for n in range(100)], STEPS)


@pytest.mark.parametrize("decoder", ["ntd", "auto"])
def test_shuffled_labels_cross_validate_at_chance(decoder):
    source = recording(trials=15, seconds=2.5, eeg_channels=8, rate_hz=250)
    labels = np.random.default_rng(0).permutation([marker.label for marker in source.markers]).tolist()
    shuffled = tuple(
        replace(marker, label=label) for marker, label in zip(source.markers, labels, strict=True)
    )
    summary = train([replace(source, markers=shuffled)], TrainSettings(decoder=decoder)).summary
    assert summary.figures.accuracy == pytest.approx(1 / 3, abs=0.12)
    assert summary.verdict == "redo"


def test_no_training_window_shares_a_sample_with_a_scored_one():
    tested = np.zeros(len(STEPS), int)
    for fold in range(5):
        training, test = TURNS.split(fold)
        tested += test
        assert np.abs(STEPS[training, None] - STEPS[test & (TURNS.y >= 0)]).min() >= 1
        assert not set(TURNS.owner[training]) & set(TURNS.owner[test])
        assert set(TURNS.y[training]) >= {0, 1, 2}
    assert (tested == 1).all()


@pytest.mark.parametrize(("trials", "verdict"), [(2, "cues-only"), (3, "ready")])
def test_two_trials_of_a_class_are_usable_and_three_can_be_ready(trials, verdict):
    fitted = train([recording(("flexion",), trials=trials, eeg_channels=8)])
    source = unseen(labels=("flexion",), eeg_channels=8)
    assert accuracy(decoded(fitted, source), source.markers) > 0.9
    assert fitted.summary.verdict == verdict and bool(fitted.summary.advice) == (trials == 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda markers: markers[:4], "Too few trials: flexion has 1, extension has 1"),
        (lambda markers: markers[::2], r"labelled rest.*flexion \(6\)"),
        (lambda markers: markers[1::2], "rest and 1 to 31 movements"),
        (lambda markers: [replace(m, duration=0) for m in markers], r"rest \(12\).*--duration"),
        (lambda markers: [], "none.*--labels"),
    ],
)
def test_unusable_labels_are_explained(change, message):
    with pytest.raises(UserError, match=message):
        train([replace(recording(), markers=tuple(change(recording().markers)))])


def test_a_missing_modality_channel_or_flicker_rate_is_named():
    with pytest.raises(UserError, match="no EEG channels"):
        train([recording(eeg_channels=0)], TrainSettings(use="both"))
    with pytest.raises(UserError, match="extensor are missing"):
        train([recording(eeg_channels=0), recording(eeg_channels=0, emg_channels=1)])
    with pytest.raises(UserError, match="flicker rates"):
        train([recording()], TrainSettings(decoder="cca"))
    with pytest.raises(UserError, match=r"too little usable signal.*No signal"):
        train([altered(recording(eeg_channels=0), "emg", lambda x, t: x.fill(0))])


def test_a_bad_electrode_is_left_out_and_mentioned():
    calibration = gather([recording(bad_electrodes=("C3",), eeg_channels=32)], TrainSettings())
    assert len(calibration.montages["eeg"].channels) == 31 and "C3" in calibration.notes[0]
    assert calibration.montages["emg"].mains_hz == 50


def test_the_windows_are_those_that_a_session_sees():
    source = altered(
        recording(eeg_channels=0), "emg", lambda x, t: (x[abs(t - 20) > 0.2], t[abs(t - 20) > 0.2])
    )
    epochs = gather([source], TrainSettings())
    live = Preprocessor(epochs.montages["emg"], source.track("emg").info).feed(source.track("emg").whole())
    windows = {frame.step / 8: frame.window for frame in live}
    assert len(epochs.trials.runs) == 3
    np.testing.assert_array_equal(epochs.windows["emg"][:], [windows[t] for t in epochs.trials.t])


def test_a_patient_who_is_a_second_late_and_reverses_at_once_is_not_marked_down():
    cues = [Marker(2 + 4 * n, 4, ("flexion", "extension", REST)[n % 3]) for n in range(12)]
    late = simulate_recording(
        [replace(cue, onset=cue.onset + 0.7) for cue in cues], PatientSettings(eeg_channels=0)
    )
    summary = train([replace(late, markers=tuple(cues))]).summary
    found = summary.figures
    assert (summary.verdict, found.detected, found.wrong, found.false_per_min) == ("ready", 1, 0, 0)
    assert found.accuracy > 0.95 and found.onset_s > 0.9


def test_a_restless_patient_is_not_called_ready_though_no_false_start_was_counted():
    def fidget(share, samples, times):
        quiet = np.any(
            [(times > m.onset + 1.5) & (times < m.onset + 2.2) for m in source.markers[1::4]], axis=0
        )
        samples[quiet] = attempt.mean(axis=0) + share * (attempt - attempt.mean(axis=0))[: quiet.sum()]

    source, bounds = recording(eeg_channels=0), []
    signal = source.track("emg").whole()
    attempt = np.concatenate(
        [signal.samples[abs(signal.times - m.onset - 2) < 0.9] for m in source.markers[::4]]
    )
    for share in (0.1, 0.55):
        summary = train([altered(source, "emg", partial(fidget, share))]).summary
        bounds.append((summary.verdict, summary.figures.false_per_min, summary.false_per_min_bound > 1))
    assert bounds == [("ready", 0, False), ("cues-only", 0, True)]
    assert any("restless" in line for line in summary.advice) and summary.cued.assisted == 1


def test_auto_explains_itself_and_follows_effort():
    summary = model().summary
    assert summary.verdict == "ready" and set(summary.alone) == {"eeg", "emg"}
    assert {"ntd on EEG", "riemann on EEG", "levels on sEMG"} <= set(summary.candidates)
    assert any(note.startswith("Picked") and "its raw answers" in note for note in summary.notes)
    assert "accuracies above are of the detector" in explain(summary, ())["notes"][0]
    assert "(judged on 36 s of rest, at most 3 s at a stretch)" in summary.reason
    assert all(len(c.pattern) == len(c.channels) for c in summary.components) and summary.components
    speeds = []
    for effort in (0.4, 0.7, 1.0):
        steps = decode_steps(model(), simulated([Marker(2, 3, "flexion", effort)]), Limits(), cued=True)
        held = [step for step in steps if 3.5 <= step["t"] <= 5]
        assert np.mean([step["command"] == "flexion" for step in held]) > 0.8
        speeds.append(np.mean([step["speed"] for step in held]))
    assert speeds == sorted(speeds)


def test_the_budget_counts_work_and_never_reads_the_clock(monkeypatch):
    source = recording(trials=3, eeg_channels=8)
    summary = train([source], TrainSettings(budget_s=0.001)).summary
    assert "riemann on EEG" in summary.candidates and "ntd on EEG" not in summary.candidates
    assert "The time budget left no room to try ntd on EEG." in summary.notes
    usual, leaps = train([source]), count(0, 120.0)
    for clock in ("monotonic", "perf_counter", "time"):
        monkeypatch.setattr(time, clock, lambda: next(leaps))
    suspended = train([source])
    monkeypatch.undo()
    assert "ntd on EEG" in usual.summary.candidates
    assert [s.p for s in decoded(suspended, source)] == [s.p for s in decoded(usual, source)]


def test_outcomes_count_what_the_robot_would_do():
    command = TURNS.label[TURNS.owner].copy()
    command[(STEPS > 13.5) & (STEPS <= 14)] = 1  # a false start in the second rest
    command[(STEPS > 16) & (STEPS <= 17)] = 1  # down, when the fifth trial asks for up
    command[(STEPS > 28) & (STEPS <= 30)] = 1  # down, let go of late
    found = metrics.outcomes(command, TURNS)
    assert [found.hit[2], found.wrong[2], found.onset_s[2], found.held[2]] == [1, 0, 0.125, 1]
    assert (found.hit[4], found.wrong[4], found.release_s[6]) == (0, 1, 2.125)
    assert np.flatnonzero(found.false).tolist() == [3]
    assert np.flatnonzero(metrics.outcomes(command, TURNS, lenient=False).false).tolist() == [3, 7]


@pytest.mark.parametrize("spread", [0.3, 0.5, 0.7])
def test_the_bound_from_a_minute_of_rest_holds_over_hours(spread):
    def nearness(seconds, seed):
        return np.repeat(0.25 * np.exp(spread * np.random.default_rng(seed).normal(size=seconds)), 8)

    bounds = [metrics.false_start_bound(nearness(60, seed), np.ones(480, bool)) for seed in range(50)]
    assert np.mean(np.array(bounds) >= 60 * np.mean(nearness(36_000, 99) >= 1)) >= 0.9


def test_the_bit_rate_is_wolpaws():
    assert [metrics.bits_per_choice(p, 4) for p in (0.1, 0.7, 1)] == pytest.approx([0, 0.643, 2], abs=1e-3)


def test_rank_one_decodes_fourteen_simultaneous_classes():
    rates = ("7Hz", "8Hz", "9Hz", "11Hz")
    labels = ("left", "right", *rates, *(f"{side}+{rate}" for side in ("left", "right") for rate in rates))
    patient = {"emg_channels": 0, "rate_hz": 250}
    fitted = train([recording(labels, trials=4, **patient)], TrainSettings(decoder="rank-one"))
    source = unseen(labels=labels, **patient)
    assert (
        accuracy(decoded(fitted, source), [m for m in source.markers if m.label != REST]) > 0.4
    )  # chance is 1 / 15


@pytest.mark.parametrize("duration_s", [0.25, 0.5, 4])
def test_a_marker_that_is_repeated_through_a_trial_is_one_trial(duration_s):
    repeats = [Marker(4 * n + k / 2, duration_s, ("up", REST)[n % 2]) for n in range(6) for k in range(8)]
    trials = Trials.lay(repeats, STEPS)
    assert list(zip(trials.onset, trials.end, strict=True)) == [(4 * n, 4 * n + 4) for n in range(6)]


def test_without_rest_the_advice_is_a_cure():
    with pytest.raises(UserError, match="--rest-between"):
        Trials.lay([Marker(8 * n, 4, ("up", "down")[n % 2]) for n in range(6)], STEPS)
