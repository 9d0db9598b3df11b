from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import f_classif
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC

from rtbci.classifiers import CLASSIFIERS, boosting, distance, fit_classifier, linear, networks, svm
from rtbci.classifiers.svm import PairwiseCoupling, RbfMargins
from rtbci.common.errors import UserError
from rtbci.features.reduction import fisher_scores, fit_pca, fit_standardise
from rtbci.features.stage import apply
from rtbci.features.training_set import TrainingSet, thin, trial_folds

pytestmark = pytest.mark.filterwarnings("error")  # none may reach a clinician


def blobs(n_classes=3, trials=4, windows=10, spread=1.0, seed=0, n_features=6):
    centres = np.random.default_rng(99).normal(0, 2, (n_classes, n_features))
    trial = np.repeat(np.arange(n_classes * trials), windows)
    y = trial % n_classes
    return TrainingSet(
        centres[y] + np.random.default_rng(seed).normal(0, spread, (len(y), n_features)), y, trial
    )


def standardised(n_classes):
    examples = blobs(n_classes, spread=3.0)
    scale = fit_standardise(examples.x)
    return TrainingSet(scale(examples.x), examples.y, examples.trial), scale(
        blobs(n_classes, spread=3, seed=1).x
    )


@pytest.mark.parametrize("name", CLASSIFIERS)
class TestEveryClassifier:
    @pytest.mark.parametrize("n_classes", [2, 15])
    def test_learns_from_two_trials_a_class_beside_constant_features(self, name, n_classes):
        def padded(examples):
            x = np.pad(examples.x * 1e4, ((0, 0), (0, 2)), constant_values=0.1).astype(np.float32)
            return TrainingSet(x, examples.y, examples.trial)

        chain = fit_classifier(name, padded(blobs(n_classes, trials=2, spread=0.4)))
        fresh = padded(blobs(n_classes, spread=0.4, seed=1))
        assert np.mean(apply(chain, fresh.x).argmax(axis=1) == fresh.y) > 0.93
        p = apply(chain, np.vstack([fresh.x, np.outer([0, 3e38, -3e38], np.ones(8)).astype(np.float32)]))
        assert p.shape[1] == n_classes and p.min() >= 0
        np.testing.assert_allclose(p.sum(axis=1), 1)

    def test_is_undecided_when_every_feature_is_constant(self, name):
        examples = blobs()
        p = apply(
            fit_classifier(name, TrainingSet(examples.x * 0, examples.y, examples.trial)), examples.x * 0
        )
        np.testing.assert_allclose(p, 1 / 3, atol=0.1)

    def test_a_rare_class_counts_as_much_as_a_common_one(self, name):
        random = np.random.default_rng(0)
        trial = np.repeat(np.arange(50), 12)
        y = (trial % 10 == 0).astype(int)
        chain = fit_classifier(name, TrainingSet(random.normal(2 * y, 1)[:, None], y, trial))
        recall = [
            np.mean(apply(chain, random.normal(2 * c, 1, (500, 1))).argmax(axis=1) == c) for c in (0, 1)
        ]
        assert min(recall) > 0.7

    def test_fits_alike_in_parallel_threads(self, name):
        examples = blobs(trials=2, spread=3)
        with ThreadPoolExecutor(2) as pool:
            first, second = pool.map(lambda _: apply(fit_classifier(name, examples), examples.x), range(2))
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("n_classes", [2, 4])
class TestStoredGivesScikitLearnsAnswers:
    def test_logistic(self, n_classes):
        train, x = standardised(n_classes)
        alpha = 0.02 * len(train.y)  # against the summed loss; scikit-learn 1.10 takes it in place of C
        penalty = {"alpha": alpha} if "alpha" in LogisticRegression().get_params() else {"C": 1 / alpha}
        peer = LogisticRegression(**penalty, tol=1e-8).fit(train.x, train.y)
        np.testing.assert_allclose(
            linear.logistic(train.x, train.y, 0.02)(x), peer.predict_proba(x), atol=0.01
        )

    def test_lda(self, n_classes):
        train, x = standardised(n_classes)
        peer = LinearDiscriminantAnalysis("lsqr", 6 / (6 + len(train.y) / 2)).fit(train.x, train.y)
        np.testing.assert_allclose(apply(linear.fit_lda(train), x), peer.predict_proba(x), atol=1e-9)

    def test_rbf_svm(self, n_classes):
        train, x = standardised(n_classes)
        rows = np.arange(len(train.y))
        weights, bias = svm.pair_weights(svm.rbf_gram(train.x, 0.2), train.y, 2.0 * len(rows), rows)
        margins = RbfMargins(train.x, 0.2, weights, bias)(x)
        peer = SVC(C=2, gamma=0.2, decision_function_shape="ovo").fit(train.x, train.y)
        expected = peer.decision_function(x).reshape(len(x), -1) * (-1 if n_classes == 2 else 1)
        np.testing.assert_allclose(margins, expected, atol=0.01)
        p = PairwiseCoupling(n_classes, 20.0)(np.sign(margins))
        unbeaten = p.max(axis=1) > 0.9
        assert unbeaten.mean() > 0.8
        np.testing.assert_array_equal(p.argmax(axis=1)[unbeaten], peer.predict(x)[unbeaten])

    def test_linear_svm(self, n_classes, monkeypatch):
        train, x = standardised(n_classes)
        monkeypatch.setattr(svm, "COSTS", (18.0 * len(train.y),))
        peer = SVC(kernel="linear", C=1, decision_function_shape="ovo").fit(train.x, train.y)
        expected = peer.decision_function(x).reshape(len(x), -1) * (-1 if n_classes == 2 else 1)
        np.testing.assert_allclose(svm.fit_linear_svm(train)[0](x), expected, atol=0.02)

    def test_knn(self, n_classes):
        train, x = standardised(n_classes)
        (stage,) = distance.fit_knn(train)
        peer = KNeighborsClassifier(stage.k).fit(train.x, train.y)
        np.testing.assert_allclose(stage(x), peer.predict_proba(x), atol=1e-9)

    def test_bayes(self, n_classes):
        train, x = standardised(n_classes)
        peer = GaussianNB(var_smoothing=distance.LEAST_VARIANCE).fit(train.x, train.y)
        np.testing.assert_allclose(apply(distance.fit_bayes(train), x), peer.predict_proba(x), atol=1e-9)

    def test_mlp(self, n_classes):
        train, x = standardised(n_classes)
        batches = np.random.default_rng(0).integers(len(train.y), size=(100, 32))
        peer = MLPClassifier(
            32, "tanh", alpha=1, batch_size=32, learning_rate_init=0.005, shuffle=False, random_state=0
        )
        peer.partial_fit(train.x[batches.ravel()], train.y[batches.ravel()], classes=range(n_classes))
        ours = networks.perceptron(train.x, train.y, batches)
        np.testing.assert_allclose(apply(ours, x), peer.predict_proba(x), atol=1e-4)

    def test_boosting(self, n_classes):
        train, x = standardised(n_classes)
        expected = boosting.boosted(train).predict_proba(x)
        np.testing.assert_allclose(apply(boosting.fit_boosting(train), x), expected, atol=1e-9)


def test_an_unknown_classifier_is_refused_with_the_choices():
    with pytest.raises(UserError, match=r"forest.*logistic"):
        fit_classifier("forest", blobs())


def test_folds_keep_trials_whole_and_hold_each_window_out_once():
    examples = blobs(trials=7)
    folds = trial_folds(examples, 5)
    assert len(folds) == 5
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(examples.y)))
    for train, test in folds:
        assert not set(examples.trial[train]) & set(examples.trial[test])


def test_folds_train_on_every_class_however_scarce():
    y = np.array([0, 0, 1, 1, 1, 1, 0, 0, 2])
    folds = trial_folds(TrainingSet(y, y, np.array([0, 0, 1, 1, 1, 1, 2, 2, 3])), 5)
    assert [set(y[train]) for train, _ in folds] == [{0, 1, 2}] * 2


def test_thinning_takes_from_the_large_classes_and_spans_their_trials():
    y = np.repeat([0, 1, 0], [500, 20, 500])
    few = thin(TrainingSet(y, y, np.arange(len(y)) // 20), 100)
    assert np.bincount(few.y).tolist() == [80, 20]
    assert len(set(few.trial)) == 51


def test_fisher_scores_are_the_f_statistic_when_classes_are_equal():
    examples = blobs()
    n = len(examples.y)
    scores = fisher_scores(np.column_stack([examples.x, np.full(n, 0.1)]), examples.y)
    np.testing.assert_allclose(scores, [*f_classif(examples.x, examples.y)[0] * 2 / (n - 3), 0], 1e-6, 1e-12)


def test_pca_matches_scikit_learn():
    x = blobs().x
    expected = PCA(3).fit_transform((x - x.mean(axis=0)) / x.std(axis=0))
    np.testing.assert_allclose(np.abs(apply(fit_pca(x, 3), x)), np.abs(expected), atol=1e-6)
