"""What a calibration chooses and fits around the decoders: each finds what was planted, and not in noise."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from rtbci import api
from rtbci.decoders.settings import TrainSettings
from rtbci.pipeline import measures
from rtbci.stream.signals import REST
from rtbci_calibration.fitting.data import days
from rtbci_calibration.fitting.data.epochs import fit_bounds, gather
from rtbci_calibration.fitting.fit.decoders import is_surely_better
from rtbci_calibration.fitting.fit.muscle_detector import fit_effort
from tests.support.planted import white

CLASSES = (REST, "extension", "flexion")
LABELS = np.tile([0, 1, 0, 2], 12)
TRIAL_S = 4


def signals(rises=(0, 0), eeg_uv=(10, 10, 10), shared=0.0, restless=False, fall=0.0):
    """Each movement raises its own lead from 5 µV by its entry of `rises`. The first two electrodes have the
    correlation `shared`. If `restless`, the flexor also works in every other rest. The EEG at C3 and
    at C4 loses the share `fall` in one movement each.
    """
    levels = 5 + np.outer(rises, np.ones(len(LABELS))) * (np.array([[1], [2]]) == LABELS)
    levels[1, 2::4] += restless * rises[1]
    levels = np.repeat(levels, TRIAL_S * 200, axis=1)
    eeg = white((3, len(LABELS) * TRIAL_S * 128), 1)
    eeg[1] = shared * eeg[0] + np.sqrt(1 - shared**2) * eeg[1]
    eeg[::2] *= 1 - fall * np.repeat(np.array([[1], [2]]) == LABELS, TRIAL_S * 128, axis=1)
    tracks = {
        "eeg": (np.array(eeg_uv)[:, None] * eeg, 128, ("C3", "Cz", "C4")),
        "emg": (levels * white(levels.shape), 200, ("extensor", "flexor")),
    }
    trials = [(TRIAL_S * n, TRIAL_S, CLASSES[c]) for n, c in enumerate(LABELS)]
    return api.from_arrays(tracks, trials)


@cache
def calibration(*planted, **more):
    return gather([signals(*planted, **more)], TrainSettings())


class Planted:
    """Stands for a cross-validated decoder that puts the true class `size` standard deviations ahead."""

    def __init__(self, epochs, kind, size, seed=0):
        self.trials, self.decoder = epochs.trials, SimpleNamespace(kinds=(kind,))
        truth = np.eye(3)[self.trials.label[self.trials.owner]]
        odds = np.exp(0.3 * (size * truth + white(truth.shape, seed)))
        self.held_out = odds / odds.sum(axis=1, keepdims=True)


class TestWhatTriggersEachMovement:
    @staticmethod
    def fusion(*planted, **more):
        return api.train(signals(*planted, **more), decoder="auto", budget_s=0.001).fusions[0]

    @pytest.mark.parametrize(
        ("rises", "triggers"),
        [((80, 80), ["muscle", "muscle"]), ((0, 80), ["brain", "muscle"]), ((80, 0), ["muscle", "brain"])],
    )
    def test_known_answer_the_brain_does_where_no_muscle_shows(self, rises, triggers):
        fusion = self.fusion(rises, fall=0.6)
        assert fusion.rule == "hybrid" and [fusion.trigger_of(m) for m in (0, 1)] == triggers

    def test_known_answer_a_muscle_that_also_works_at_rest_does_not_alone(self):
        assert self.fusion((80, 80), restless=True, fall=0.6).trigger_of(1) != "muscle"

    def test_control_an_eeg_of_noise_triggers_and_backs_nothing(self):
        fusion = self.fusion((0, 80))
        assert fusion.rule == "muscle" and not fusion.triggers


class TestMembersOnTrial:
    @staticmethod
    def stays(size, seed):
        epochs = calibration()
        first, second = Planted(epochs, "eeg", 1, seed=9), Planted(epochs, "eeg", size, seed)
        return is_surely_better([first, second], [first], epochs.trials)

    def test_known_answer_one_that_adds_evidence_stays(self):
        assert all(self.stays(1, seed) for seed in range(5))

    def test_control_one_of_noise_does_not(self):
        assert not any(self.stays(0, seed) for seed in range(5))


class TestQualityBounds:
    @pytest.mark.parametrize("eeg_uv", [(5, 20, 10), (30, 10, 15)])
    def test_known_answer_the_eeg_s_follow_each_electrode_s_size(self, eeg_uv):
        bounds = fit_bounds(calibration(eeg_uv=eeg_uv), "eeg")
        for own in (bounds.lowest_rms, bounds.highest_rms, bounds.highest_peak):
            np.testing.assert_allclose(own / own[0], np.divide(eeg_uv, eeg_uv[0]), rtol=0.1)
        assert (bounds.lowest_rms < eeg_uv).all() and (eeg_uv < bounds.highest_rms).all()

    def test_known_answer_the_semg_s_leave_room_for_the_strongest_muscle_on_any_lead(self):
        np.testing.assert_allclose(fit_bounds(calibration((0, 80)), "emg").highest_rms, 5 * 85, rtol=0.2)

    def test_control_those_of_noise_leave_no_room_for_an_attempt(self):
        attempts = calibration((0, 80)).measures["emg"][measures.RMS].max()
        assert (fit_bounds(calibration(), "emg").highest_rms < attempts / 2).all()


class TestCovarianceForRepairs:
    @staticmethod
    def correlation(shared):
        covariance = fit_bounds(calibration(shared=shared), "eeg").covariance
        return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])

    @pytest.mark.parametrize("shared", [0.8, -0.5])
    def test_known_answer_the_electrodes_correlation_is_found(self, shared):
        assert self.correlation(shared) == pytest.approx(shared, abs=0.03)

    def test_control_noise_has_none(self):
        assert self.correlation(0.0) == pytest.approx(0, abs=0.03)


class TestRecentring:
    @staticmethod
    def transport(eeg_uv):
        then, now = (
            days._rest_covariance(days.day_of(own), CLASSES)
            for own in (calibration(), calibration(eeg_uv=eeg_uv))
        )
        return days.recentring(then, now, [0, 1, 2], [0, 1, 2], 3)

    @pytest.mark.parametrize("eeg_uv", [(5, 20, 10), (30, 10, 15)])
    def test_known_answer_each_electrode_s_change_of_gain_is_found_in_the_rest(self, eeg_uv):
        np.testing.assert_allclose(self.transport(eeg_uv), np.diag(eeg_uv) / 10, atol=0.06)

    def test_control_an_unchanged_day_is_left_as_it_is(self):
        np.testing.assert_allclose(self.transport((10, 10, 10)), np.eye(3), atol=1e-6)


class TestFullEffortInMicrovolts:
    @pytest.mark.parametrize("rises", [(0, 80), (80, 0)])
    def test_known_answer_it_lies_a_little_above_the_planted_rise(self, rises):
        effort = fit_effort(calibration(rises), np.ones(2, bool))
        passed = effort.resting / 5  # by the filters
        np.testing.assert_allclose(effort.patterns[1:] / passed, 1.15 * np.diag(rises), rtol=0.1, atol=1)

    def test_control_that_of_noise_is_next_to_nothing(self):
        assert fit_effort(calibration(), np.ones(2, bool)).patterns.max() < 1
