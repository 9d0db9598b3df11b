"""What the EEG's detector fits and follows: each stage finds what was planted, and not in noise.

The two contrasts are planted directly, as the decoders' log-probabilities.
"""

from functools import cache

import numpy as np
import pytest

from rtbci.detectors.detection import Moment
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.fitting.data.trials import Trials
from rtbci_calibration.fitting.fit.brain_detector import HEADROOM, fit_brain_detector
from rtbci_calibration.fitting.measure.metrics import accuracy
from tests.support.planted import white

CLASSES = (REST, "left", "right")
LABELS = np.random.default_rng(0).permutation(np.arange(60) % 3)
TRIALS = Trials.lay(
    [Marker(4 * n, 4, CLASSES[c]) for n, c in enumerate(LABELS)], np.arange(1, 32 * 60 + 1) / 8, CLASSES
)


def evidence(detection, discrimination):
    return np.column_stack([-detection, discrimination, -discrimination])


@cache
def fitted(detection=0.0, discrimination=0.0, bias=0.0, sds=(1, 1), shuffle=False):
    """Attempts move the contrasts by so many of their standard deviations `sds`."""
    y = np.repeat(np.random.default_rng(1).permutation(LABELS) if shuffle else LABELS, 32)
    z = np.c_[detection * (y > 0), discrimination * np.array([0, 1, -1])[y]] + white((len(y), 2))
    return fit_brain_detector(evidence(bias + sds[0] * z[:, 0], sds[1] * z[:, 1]), TRIALS, false_per_min=0.5)


class TestScale:
    @pytest.mark.parametrize(("size", "bias", "sds"), [(2, -3, (0.5, 2)), (5, 1.5, (3, 0.2))])
    def test_known_answer_rest_s_bias_and_deviations_and_the_usual_attempt_are_found(self, size, bias, sds):
        scale = fitted(size, 1, bias, sds).fusion.brain.scale
        assert scale.rest == pytest.approx(bias, abs=0.15 * sds[0])
        assert (scale.detection_sd, scale.discrimination_sd, scale.ceiling) == pytest.approx(
            (*sds, size + HEADROOM), 0.1
        )

    def test_control_noise_has_no_attempt_below_the_ceiling(self):
        assert fitted().fusion.brain.scale.ceiling == pytest.approx(HEADROOM, abs=0.15)


class TestWeights:
    def test_known_answer_the_question_that_the_signal_answers_gets_the_weight(self):
        rhythms, flicker = fitted(detection=2).fusion.brain, fitted(discrimination=2).fusion.brain
        assert rhythms.weights[0] > 5 * rhythms.weights[1] and flicker.weights[1] > 5 * flicker.weights[0]

    def test_control_fitted_to_noise_attempts_score_as_rest_does(self):
        y = TRIALS.y
        of_signal, of_noise = (
            np.array([found.agreement for found in fit.detections])[y > 0, y[y > 0]].mean()
            for fit in (fitted(2, 2), fitted())
        )
        assert abs(of_noise) < 0.3 and of_signal > 3


class TestOdds:
    @staticmethod
    def accuracy_of(fit):
        return accuracy(np.argmax([found.p for found in fit.detections], axis=1), TRIALS.y)

    def test_known_answer_the_planted_classes_are_the_likeliest(self):
        assert self.accuracy_of(fitted(2, 2)) > 0.9

    @pytest.mark.parametrize("planted", [{}, {"detection": 2, "discrimination": 2, "shuffle": True}])
    def test_control_noise_and_shuffled_labels_score_at_chance(self, planted):
        assert self.accuracy_of(fitted(**planted)) == pytest.approx(1 / 3, abs=0.12)


class TestThresholds:
    BY_BUDGET = np.sqrt(2 * np.log(1.8 / 0.5))

    @pytest.mark.parametrize("size", [1.5, 4])
    def test_known_answer_they_lie_halfway_up_to_a_clear_attempt(self, size):
        fit, y = fitted(size, size), TRIALS.y
        usual = np.median(np.array([found.agreement for found in fit.detections])[y > 0, y[y > 0]])
        assert usual > 2 * self.BY_BUDGET
        assert fit.fusion.thresholds.start == pytest.approx((self.BY_BUDGET + usual) / 2, rel=0.05)
        assert fit.fusion.cued.start > 1.5 * fitted().fusion.cued.start

    def test_control_for_noise_the_free_one_is_that_of_the_budget(self):
        assert fitted().fusion.thresholds.start == pytest.approx(self.BY_BUDGET, rel=0.05)


class TestBaselines:
    @staticmethod
    def followed(detection, discrimination):
        """The baselines of detection and of the left hand's discrimination, in the evidence's units."""
        detector = fitted(2, 2).fusion.brain
        state, scale = detector.at_start(3), detector.scale
        for row in evidence(detection, discrimination):
            state, _ = detector.step(state, row, Moment())
        first, second, _ = (own.baseline for own in state.averages)
        return scale.rest + first * scale.detection_sd, second * scale.discrimination_sd

    @pytest.mark.parametrize("shift", [(1.5, -1), (-1, 2)])
    def test_known_answer_they_follow_a_lasting_shift(self, shift):
        assert self.followed(*np.outer(shift, np.arange(480) > 80)) == pytest.approx(shift, abs=0.05)

    def test_control_noise_leaves_them_near_zero(self):
        assert self.followed(*white((2, 480), 3)) == pytest.approx((0, 0), abs=0.35)
