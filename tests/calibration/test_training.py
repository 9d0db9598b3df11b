"""Training on the simulated patient: honest figures, clear refusals, and what `auto` adds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

from rtbci.common.errors import UserError
from rtbci.control.limits import Limits
from rtbci.control.rehearsal import rehearse
from rtbci.decoding.decision import Thresholds
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.fitting import outcomes as o
from rtbci_calibration.fitting.figures import bits_per_choice, wilson_interval
from rtbci_calibration.fitting.muscle import label_transitions
from rtbci_calibration.fitting.thresholds import NEVER, choose_thresholds
from rtbci_calibration.fitting.trials import Trials
from rtbci_calibration.fitting.windows import gather
from rtbci_calibration.settings import TrainSettings
from rtbci_calibration.training import train
from rtbci_drivers.simulated.patient import simulate_recording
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


def test_three_trials_of_a_class_are_enough():
    fitted = train([recording(("flexion",), trials=3, eeg_channels=8)])
    source = unseen(labels=("flexion",), eeg_channels=8)
    assert accuracy(decoded(fitted, source), source.markers) > 0.9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda markers: markers[:8], "Too few trials: flexion has 2, extension has 2"),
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
    calibration = gather([recording(bad_electrodes=("C3",))], TrainSettings())
    assert len(calibration.montages["eeg"].channels) == 31 and "C3" in calibration.notes[0]
    assert calibration.montages["emg"].mains_hz == 50


def test_contractions_are_labelled_from_their_true_onset():
    source = recording(eeg_channels=0)
    early = tuple(replace(marker, onset=marker.onset - 0.25) for marker in source.markers)
    calibration = gather([replace(source, markers=early)], TrainSettings())
    trials, y = calibration.trials, label_transitions(calibration)
    delays = [trials.t[first + np.argmax(y[first:] >= 0)] for first in trials.first] - trials.onset
    assert (delays > 0.3).all() and np.median(delays) < 0.9


@pytest.mark.xdist_group("simulated-models")
def test_auto_explains_itself_and_notices_weak_effort():
    summary = model().summary
    assert summary.verdict == "ready" and set(summary.alone) == {"eeg", "emg"}
    assert {"ntd on EEG", "ntd on sEMG", "rank-one on EEG"} <= set(summary.candidates)
    assert any(note.startswith("Picked") for note in summary.notes)
    assert all(len(c.pattern) == len(c.channels) for c in summary.components) and summary.components
    speeds = []
    for effort in (0.15, 0.5, 1.0):
        steps = rehearse(model(), simulate_recording([Marker(2, 3, "flexion", effort)]), Limits())
        held = [step for step in steps if 3.5 <= step["t"] <= 5]
        assert np.mean([step["command"] == "flexion" for step in held]) > 0.8
        speeds.append(np.mean([step["speed"] for step in held]))
    assert speeds == sorted(speeds)


def test_a_tight_time_budget_keeps_the_tensor_decoders():
    summary = train([recording(trials=3, eeg_channels=8)], TrainSettings(budget_s=0.001)).summary
    assert "rank-one on EEG" in summary.candidates and "riemann on EEG" not in summary.candidates
    assert "The time budget left no room to try riemann on EEG." in summary.notes


def noisy_probabilities(seed):
    scores = 2.5 * np.eye(3)[TURNS.label[TURNS.owner]] + np.random.default_rng(seed).normal(
        0, 1.5, (len(STEPS), 3)
    )
    return (np.exp(scores) / np.exp(scores).sum(axis=1, keepdims=True))[None]


def test_thresholds_keep_to_the_budget():
    p, everything = noisy_probabilities(0), np.ones(100, bool)
    for budget in (0, 0.5, 3):
        found = o.outcomes(p, TURNS, choose_thresholds(p, TURNS, everything, budget, "muscle"))[0]
        assert found[:, o.FALSE].sum() <= round(budget * found[:, o.REST_S].sum() / 60)
        assert found[TURNS.label > 0, o.HIT].mean() > 0.8
    always = np.broadcast_to([0.0, 0.0, 1.0], p.shape).copy()
    assert choose_thresholds(always, TURNS, everything, 0.5, "muscle") is NEVER


def test_outcomes_count_what_the_robot_would_do():
    label = TURNS.label[TURNS.owner].copy()
    label[(STEPS > 13.5) & (STEPS <= 14)] = 1  # a false start in the second rest
    label[(STEPS > 16) & (STEPS <= 17)] = 1  # down, when the fifth trial asks for up
    found = o.outcomes(np.eye(3)[label][None], TURNS, Thresholds(0.9, 0.5, 0.25, 0.125))[0]
    assert found[2, [o.HIT, o.WRONG, o.ONSET_S, o.HELD]] == pytest.approx([1, 0, 0.25, 1])
    assert found[4, [o.HIT, o.WRONG]].tolist() == [0, 1]
    assert np.flatnonzero(found[:, o.FALSE]).tolist() == [3]


def test_the_interval_and_the_bit_rate_are_the_usual_ones():
    theirs = binomtest(16, 20).proportion_ci(method="wilson")
    assert wilson_interval(0.8, 20) == pytest.approx((theirs.low, theirs.high), abs=1e-4)
    assert [bits_per_choice(p, 4) for p in (0.1, 0.7, 1)] == pytest.approx([0, 0.643, 2], abs=1e-3)


def test_rank_one_decodes_fourteen_simultaneous_classes():
    rates = ("7Hz", "8Hz", "9Hz", "11Hz")
    labels = ("left", "right", *rates, *(f"{side}+{rate}" for side in ("left", "right") for rate in rates))
    patient = {"emg_channels": 0, "rate_hz": 250}
    fitted = train([recording(labels, trials=4, **patient)], TrainSettings(decoder="rank-one"))
    source = unseen(labels=labels, **patient)
    assert (
        accuracy(decoded(fitted, source), [m for m in source.markers if m.label != REST]) > 0.4
    )  # chance is 1 / 15
