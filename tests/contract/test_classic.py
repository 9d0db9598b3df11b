"""The adaptive stages of `classic`: each finds what was planted, and not in noise.

Its reductions are in `test_shared_stages.py`.
"""

import numpy as np
import pytest
from scipy.signal import lfilter

from rtbci.decoders import classic
from rtbci.decoders.settings import TrainSettings
from rtbci.dsp.time_features import autoregression
from rtbci.features.stage import apply
from tests.support.planted import chain_of, in_turn, mixed, task_of, white


class TestCommonSpatialPatterns:
    Y, TRIAL = in_turn(2, trials=10)

    def shares(self, x, mixing):
        """Of each source, in the filter that leaves rest the most variance beside the other class."""
        (filters, _) = chain_of("classic", task_of("abcdefgh"), x, self.Y, self.TRIAL)[1].chains["eeg"]
        gains = filters.matrix[-1] @ mixing
        return gains**2 / (gains @ gains)

    @pytest.mark.parametrize("source", [2, 6])
    def test_known_answer_it_isolates_the_source_that_one_class_suppresses(self, source):
        assert self.shares(*mixed(self.Y, 8, source))[source] > 0.95

    def test_control_fitted_to_noise_it_does_not(self):
        assert self.shares(*mixed(0 * self.Y, 8, 2))[2] < 0.5


class TestAdaptiveSegments:
    @staticmethod
    def lengths_s(x):
        decoder = classic.build_adaptive(task_of("ab", kind="emg", rate_hz=512), TrainSettings())
        return np.exp(apply(decoder.fixed, {"emg": x})["emg"][:, -1])

    @pytest.mark.parametrize("since_s", [0.25, 0.625])
    def test_known_answer_the_segment_begins_where_one_lead_s_spectrum_changed(self, since_s):
        x, n = white((20, 2, 512)), round(512 * since_s)
        x[:, 1, :-n] = lfilter([0.44], [1, -0.9], x[:, 1])[:, :-n]  # of the same variance
        assert np.mean(np.isclose(self.lengths_s(x), since_s)) >= 0.9

    def test_control_steady_noise_is_one_segment(self):
        np.testing.assert_allclose(self.lengths_s(white((100, 2, 512))), 1)


class TestAutoregression:
    @pytest.mark.parametrize("coefficients", [(0.9, -0.5, 0, 0.1), (-0.4, 0.2, 0.3, 0)])
    def test_known_answer_a_planted_process_is_recovered(self, coefficients):
        x = lfilter([1], [1, *np.negative(coefficients)], white(20000))
        assert autoregression(x) == pytest.approx(coefficients, abs=0.03)

    def test_control_white_noise_has_no_coefficients(self):
        assert autoregression(np.float64(white(20000))) == pytest.approx([0] * 4, abs=0.03)
