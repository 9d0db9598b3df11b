"""The decoders inside scikit-learn and MNE, and the streaming decoder, on the simulated patient."""

import functools
import pickle
from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

from rtbci import api
from tests.support.signals import model, recording, unseen

NAMES = ["flexor", "extensor"]


def windows(source, kind, seconds=1.0):
    """One from each trial, and the labels."""
    x, rate_hz = source.track(kind).whole().samples.T, source.track(kind).info.rate_hz
    starts = [round((m.onset + 1) * rate_hz) for m in source.markers]
    return np.array([x[:, a : a + round(seconds * rate_hz)] for a in starts]), [
        m.label for m in source.markers
    ]


@functools.cache
def epochs():
    raw = api.to_raw(recording(eeg_channels=4))
    events, names = mne.events_from_annotations(raw, verbose="error")
    return mne.Epochs(raw, events, names, 1, 2.6, baseline=None, preload=True, verbose="error")


@pytest.mark.parametrize("decoder", ["auto", "ntd", "rank-one", "memd", "lmd-mse", "classic", "riemann"])
def test_every_decoder_classifies_windows(decoder):
    fitted = api.WindowClassifier(decoder, 1000, NAMES).fit(*windows(recording(eeg_channels=0), "emg", 2))
    x, y = windows(recording(eeg_channels=0, trials=3, start_s=2.5), "emg")
    assert fitted.classes_.tolist() == ["extension", "flexion", "rest"] and fitted.score(x, y) > 0.8
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fitted)).predict_proba(x).sum(axis=1), 1)


def test_flicker_needs_no_rest_class():
    source = recording(("13Hz", "17Hz"), emg_channels=0, rate_hz=250)
    x, y = windows(replace(source, markers=source.markers[::2]), "eeg", 2)
    assert (
        cross_val_score(
            api.WindowClassifier("cca", 250, source.track("eeg").info.channels), x, y, cv=2
        ).mean()
        > 0.8
    )


def test_it_can_be_cloned_chained_and_searched_with_short_windows_and_numbers_for_labels():
    x, y = windows(recording(eeg_channels=0), "emg", 0.3)
    estimator = api.WindowClassifier("classic", 1000, ["a", "b"], kinds="emg")
    chain = make_pipeline(FunctionTransformer(np.negative), clone(estimator))
    grid = {"windowclassifier__classifier": ["lda", "knn"]}
    search = GridSearchCV(chain, grid, cv=3, error_score="raise").fit(
        x, np.unique(y, return_inverse=True)[1] + 5
    )
    assert search.best_score_ > 0.9 and set(search.predict(x)) == {5, 6, 7}
    with pytest.raises(NotFittedError):
        estimator.predict(x)


def test_epochs_bring_their_rate_names_types_and_labels():
    estimator = api.WindowClassifier("classic", options={"use": "emg"})
    assert cross_val_score(estimator, epochs(), epochs().events[:, 2], cv=3, error_score="raise").mean() > 0.9
    as_array = api.WindowClassifier("classic", 1000, epochs().ch_names, options={"use": "emg"})
    as_array.fit(1e6 * epochs().get_data(), [m.label for m in recording().markers])
    np.testing.assert_allclose(
        estimator.fit(epochs()).predict_proba(epochs()), as_array.predict_proba(1e6 * epochs().get_data())
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate_hz": None}, "rate_hz"),
        ({"channels": ["a", "b"]}, "Unknown: a, b"),
        ({"channels": NAMES[:1]}, r"\(n_windows, 1, n_times\)"),
        ({"decoder": "nt"}, "ntd"),
    ],
)
def test_a_mistake_is_named(change, message):
    estimator = api.WindowClassifier("classic", 1000, NAMES).set_params(**change)
    with pytest.raises(api.UserError, match=message):
        estimator.fit(*windows(recording(eeg_channels=0), "emg"))


def test_a_raw_is_decoded_like_the_recording_that_it_came_from():
    raw = api.to_raw(unseen())
    assert [m.label for m in api.read(raw).markers] == [m.label for m in unseen().markers]
    assert [s["command"] for s in api.decode(model(), raw)] == [
        s["command"] for s in api.decode(model(), unseen())
    ]


@pytest.mark.parametrize("cued", [False, True])
def test_a_stream_gives_the_steps_of_decode(cued):
    tracks = {track.info.kind: track for track in unseen().tracks}
    decoder = api.StreamDecoder(
        model(), {k: (t.info.rate_hz, t.info.channels) for k, t in tracks.items()}, cued
    )
    cues, steps = {round(1000 * m.onset): m for m in unseen().markers}, []
    for start in range(0, tracks["emg"].n_samples, 50):
        if cue := cues.get(start):
            decoder.cue(cue.label, cue.duration)
        steps += decoder.feed(**{kind: t.read(start, start + 50).samples.T for kind, t in tracks.items()})
    assert steps == list(api.decode(model(), unseen(), cued)) and any(step["moves"] for step in steps)


class OnRows(api.WindowClassifier):
    """scikit-learn's checks give tables. Each value becomes a channel: a wave of that size."""

    def _unpacked(self, X):
        if not sparse.issparse(X) and np.ndim(X := np.asarray(X)) == 2 and X.dtype.kind in "fiu":
            X = np.exp(X.clip(-5, 5))[..., None] * np.sin(np.arange(200)) + 0 * X[..., None]
        names = [f"EMG {n}" for n in range(np.shape(X)[1] if np.ndim(X) > 1 else 1)]
        return api.WindowClassifier("classic", 200, names)._unpacked(X)


@pytest.mark.parametrize(
    "name",
    [
        "classifiers_classes", "classifiers_regression_target", "classifier_data_not_an_array",
        "complex_data", "dict_unchanged", "dont_overwrite_parameters", "estimators_dtypes",
        "estimators_fit_returns_self", "estimators_nan_inf", "estimators_overwrite_params",
        "estimators_pickle", "estimators_unfitted", "fit1d", "fit2d_predict1d", "fit_check_is_fitted",
        "fit_idempotent", "get_params_invariance", "methods_sample_order_invariance",
        "methods_subset_invariance", "n_features_in", "no_attributes_set_in_init", "requires_y_none",
        "set_params", "supervised_y_2d", "supervised_y_no_nan",
    ],
)  # fmt: skip
def test_it_passes_the_checks_of_scikit_learn_that_do_not_need_a_table(name):
    getattr(estimator_checks, f"check_{name}")("WindowClassifier", OnRows("classic"))


def test_bad_input_is_a_value_error_and_leaves_it_unfitted():
    x, y = windows(recording(eeg_channels=0), "emg")
    fitted = api.WindowClassifier("classic", 1000, NAMES).fit(x, y)
    assert fitted.n_features_in_ == 2
    for bad in (x[:, :1], x[0], x[:0], x * np.nan, x * 1j, [["a"]]):
        with pytest.raises(ValueError):
            fitted.predict(bad)
    with pytest.raises(ValueError, match="two classes"):
        fitted.fit(x, ["up"] * len(x))
    with pytest.raises(NotFittedError):
        fitted.predict(x)
