"""The fitted stages of `riemann`, `mirrored`, `flicker`, `cca` and `levels`: each finds what was planted,
and not in noise."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt, sosfreqz

from rtbci.decoders import flicker
from rtbci.decoders.levels import fit_levels, frequencies_hz
from rtbci.features.stage import apply
from rtbci.features.training_set import Task
from rtbci.stream.signals import REST
from tests.support.planted import T, belief, chain_of, in_turn, likeness, mixed, share_right, task_of, white

Y, TRIAL = in_turn(2, trials=10)


def band_covariances(x):
    """The first stage of `riemann`, fitted to these windows."""
    return chain_of("riemann", task_of(map(str, range(x.shape[1]))), x, Y, TRIAL)[0].chains[0][0]


class TestRiemannProjections:
    @staticmethod
    def shares(x, mixing):
        """(n_bands, n_sources), in each band's most telling direction. Twelve of twenty are kept."""
        gains = band_covariances(x).filters[:, -1] @ mixing
        return gains**2 / np.sum(gains**2, axis=1, keepdims=True)

    @pytest.mark.parametrize("source", [3, 17])
    def test_known_answer_the_first_one_isolates_the_source_that_differs(self, source):
        assert self.shares(*mixed(Y, 20, source))[:, source].min() > 0.9

    def test_control_fitted_to_noise_it_does_not(self):
        assert self.shares(*mixed(0 * Y, 20, 3))[:, 3].max() < 0.4


class TestRiemannReference:
    """The filters whiten by it, so the tangent space is taken at the identity."""

    @staticmethod
    def off_centre(fitted_to, x):
        return abs(band_covariances(fitted_to)({"eeg": x}).mean(axis=0) - np.eye(x.shape[1])).max()

    @pytest.mark.parametrize("seed", [0, 1])
    def test_known_answer_fresh_signal_of_the_same_covariance_lies_at_the_identity(self, seed):
        x, fresh = (
            10 * (np.eye(4, dtype="f4") + white((4, 4), seed)) @ white((200, 4, 128), n) for n in (2, 3)
        )
        assert self.off_centre(x, fresh) < 0.2

    def test_control_with_that_of_white_noise_it_does_not(self):
        x = (np.eye(4, dtype="f4") + white((4, 4))) @ white((200, 4, 128), 2)
        assert self.off_centre(x.std() * white(x.shape, 3), x) > 0.8


class TestMirroring:
    """Only the left hand's trials show anything. The right hand's can be learned from their mirror image."""

    HEAD = ("FC3", "FC4", "C3", "C4", "CP3", "CP4")
    Y, TRIAL = in_turn(3, trials=6)

    def belief_in_the_right_hand(self, decoder, shown, mirror_image):
        x, fresh = white((len(self.Y), 6, 128)), white((60, 6, 128), 1)
        x[self.Y == 1, self.HEAD.index(shown)] *= 0.4
        fresh[:, self.HEAD.index(mirror_image)] *= 0.4
        chain = chain_of(decoder, task_of(self.HEAD, (REST, "left", "right")), x, self.Y, self.TRIAL)
        return belief(chain, {"eeg": fresh}, np.full(60, 2))

    @pytest.mark.parametrize("pair", [("C4", "C3"), ("CP3", "CP4")])
    def test_known_answer_the_other_hand_is_found_at_the_mirror_electrode(self, pair):
        assert self.belief_in_the_right_hand("mirrored", *pair) > 0.7

    def test_control_it_is_not_found_at_another_electrode_nor_without_mirroring(self):
        assert self.belief_in_the_right_hand("mirrored", "C4", "FC3") < 0.5
        assert self.belief_in_the_right_hand("riemann", "C4", "C3") < 0.5


BACK, LIGHTS = ("O1", "Oz", "O2", "Pz"), (REST, "13Hz", "17Hz")


def lights(y, classes, seed, electrode=1, size=1.0):
    """A faint response on one electrode, under noise that all share and that is thirty times its size."""
    noise = np.random.default_rng(seed)
    rates_hz = np.array([0, *(Task({}, (name,)).flicker_hz[0] for name in classes[1:])])
    x = 30 * noise.normal(size=(len(y), 1, 128)) + noise.normal(size=(len(y), 4, 128))
    response = np.sin(2 * np.pi * (np.outer(rates_hz[y], T) + noise.random((len(y), 1))))
    x[:, electrode] += size * (y > 0)[:, None] * response
    return np.float32(x)


def fitted_to_lights(decoder, classes=LIGHTS, **response):
    y, trial = in_turn(len(classes), trials=6)
    return chain_of(decoder, task_of(BACK, classes), lights(y, classes, 0, **response), y, trial), y


class TestFlickerFilters:
    @staticmethod
    def match(electrode, size):
        """With the best filter, which is that electrode less the mean of all, at each fundamental."""
        (powers, *_), _ = fitted_to_lights("flicker", electrode=electrode, size=size)
        first = powers.filters[np.isin(powers.frequencies_hz[:, 0], [13, 17]), -1]
        return likeness(np.eye(4)[:, [electrode]] - 1 / 4, first.T)

    @pytest.mark.parametrize("electrode", [1, 3])
    def test_known_answer_they_pick_the_response_and_cancel_the_shared_noise(self, electrode):
        assert self.match(electrode, size=1).min() > 0.98

    @pytest.mark.parametrize("classes", [LIGHTS, (REST, "left+8.5Hz"), (REST, "8Hz", "9Hz")])
    def test_known_answer_a_faint_response_is_found_at_any_phase_and_none_in_flat_input(self, classes):
        chain, y = fitted_to_lights("flicker", classes)
        assert share_right(chain, {"eeg": lights(y, classes, 1)}, y) > 0.9
        assert apply(chain, {"eeg": np.zeros((1, 4, 128), np.float32)}).argmax() == 0
        assert flicker.suits(task_of(BACK, classes)) and not flicker.suits(task_of(BACK, (REST, "left")))

    def test_control_fitted_to_noise_they_point_elsewhere(self):
        assert np.mean([self.match(electrode, size=0) for electrode in range(4)]) < 0.7


class TestCanonicalCorrelations:
    """The mixture of electrodes is found anew in each window, and the classifier learns the rest."""

    @pytest.mark.parametrize("electrode", [1, 3])
    def test_known_answer_the_rate_is_found_at_whichever_electrode(self, electrode):
        chain, y = fitted_to_lights("cca")
        assert share_right(chain, {"eeg": lights(y, LIGHTS, 1, electrode)}, y) > 0.95

    def test_control_fitted_to_noise_it_is_undecided_on_noise(self):
        chain, y = fitted_to_lights("cca", size=0)
        p = apply(chain, {"eeg": lights(y, LIGHTS, 1, size=0)})
        assert p.max(axis=1).mean() < 0.55
        assert belief(chain, {"eeg": lights(y, LIGHTS, 1, size=0)}, y) == pytest.approx(1 / 3, abs=0.05)


class TestMuscleSpectra:
    """Those of `levels`, by which the muscle detector also tells a muscle from a loose lead's noise."""

    HZ = frequencies_hz(1000)

    def muscle(self, band_hz, seed):
        sos = butter(1, band_hz, "band", fs=1000, output="sos")
        x = sosfilt(sos, white((100, 1, 1000), seed))
        return 50 * x / x.std(), abs(sosfreqz(sos, self.HZ, fs=1000)[1][:, None]) ** 2

    @pytest.mark.parametrize("band_hz", [(40, 110), (120, 260)])
    def test_known_answer_the_spectrum_gives_the_level_and_tells_noise(self, band_hz):
        (x, spectrum), (fresh, _) = self.muscle(band_hz, 0), self.muscle(band_hz, 1)
        meter = fit_levels(x, response=np.ones(len(self.HZ)))
        level, flatness = np.median(meter.measure(fresh), axis=(1, 2))
        assert likeness(meter.shape.T, spectrum) > 0.98 and level == pytest.approx(50, rel=0.1)
        assert abs(flatness) < 0.15 and np.median(meter.measure(white(x.shape, 2))[1]) > 0.65

    def test_control_that_of_white_noise_is_flat_and_tells_nothing(self):
        meter = fit_levels(white((100, 1, 1000)), response=np.ones(len(self.HZ)))
        assert likeness(meter.shape.T, self.muscle((40, 110), 0)[1]) < 0.6 and not meter.tilt.any()
