"""Decoders and classifiers from other packages, when those misbehave."""

import importlib
import shutil

import numpy as np
import pytest

from rtbci import api
from tests.support.own_methods import site
from tests.support.signals import recording


@pytest.fixture
def nearest_mean(own_methods):
    return importlib.import_module("own_methods.nearest_mean")


def train(**options):
    return api.train(
        recording(eeg_channels=0), **{"decoder": "classic", "classifier": "nearest-mean"} | options
    )


@pytest.mark.parametrize(
    ("function", "broken", "cause"),
    [
        ("fit", lambda *_: 1 / 0, "ZeroDivisionError"),
        ("fit", lambda *_: object(), "a dict of arrays"),
        ("fit", lambda *_: {"forest": object()}, "'forest'"),
        ("fit", lambda *_: {"means": [np.nan]}, "'means'"),
        ("predict_proba", lambda _, x: np.ones(len(x)), "shape"),
        ("predict_proba", lambda _, x: np.full((len(x), 2), 0.5), "shape"),
        ("predict_proba", lambda _, x: np.ones((len(x), 3)), "no probabilities"),
        ("predict_proba", lambda _, x: np.full((len(x), 3), np.nan), "NaN"),
    ],
)
def test_a_broken_method_is_named_with_its_fault(nearest_mean, monkeypatch, function, broken, cause):
    monkeypatch.setattr(nearest_mean, function, broken)
    with pytest.raises(api.UserError, match=f"'nearest-mean' failed: .*{cause}.* package own-methods"):
        train()


def test_a_model_is_refused_once_the_package_answers_otherwise(nearest_mean, monkeypatch, tmp_path):
    api.save_model(train(), path := tmp_path / "own.rtbci")
    assert api.load_model(path).summary.verdict == "ready"
    then = nearest_mean.predict_proba
    monkeypatch.setattr(nearest_mean, "predict_proba", lambda *given: then(*given)[:, ::-1])
    with pytest.raises(api.UserError, match=r"own-methods 1\.0, which now answers otherwise"):
        api.load_model(path)


def test_a_method_that_writes_into_what_it_is_given_changes_nothing(nearest_mean, monkeypatch):
    expected, then = train().summary.figures.accuracy, nearest_mean.predict_proba

    def careless(fitted, x):
        p = then(fitted, x)
        fitted["means"][:] = x[:] = 0
        return p

    monkeypatch.setattr(nearest_mean, "predict_proba", careless)
    assert train().summary.figures.accuracy == expected > 0.9


def test_two_packages_with_one_name_are_refused(own_methods, monkeypatch, tmp_path):
    metadata = shutil.copytree(next(site().glob("*.dist-info")), tmp_path / "rival-2.dist-info")
    (metadata / "METADATA").write_text("Name: rival\nVersion: 2\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(api.UserError, match="own-methods and rival each have a classifier"):
        train()


def test_a_refresh_that_learns_keeps_both_methods(own_methods):
    first, second = (
        recording(("left", "right"), 8, 4.0, start_s, emg_channels=0, rate_hz=250) for start_s in (2, 3)
    )
    model = api.refresh(api.train(first, decoder="hjorth", classifier="nearest-mean"), second)
    assert "also learned from 1 earlier day" in " ".join(model.summary.notes)
    assert [stage.name for stage in model.members[0].stages if hasattr(stage, "package")] == [
        "hjorth",
        "nearest-mean",
    ]
