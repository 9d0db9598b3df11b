"""What the muscle detector fits and follows: each stage finds what was planted, and not in noise.

The leads' levels are planted directly, in microvolts.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from rtbci.detectors.detection import Moment
from rtbci.detectors.muscle.detector import Leads
from rtbci.detectors.muscle.pattern import log_levels
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.fitting.data.muscle_levels import MuscleLevels
from rtbci_calibration.fitting.data.trials import Trials
from rtbci_calibration.fitting.fit.muscle_detector import NEVER, fit_muscle
from rtbci_calibration.fitting.fit.muscle_prior import prior_from
from tests.support.planted import likeness, white

CLASSES = (REST, "flexion", "extension")
RESTING = np.array([5.0, 8, 6])
ONE, ANOTHER = np.array([[200.0, 30, 20], [15, 120, 10]]), np.array([[10.0, 40, 400], [90, 10, 60]])
"""Two patients' rises above rest, (n_movements, n_leads)."""
NOTHING = np.zeros((2, 3))
STEPS = 32  # of a trial


def calibration(rises, resting=RESTING, efforts=(1,) * 6, swing=0.08, fist=None, bursts=0.05):
    """Both movements at each effort, each followed by rest. Levels `swing` by this share of themselves."""
    made = [(CLASSES[m + 1], effort * rises[m]) for effort in efforts for m in (0, 1)]
    made += [] if fist is None else [("rest:fist", np.array(fist))]
    labels, sizes = zip(*(own for attempt in made for own in [(REST, 0 * resting), attempt]), strict=True)
    levels = np.repeat(resting + sizes, STEPS, axis=0)
    levels *= np.exp(swing * white(levels.shape))
    markers = [Marker(4 * n, 4, label) for n, label in enumerate(labels)]
    trials = Trials.lay(markers, np.arange(1, len(levels) + 1) / 8, CLASSES)
    return MuscleLevels(None, levels, bursts + 0 * levels, 0 * levels, trials)


def fitted(*planted, **more):
    return fit_muscle(calibration(*planted, **more), false_per_min=0.5)


def after(detector, *spans, cue=0):
    """The state and the detection at the end of these spans, each of seconds and the leads' levels."""
    state, moment = detector.at_start(), Moment(cue=cue)
    for seconds, levels in spans:
        for _ in range(round(8 * seconds)):
            state, found = detector.step(state, Leads(list(levels), [0] * 3, [0] * 3), np.zeros(3), moment)
    return state, found


def attempting(detector, rise):
    return after(detector, (1, RESTING), (1, RESTING + rise))[1]


class TestWhichMovementsShow:
    @pytest.mark.parametrize("silent", [0, 1])
    def test_known_answer_the_one_that_raises_no_lead_is_silent(self, silent):
        assert fitted(ONE * (np.arange(2) != silent)[:, None]).silent == (silent,)

    def test_control_in_noise_none_shows_and_none_can_start(self):
        detector = fitted(NOTHING)
        assert detector.silent == (0, 1) and (detector.onset.start == NEVER).all()


class TestBaseline:
    @pytest.mark.parametrize("resting", [RESTING, np.array([20.0, 3, 11])])
    def test_known_answer_each_lead_s_rest_is_found(self, resting):
        np.testing.assert_allclose(fitted(ONE, resting).baseline.resting, resting, rtol=0.03)

    @pytest.mark.parametrize("factors", [(1.5, 1, 1), (1, 1.2, 1.8)])
    def test_known_answer_it_follows_new_tone_and_comes_back(self, factors):
        detector, spans = fitted(ONE), [(1, RESTING), (20, RESTING * factors)]
        np.testing.assert_allclose(after(detector, *spans)[0].baseline, RESTING * factors, rtol=0.03)
        np.testing.assert_allclose(after(detector, *spans, (6, RESTING))[0].baseline, RESTING, rtol=0.03)

    def test_control_it_does_not_follow_an_attempt(self):
        state, _ = after(fitted(ONE), (1, RESTING), (20, RESTING + ONE[0]))
        np.testing.assert_allclose(state.baseline, RESTING, rtol=0.03)


class TestRelaxation:
    TONE = np.array([80.0, 60, 6])

    def letting_go(self, lead, share=0.75):
        return fitted(np.array([[0, 0, 200], -share * self.TONE * np.eye(3)[lead]]), self.TONE)

    @pytest.mark.parametrize("lead", [0, 1])
    def test_known_answer_the_lead_that_falls_is_found_and_its_tone_is_followed(self, lead):
        detector = self.letting_go(lead)
        assert detector.relaxation.leads.tolist() == [lead]
        assert detector.relaxation.dead == pytest.approx(self.TONE[lead] / 8, rel=0.2)
        state, _ = after(detector, (1, self.TONE), (20, 0.9 * self.TONE))
        assert state.tones == pytest.approx([0.9 * self.TONE[lead]], rel=0.01)

    def test_control_tone_that_only_swings_has_no_fall(self):
        assert self.letting_go(0, share=0).relaxation is None


class TestActivation:
    @pytest.mark.parametrize("rises", [ONE, ANOTHER])
    def test_known_answer_a_usual_attempt_gives_one_and_is_isolated(self, rises):
        activation = fitted(rises).activation
        np.testing.assert_allclose(np.diag(activation.weights @ rises.T), 1, atol=0.05)
        np.testing.assert_allclose([activation.isolated(own.tolist()) for own in rises], np.eye(2), atol=0.1)

    def test_control_another_patient_s_scale_does_not_fit(self):
        assert abs(np.diag(fitted(ANOTHER).activation.weights @ ONE.T) - 1).min() > 0.5


class TestEffort:
    @pytest.mark.parametrize("efforts", [(0.5, 1, 1.5), (0.1, 0.9, 2)])
    def test_known_answer_the_weakest_and_the_strongest_trial_are_found(self, efforts):
        activation = fitted(ONE, efforts=efforts * 2).activation
        np.testing.assert_allclose(activation.weakest, min(efforts), rtol=0.15)
        np.testing.assert_allclose(activation.full, 1.15 * max(efforts), rtol=0.05)
        np.testing.assert_allclose(activation.strongest, max(efforts), rtol=0.25)
        least = max(0.1, activation.weakest[0] / activation.full[0])
        assert activation.effort(0, activation.weakest[0] / activation.full[0]) == pytest.approx(least)

    def test_control_equal_trials_give_no_range(self):
        activation = fitted(ONE).activation
        np.testing.assert_allclose(activation.full / activation.weakest, 1.15, rtol=0.05)


class TestPattern:
    @staticmethod
    def told(pattern, rises):
        """Which movement each of these is taken for, at a light, a usual and a strong effort."""
        z = [log_levels(list(effort * rise), list(RESTING)) for rise in rises for effort in (0.3, 1, 3)]
        return [np.argmax(pattern.log_p(own, [0, 0], None)) for own in z]

    @pytest.mark.parametrize("rises", [ONE, ONE[::-1], ANOTHER])
    def test_known_answer_each_movement_is_told_at_any_strength(self, rises):
        assert self.told(fitted(rises).pattern, rises) == [0, 0, 0, 1, 1, 1]

    def test_control_with_the_movements_labels_shuffled_it_tells_next_to_nothing(self):
        true = calibration(ONE)
        label = true.trials.label.copy()
        label[label > 0] = [1, 1, 2, 2] * 3
        false = replace(true, trials=replace(true.trials, label=label))
        weights = [np.ptp(fit_muscle(own, 0.5).pattern.weights, axis=0).max() for own in (true, false)]
        assert weights[1] < weights[0] / 20


class TestOnsetThresholds:
    @pytest.mark.parametrize(("weakest", "swing"), [(0.3, 0.1), (0.7, 0.2)])
    def test_known_answer_they_lie_between_rest_s_percentiles_and_the_weakest_trial(self, weakest, swing):
        """A lead of 10 µV rises by 50 µV, so rest's activation at a z-score z is (exp(z swing) - 1) / 5."""
        planted = calibration(np.eye(3)[:2] * 50, np.full(3, 10.0), (weakest, 2 - weakest) * 8, swing)
        detector = fit_muscle(planted, 0.5)
        onset, mark = detector.onset, detector.activation.weakest
        at_95, at_98 = np.expm1(swing * np.array([1.64, 2.05])) / 5
        np.testing.assert_allclose(onset.notice, (at_95 * mark) ** 0.5, rtol=0.2)
        np.testing.assert_allclose(onset.start, at_98**0.2 * mark**0.8, rtol=0.1)
        assert (at_95 < onset.hold).all() and (onset.hold < onset.notice).all()

    def test_control_fitted_to_noise_nothing_starts(self):
        assert max(attempting(fitted(NOTHING), ONE[0]).free) < 0 < attempting(fitted(ONE), ONE[0]).free[1]


class TestFatigue:
    @staticmethod
    def strengths(share, cue):
        detector = fitted(ONE)
        weakened = RESTING + share * detector.activation.weakest[0] * ONE[0]
        return after(detector, (1, RESTING), (60, weakened), cue=cue)[0].strengths

    @pytest.mark.parametrize("share", [0.6, 0.8])
    def test_known_answer_strength_follows_cued_attempts(self, share):
        assert self.strengths(share, cue=1) == pytest.approx((share, 1), abs=0.03)

    @pytest.mark.parametrize(("share", "cue"), [(0.6, 0), (0.6, 2), (0, 1)])
    def test_control_without_its_cue_or_without_an_attempt_it_stays(self, share, cue):
        assert self.strengths(share, cue) == (1, 1)


class TestLikeness:
    @pytest.mark.parametrize("rises", [ONE, ANOTHER])
    def test_known_answer_each_movement_s_direction_is_found_and_another_does_not_pass(self, rises):
        found = fitted(rises).likeness
        np.testing.assert_allclose(
            found.directions, rises / np.linalg.norm(rises, axis=1)[:, None], atol=0.02
        )
        assert found.of(list(rises[0]), 0)[0] < 1 < found.of(list(rises[0] + rises[1]), 0)[0]

    def test_known_answer_the_limit_grows_with_the_attempts_spread(self):
        narrow, wide = (fitted(ANOTHER, swing=swing).likeness.widest[1] for swing in (0.1, 0.3))
        assert wide / narrow == pytest.approx(3, rel=0.2)

    @pytest.mark.parametrize(("varying", "steady"), [(1, 2), (2, 1)])
    def test_known_answer_a_turn_counts_for_less_where_the_attempts_varied(self, varying, steady):
        rises, turns = np.array([[200.0, 40, 40], [10, 100, 100]]), 60 * np.eye(3)
        planted = calibration(rises)
        planted.levels[planted.trials.y == 1, varying] *= np.exp(0.4 * white(np.sum(planted.trials.y == 1)))
        found = fit_muscle(planted, 0.5).likeness
        usual, unusual = (found.of(list(rises[0] + turns[lead]), 0)[0] for lead in (varying, steady))
        assert unusual > 1.5 * usual

    def test_control_the_directions_of_noise_are_others(self):
        assert likeness(fitted(NOTHING).likeness.directions.T, ONE.T).max() < 0.9


class TestContractionsToIgnore:
    @pytest.mark.parametrize("fist", [[200, 30, 150], [150, 130, 10]])
    def test_known_answer_the_fist_s_direction_is_found(self, fist):
        detector = fitted(ONE, fist=fist)
        (ignored,) = detector.likeness.ignored
        np.testing.assert_allclose(ignored.direction, fist / np.linalg.norm(fist), atol=0.03)
        assert [attempting(detector, own).muscles.resembles for own in (fist, ONE[0])] == ["fist", None]

    def test_control_a_fist_that_shows_in_no_lead_teaches_nothing(self):
        assert fitted(ONE, fist=[0, 0, 0]).likeness.ignored == ()


class TestAntagonism:
    @staticmethod
    def accompanying(share):
        """In one flexion of three, the extensor joins in at this share of its own attempt."""
        planted = calibration(np.eye(3)[:2] * 200, swing=0.02)
        planted.levels[np.isin(planted.trials.owner, [1, 13]), 1] += 200 * share
        detector = fit_muscle(planted, 0.5)
        return detector.antagonism.accompanying * detector.activation.full[::-1]

    @pytest.mark.parametrize("share", [0.3, 0.6])
    def test_known_answer_what_came_with_the_attempts_is_allowed_for(self, share):
        assert self.accompanying(share)[0] == pytest.approx(1.1 * share, rel=0.1)

    def test_control_clean_attempts_allow_for_nothing(self):
        assert self.accompanying(0).max() < 0.02


class TestLimitOfBursts:
    @pytest.mark.parametrize("bursts", [0.18, 0.25])
    def test_known_answer_it_rises_for_attempts_that_beat(self, bursts):
        np.testing.assert_allclose(fitted(ONE, bursts=bursts).most_bursts, 1.4 * bursts)

    def test_control_smooth_attempts_leave_it_at_its_least(self):
        np.testing.assert_allclose(fitted(ONE).most_bursts, 0.2)


class TestRefresh:
    @staticmethod
    def refreshed(rises):
        earlier, today = fitted(ONE, efforts=(0.5, 1, 1.5) * 2), calibration(rises, efforts=(1,))
        model = SimpleNamespace(fusion=lambda _: SimpleNamespace(weights=[]))
        return earlier, prior_from(model, earlier, today).fit_muscle(today, 0.5, True)

    @pytest.mark.parametrize("rises", [0.3 * ONE, ANOTHER])
    def test_known_answer_today_gives_the_scale_and_the_calibration_the_range(self, rises):
        earlier, today = self.refreshed(rises)
        np.testing.assert_allclose(np.diag(today.activation.weights @ rises.T), 1, atol=0.05)
        np.testing.assert_allclose(today.activation.full, earlier.activation.full)
        np.testing.assert_allclose(today.activation.weakest, earlier.activation.weakest)

    def test_control_a_day_that_differs_only_by_noise_changes_nothing(self):
        earlier, today = self.refreshed(ONE)
        assert today is earlier
