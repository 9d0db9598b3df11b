"""The fitted stages of `rank-one`: each finds what was planted, and not in noise."""

from itertools import combinations

import numpy as np
import pytest

from rtbci.decoders import rank_one
from rtbci.decoders.rank_one import peel, serve_every_pair
from rtbci.features.reduction import fisher_scores
from rtbci.features.training_set import TrainingSet
from tests.support.planted import chain_of, in_turn, likeness, shuffled, task_of, white

SHAPE = (10, 12, 8)


def planted(seed, cosine=0.0):
    """A tensor of three components under noise of a fifth of its norm, and their factors for each mode.

    In each mode, any two factors have this cosine.
    """
    random, overlap = np.random.default_rng(seed), np.linalg.cholesky(cosine + (1 - cosine) * np.eye(3)).T
    factors = [np.linalg.qr(random.normal(size=(n, 3)))[0] @ overlap for n in SHAPE]
    return np.einsum("r,cr,fr,tr->cft", [9, 5, 3], *factors) + random.normal(0, 0.07, SHAPE), factors


def by_mode(components):
    return [np.array(mode).T for mode in zip(*components, strict=True)]


def worst_match(components, factors):
    return min(likeness(*pair).min() for pair in zip(by_mode(components), factors, strict=True))


def most_alike(components):
    return max(abs(np.prod(list(map(np.dot, *pair)))) for pair in combinations(components, 2))


@pytest.fixture(params=["principal components", "random vectors"])
def either_start(request, monkeypatch):
    """`peel`'s own start is already near the answer. From a random one, the updates must do all the work."""
    settle, random = rank_one._settle, np.random.default_rng(0)

    def from_random_vectors(x, c, f, t):
        f[:], t[:] = (v / np.linalg.norm(v) for v in (random.normal(size=len(f)), random.normal(size=len(t))))
        return settle(x, c, f, t)

    if request.param == "random vectors":
        monkeypatch.setattr(rank_one, "_settle", from_random_vectors)


@pytest.mark.usefixtures("either_start")
class TestPeeling:
    @pytest.mark.parametrize("seed", [1, 2])
    def test_known_answer_orthogonal_factors_are_recovered(self, seed):
        tensor, factors = planted(seed)
        assert worst_match(peel(tensor, 3, 0.9), factors) > 0.99

    @pytest.mark.parametrize("seed", [1, 2])
    def test_known_answer_overlapping_factors_are_nearly_recovered(self, seed):
        """Deflation never revises a component, so each takes a little of those that overlap with it."""
        tensor, factors = planted(seed, cosine=0.3)
        assert worst_match(peel(tensor, 3, 0.9), factors) > 0.95

    def test_control_the_factors_of_noise_are_others(self):
        found = by_mode(peel(planted(1)[0], 3, 0.9))
        for of_noise, of_signal in zip(by_mode(peel(white(SHAPE, 5), 3, 0.9)), found, strict=True):
            assert likeness(of_noise, of_signal).mean() < 0.7


class TestComponentsOfTheClasses:
    """The whole fit, from windows in which one class has a burst in one lead."""

    Y, TRIAL = in_turn(2)

    def first(self, lead, hz, at_s, size):
        """The least share of its factors that lies at the burst, and its weight."""
        t, x = np.arange(256) / 256, white((len(self.Y), 3, 256))
        x[self.Y == 1, lead] += size * np.sin(2 * np.pi * hz * t) * (abs(t - at_s) < 0.1)
        task = task_of("abc", kind="emg", rate_hz=256)
        tensor, _, products, *_ = chain_of("rank-one", task, x, self.Y, self.TRIAL, classifier="lda")
        first, slab = abs(products.by_class[1]).argmax(), tensor.slabs[0]
        near = (
            np.arange(3) == lead,
            abs(slab.frequencies_hz / hz - 1) < 0.3,
            abs(slab.bin_centres - at_s) < 0.2,
        )
        shares = [np.sum(mode[rows, first] ** 2) for mode, rows in zip(products.factors, near, strict=True)]
        return min(shares), abs(products.by_class[1, first])

    @pytest.mark.parametrize("burst", [(1, 50, 0.3), (2, 90, 0.7)])
    def test_known_answer_the_first_component_has_its_lead_frequency_and_time(self, burst):
        assert self.first(*burst, size=4)[0] > 0.9

    def test_control_that_of_noise_is_far_weaker(self):
        assert self.first(1, 50, 0.3, size=0)[1] < self.first(1, 50, 0.3, size=4)[1] / 3


class TestRedundancyLimit:
    @pytest.mark.parametrize("limit", [0.2, 0.5])
    def test_known_answer_a_component_that_repeats_an_earlier_one_is_dropped(self, limit):
        """A tensor this small has too few directions for twelve unlike components."""
        tensor = white((3, 3, 2))
        assert most_alike(peel(tensor, 12, limit)) <= limit < most_alike(peel(tensor, 12, 1))

    def test_control_unlike_components_all_stay(self):
        assert len(peel(planted(1)[0], 3, 0.05)) == 3


def features(*class_means, trials=6):
    """Unit noise about these means, of which each feature has one for each class."""
    y, trial = in_turn(len(class_means[0]), trials, windows=25)
    return TrainingSet(np.transpose(class_means)[y] + white((len(y), len(class_means))), y, trial)


class TestWeightedFisherRatio:
    def test_known_answer_a_weight_favours_the_feature_that_sets_its_class_apart(self):
        examples = features(*3 * np.eye(4))
        best = [fisher_scores(examples.x, examples.y, 1 + 2 * own).argmax() for own in np.eye(4)]
        assert best == [0, 1, 2, 3]

    def test_known_answer_features_far_below_the_best_ratio_are_left_out(self):
        examples = features([0, 0, 0], [0, 4, 0], [0, 1, 0], [0, 0, 3])
        assert rank_one._select(examples, np.zeros(3, bool), 4).columns.tolist() == [1, 3]

    def test_control_shuffled_labels_leave_next_to_no_ratio(self):
        examples, weights = features(*3 * np.eye(4), trials=40), np.array([1, 1, 1, 3])
        true, false = (fisher_scores(own.x, own.y, weights) for own in (examples, shuffled(examples)))
        assert false.max() < true.min() / 10


class TestTau:
    """There is room for one feature. The second tells all four classes apart, and the first only one."""

    SIMULTANEOUS = np.array([False, False, False, True])
    NEEDS_A_HIGH_TAU = [0, 8.5, 0, 0], [0, 2.5, 5, 9]
    NEEDS_NO_TAU = [0, 0, 0, 8.5], [0, 3.5, 10.5, 7]

    @pytest.mark.parametrize(("means", "wrong_tau"), [(NEEDS_A_HIGH_TAU, 0), (NEEDS_NO_TAU, 2)])
    def test_known_answer_it_is_the_one_that_keeps_the_better_feature(self, means, wrong_tau):
        examples = features(*means)
        assert fisher_scores(examples.x, examples.y, 1 + wrong_tau * self.SIMULTANEOUS).argmax() == 0
        assert rank_one._select(examples, self.SIMULTANEOUS, 1).columns.tolist() == [1]

    def test_control_with_shuffled_labels_either_feature_is_kept(self):
        examples = features(*self.NEEDS_A_HIGH_TAU)
        kept = [rank_one._select(shuffled(examples, seed), self.SIMULTANEOUS, 1) for seed in range(12)]
        assert {own.columns.item() for own in kept} == {0, 1}


class TestFeaturesForAPair:
    @staticmethod
    def kept(column, size):
        y, x = np.repeat([0, 1, 2], 200), white((600, 6))
        x[y == 1, 0] += 100
        x[y == 2, column] += size
        return serve_every_pair(x, y, np.array([0])).tolist()

    @pytest.mark.parametrize("column", [3, 5])
    def test_known_answer_a_weak_class_keeps_a_feature_beside_a_strong_one(self, column):
        assert self.kept(column, 4) == [0, column]

    def test_control_noise_adds_none(self):
        assert self.kept(3, 0) == [0]
