"""The classifiers and their inner searches: each finds what was planted, and not in noise."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from rtbci.classifiers import CLASSIFIERS, distance, fit_classifier, linear, networks, svm
from rtbci.features.stage import apply
from rtbci.features.training_set import TrainingSet
from tests.support.planted import belief, in_turn, likeness, share_right, shuffled, white

pytestmark = pytest.mark.filterwarnings("error")

Y, TRIAL = in_turn(2, trials=60, windows=2)


def apart(size, column=0, seed=0, n_features=6):
    """Unit noise, with the two classes `size` apart in one feature."""
    x = np.float64(white((len(Y), n_features), seed))
    x[:, column] += size * (Y - 0.5)
    return TrainingSet(x, Y, TRIAL)


def chequered(squares, seed=0):
    """A board with so many squares a side, whose colours are the classes."""
    square = np.random.default_rng(seed).integers(squares, size=(240, 2))
    return TrainingSet(square + 0.15 * white(square.shape, seed), square.sum(axis=1) % 2, np.arange(240))


def hidden_by_shared_noise():
    """Only the small difference of two features tells, so it takes large weights."""
    examples = apart(6, n_features=2)
    return replace(examples, x=examples.x + 100 * white((len(Y), 1), 5))


def noises():
    return [apart(0, seed=seed, n_features=20) for seed in range(3)]


def chosen(name, examples, module, final_fit):
    """The penalty or cost with which the search ended, which is the third argument of the last fit."""
    with mock.patch.object(module, final_fit, wraps=getattr(module, final_fit)) as watched:
        fit_classifier(name, examples)
    return watched.call_args.args[2]


@pytest.mark.parametrize("name", CLASSIFIERS)
class TestEveryClassifier:
    @pytest.mark.parametrize(("column", "size"), [(1, 5), (4, -5)])
    def test_known_answer_the_planted_boundary_is_found(self, name, column, size):
        chain = fit_classifier(name, apart(size, column))
        assert share_right(chain, apart(size, column, seed=1).x, Y) > 0.95

    def test_control_shuffled_labels_score_at_chance(self, name):
        chains = [fit_classifier(name, shuffled(apart(5), seed)) for seed in range(3)]
        beliefs = [belief(chain, apart(5, seed=1).x, Y) for chain in chains]
        assert np.mean(beliefs) == pytest.approx(0.5, abs=0.1)


class TestCurvedBoundaries:
    @pytest.mark.parametrize("name", ["svm", "knn", "elm", "mlp", "fuzzy", "vote", "stack", "boosting"])
    def test_known_answer_nonlinear_classifiers_learn_exclusive_or(self, name):
        fresh = chequered(2, seed=1)
        assert share_right(fit_classifier(name, chequered(2)), fresh.x, fresh.y) > 0.95

    @pytest.mark.parametrize("name", ["logistic", "lda", "linear-svm", "bayes"])
    def test_control_the_others_score_at_chance_on_it(self, name):
        fresh = chequered(2, seed=1)
        assert belief(fit_classifier(name, chequered(2)), fresh.x, fresh.y) == pytest.approx(0.5, abs=0.1)


class TestLogisticPenalty:
    """The search starts at 0.1."""

    def test_known_answer_it_falls_where_large_weights_are_needed(self):
        assert chosen("logistic", apart(6), linear, "logistic") < 0.02

    def test_control_it_rises_on_noise(self):
        assert min(chosen("logistic", own, linear, "logistic") for own in noises()) > 0.1


class TestElmPenalty:
    def test_known_answer_it_is_least_where_large_weights_are_needed(self):
        assert chosen("elm", hidden_by_shared_noise(), networks, "_ridge") == min(networks.ELM_PENALTIES)

    def test_control_it_is_greater_for_a_faint_difference_among_noise(self):
        assert chosen("elm", apart(1.5, n_features=20), networks, "_ridge") >= 0.3


@pytest.mark.parametrize("name", ["svm", "linear-svm"])
class TestSvmCost:
    def test_known_answer_it_is_highest_where_large_weights_are_needed(self, name):
        high = chosen(name, hidden_by_shared_noise(), svm, "pair_weights")
        assert high == max(svm.COSTS) / (1 if name == "svm" else 6)

    def test_control_it_is_lower_for_a_faint_difference_among_noise(self, name):
        low = chosen(name, apart(1.5, n_features=20), svm, "pair_weights")
        assert low < max(svm.COSTS) / (1 if name == "svm" else 60)


class TestSvmWidth:
    @staticmethod
    def width(examples):
        return fit_classifier("svm", examples)[1].gamma * examples.x.shape[1]

    def test_known_answer_a_fine_board_gets_the_narrowest_kernel(self):
        assert self.width(chequered(3)) == pytest.approx(max(svm.WIDTHS))

    def test_control_a_straight_boundary_among_noise_gets_a_wider_one(self):
        assert self.width(apart(2, n_features=20)) < max(svm.WIDTHS) / 2


@pytest.mark.parametrize("name", ["svm", "linear-svm", "elm"])
class TestSlopeOfTheProbabilities:
    @staticmethod
    def certainty(name, examples, fresh):
        return apply(fit_classifier(name, examples), fresh.x).max(axis=1).mean()

    @pytest.mark.parametrize(("size", "share_right"), [(1.5, 0.77), (6, 1.0)])
    def test_known_answer_certainty_is_the_share_that_can_be_right(self, name, size, share_right):
        assert self.certainty(name, apart(size), apart(size, seed=1)) == pytest.approx(share_right, abs=0.05)

    def test_control_on_noise_it_is_undecided(self, name):
        assert (
            np.mean([self.certainty(name, own, apart(0, seed=9, n_features=20)) for own in noises()]) < 0.58
        )


class TestStacking:
    @staticmethod
    def say(examples):
        """Of `lda`, `svm` and `knn`: how far each one's opinion moves the log-odds."""
        return np.diff(fit_classifier("stack", examples)[-1].weights[:, 1].reshape(3, 2)).ravel()

    def test_known_answer_the_members_that_can_tell_get_the_say(self):
        lda, *curved = self.say(chequered(2))
        assert min(curved) > 3 * abs(lda)
        lda, _, knn = self.say(hidden_by_shared_noise())
        assert lda > knn

    def test_control_on_noise_no_member_gets_much(self):
        assert self.say(noises()[0]).sum() < self.say(chequered(2)).sum() / 4


class TestPerceptronHiddenLayer:
    @staticmethod
    def match(examples, column):
        weights = fit_classifier("mlp", examples)[1].weights
        return likeness(np.linalg.svd(weights)[0][:, :1], np.eye(6)[:, [column]])

    @pytest.mark.parametrize("column", [1, 4])
    def test_known_answer_it_turns_to_the_telling_feature(self, column):
        assert self.match(apart(5, column), column) > 0.98

    def test_control_with_shuffled_labels_it_does_not(self):
        assert self.match(shuffled(apart(5, 1)), 1) < 0.8


class TestFuzzyCMeans:
    @pytest.mark.parametrize("planted", [[[-4, 0], [0, 3], [4, 0]], [[-3, 5], [1, -2], [2, 4]]])
    def test_known_answer_clusters_of_unequal_sizes_are_found(self, planted):
        """It starts from equal parts, which would be the answer for equal sizes."""
        centres, _ = distance.c_means(np.repeat(planted, [40, 140, 60], 0) + 0.5 * white((240, 2)), 3)
        np.testing.assert_allclose(centres[np.argsort(centres[:, 0])], planted, atol=0.2)

    def test_control_in_noise_the_memberships_stay_vague(self):
        clusters = np.repeat(4 * np.eye(6)[:3], 80, 0)
        sharp, vague = (distance.c_means(x + white((240, 6)), 3)[1].max(axis=1).mean() for x in (clusters, 0))
        assert vague < 0.5 and sharp > 0.8
