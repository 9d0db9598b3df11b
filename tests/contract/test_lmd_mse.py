"""The adaptive stages of `lmd-mse`: each finds what was planted, and not in noise."""

import numpy as np
import pytest

from rtbci.decoders.lmd_mse import ProductFunctions
from rtbci.pipeline.older_formats.format_1 import FormerProductFunctions
from tests.support.planted import belief, chain_of, in_turn, task_of, white

SLOW, FAST = np.sin(2 * np.pi * np.outer([12, 150], np.arange(1000) / 1000))


@pytest.mark.parametrize("stage", [ProductFunctions, FormerProductFunctions])
class TestChoiceOfProductFunctions:
    @staticmethod
    def kept(stage, x):
        return stage(3, 1, 4, 4)(np.float64(x)[None, None]).ravel()

    @pytest.mark.parametrize(("strong", "weak"), [(SLOW, FAST), (FAST, SLOW)], ids=["slow", "fast"])
    def test_known_answer_the_one_most_like_the_signal_is_kept(self, stage, strong, weak):
        assert np.corrcoef(self.kept(stage, 3 * strong + weak), strong)[0, 1] > 0.97

    def test_control_that_of_noise_is_no_tone(self, stage):
        power = abs(np.fft.rfft(self.kept(stage, white(1000)))) ** 2
        assert 0 < power.max() < 0.2 * power.sum()


class TestTolerance:
    Y, TRIAL = in_turn(2)

    def fitted(self, x, **own):
        task = task_of("ab", kind="emg", rate_hz=200)
        return chain_of("lmd-mse", task, x, self.Y, self.TRIAL, lmd=own, classifier="lda")

    @pytest.mark.parametrize("sizes", [(2, 50), (300, 10)])
    def test_known_answer_it_follows_the_geometric_mean_of_each_lead_s_sizes(self, sizes):
        tone = np.sqrt(2) * np.sin(2 * np.pi * 23 * np.arange(200) / 200)
        x = np.where(self.Y, 3, 1 / 3)[:, None, None] * np.outer(sizes, tone)
        (entropies,) = self.fitted(x, functions=1)[1].chains["emg"]
        np.testing.assert_allclose(entropies.deviations_uv.ravel(), sizes, rtol=0.05)

    def test_control_without_it_strong_noise_is_told_from_weak_only_by_chance(self):
        x, fresh = (white((len(self.Y), 2, 200), seed) * (1 + 3 * self.Y[:, None, None]) for seed in (0, 1))
        fixed, own = (self.fitted(x, tolerance_from=source) for source in ("calibration", "window"))
        assert belief(fixed, {"emg": fresh}, self.Y) > 0.95
        assert belief(own, {"emg": fresh}, self.Y) == pytest.approx(0.5, abs=0.1)
