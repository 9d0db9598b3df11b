"""The fitted stages that several decoders share: each finds what was planted, and not in noise."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from rtbci.features.reduction import fit_fisher, fit_pca, fit_standardise
from rtbci.features.stage import apply
from rtbci.features.tensor import fit_tensor
from rtbci.features.training_set import TrainingSet
from rtbci.features.unmixing import fit_unmixing
from tests.support.planted import in_turn, likeness, shuffled, task_of, white

HEAD = ("Fp1", "Fp2", "C3", "C4", "Oz")
TIMES = np.arange(120 * 128) / 128
BLINKS = 60 * np.exp(-(((TIMES % 2.7 - 1) / 0.05) ** 2)) + 0.1 * white(len(TIMES), 9)
OVER_THE_EYES, AT_THE_BACK = [1, 1, 0.1, 0.1, 0], [0, 0, 0.1, 0.6, -1]


def rhythms(*bands_hz):
    filters = [butter(2, band, "band", fs=128, output="sos") for band in bands_hz]
    return np.array([sosfilt(sos, 3 * white(len(TIMES), seed)) for seed, sos in enumerate(filters)])


BRAIN = rhythms((5, 12), (9, 18), (15, 25), (20, 40))


def unmixing_of(x):
    windows, y = {"eeg": np.float32(x.reshape(len(x), 120, 128).swapaxes(0, 1))}, np.arange(120) % 2
    return fit_unmixing(task_of(HEAD[-len(x) :]), TrainingSet(windows, y, y))[0]


class TestUnmixing:
    @pytest.mark.parametrize("seed", [0, 1])
    def test_known_answer_mixed_rhythms_are_separated(self, seed):
        x = (np.eye(4) + 0.7 * white((4, 4), seed)) @ BRAIN
        assert likeness((unmixing_of(x) @ x).T, BRAIN.T).min() > 0.99

    @pytest.mark.parametrize("seed", [0, 1])
    def test_known_answer_so_are_sources_that_differ_only_between_the_classes(self, seed):
        """The start tells sources by their spectra, so here the iterations must do the work."""
        in_class_1 = np.array([0.1, 0.35, 0.65, 0.9])[:, None]
        sources = white(BRAIN.shape, 7) * np.sqrt(np.where(TIMES % 2 >= 1, in_class_1, 1 - in_class_1))
        x = (np.eye(4) + 0.7 * white((4, 4), seed)) @ sources
        assert likeness((unmixing_of(x) @ x).T, sources.T).min() > 0.99

    def test_control_noise_through_the_same_mixing_does_not_separate_them(self):
        """Both have the same principal axes, so it takes more than whitening."""
        mixing = np.eye(4) + 0.7 * white((4, 4))
        unmixing = unmixing_of(mixing @ (white(BRAIN.shape, 7) * BRAIN.std(axis=1, keepdims=True)))
        assert likeness((unmixing @ mixing @ BRAIN).T, BRAIN.T).min() < 0.9


class TestEyeRemoval:
    @staticmethod
    def with_source(source, pattern):
        return np.outer(pattern, source) + (np.eye(5)[:, 1:] + abs(0.2 * white((5, 4)))) @ BRAIN

    def test_known_answer_blinks_are_dropped_and_the_rhythms_stay(self):
        x = self.with_source(BLINKS, OVER_THE_EYES)
        assert len(unmixing := unmixing_of(x)) == 4
        assert likeness((unmixing @ x).T, BRAIN.T).min() > 0.95

    def test_control_noise_over_the_eyes_and_slow_waves_elsewhere_stay(self):
        assert len(unmixing_of(self.with_source(10 * white(len(TIMES), 8), OVER_THE_EYES))) == 5
        assert len(unmixing_of(self.with_source(BLINKS, AT_THE_BACK))) == 5


class TestTensorGain:
    @staticmethod
    def fitted(x):
        y, trial = in_turn(2)
        task = task_of("ab", kind="emg", rate_hz=500)
        return fit_tensor(task, TrainingSet({"emg": np.float32(x)}, y, trial), "source and frequency")[0]

    @pytest.mark.parametrize("sizes", [(1, 20), (5, 0.5)])
    def test_known_answer_it_undoes_each_channel_s_size(self, sizes):
        x, fresh = (white((80, 2, 500), seed) * np.float32(sizes)[:, None] for seed in (0, 1))
        np.testing.assert_allclose(self.fitted(x)({"emg": fresh}).mean(axis=(0, 3)), 1, atol=0.2)

    def test_control_it_differs_from_that_of_noise_only_at_a_planted_tone(self):
        x = white((80, 2, 500))
        toned = self.fitted(x + np.outer([0, 3], np.sin(2 * np.pi * 80 * np.arange(500) / 500)))
        plain, hz = self.fitted(x).gain / toned.gain, toned.slabs[0].frequencies_hz
        assert plain[1].max() > 5 and hz[plain[1].argmax()] == pytest.approx(80, rel=0.1)
        np.testing.assert_allclose(plain[0], 1)


class TestStandardising:
    def test_known_answer_each_feature_s_mean_and_deviation_are_found(self):
        fitted = fit_standardise(white((2000, 2)) * [3, 0.1] + [-40, 5])
        np.testing.assert_allclose([fitted.mean, fitted.scale], [[-40, 5], [3, 0.1]], rtol=0.05)

    def test_control_unit_noise_is_left_as_it_is(self):
        x = white((2000, 2))
        np.testing.assert_allclose(fit_standardise(x)(x), x, atol=0.15)


class TestFisherSelection:
    @staticmethod
    def planted(columns):
        y, trial = in_turn(3, trials=40, windows=2)
        x = white((len(y), 40))
        x[:, columns] += 2 * np.eye(3)[y]
        return TrainingSet(x, y, trial)

    @pytest.mark.parametrize("columns", [[7, 18, 33], [4, 21, 39]])
    def test_known_answer_the_telling_features_are_kept(self, columns):
        examples = self.planted(columns)
        assert fit_fisher(examples.x, examples.y, 3).columns.tolist() == columns

    def test_known_answer_the_hard_class_keeps_a_feature(self):
        y = np.repeat(np.arange(4), 200)
        x = np.eye(4)[y][:, [0, 0, 0, 0, 0, 3]] * [9, 9, 9, 9, 9, 3] + white((800, 6))
        assert 5 in fit_fisher(x, y, 3).columns

    def test_control_with_shuffled_labels_any_feature_may_be_kept(self):
        examples = self.planted([7, 18, 33])
        kept = [fit_fisher(examples.x, shuffled(examples, seed).y, 3).columns for seed in range(20)]
        assert np.isin(kept, [7, 18, 33]).mean() < 0.25 and len(np.unique(kept)) > 20


class TestPrincipalComponents:
    @staticmethod
    def planted(seed):
        """Every feature has the same variance, so that standardising does not turn the axis."""
        axis = np.sign(white((20, 1), seed))
        return white((400, 1), 5) * axis.T + white((400, 20), 6), axis

    @pytest.mark.parametrize("seed", [0, 1])
    def test_known_answer_the_planted_axis_leads(self, seed):
        x, axis = self.planted(seed)
        assert likeness(fit_pca(x, 3)[1].weights[:, :1], axis) > 0.99

    def test_control_the_components_of_noise_hold_little_of_the_signal(self):
        x, _ = self.planted(0)
        of_signal, of_noise = (apply(fit_pca(own, 1), x).var() for own in (x, white(x.shape, 7)))
        assert of_signal > 3 * of_noise
