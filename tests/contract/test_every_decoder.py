"""What every decoder must do, on the simulated patient."""

from dataclasses import replace

import numpy as np
import pytest

from rtbci.decoders import decoder_names
from rtbci.decoders.settings import NtdSettings
from rtbci.features.stage import apply
from rtbci.pipeline.model import load_model, save_model
from rtbci.pipeline.pipeline import Pipeline
from tests.support.signals import accuracy, decoded, model, unseen

FLICKER = ("13Hz", "17Hz")


@pytest.fixture(params=[*decoder_names(), "ntd as published", "hjorth"])
def case(request, own_methods):
    """A model, and a recording that it has not seen. `hjorth` is the decoder of the examples."""
    if request.param == "cca":
        return model("cca", FLICKER), unseen(labels=FLICKER)
    if request.param == "ntd as published":
        return model("ntd", ntd=NtdSettings(paper=True, ranks=(4, 4, 4))), unseen()
    return model(request.param), unseen()


def test_it_decodes_unseen_signal_well_above_chance(case):
    fitted, source = case
    assert accuracy(decoded(fitted, source), source.markers) > 0.7
    assert fitted.summary.figures.interval[0] > fitted.summary.figures.chance


def test_its_file_gives_the_same_decisions_in_any_chunks(case, tmp_path):
    fitted, source = case
    save_model(fitted, tmp_path / "model")
    pipeline = Pipeline(load_model(tmp_path / "model"), [track.info for track in source.tracks])
    pipeline.warm_up()
    steps = [
        s for at in range(0, 5000, 37) for t in source.tracks for s in pipeline.feed(t.read(at, at + 37))
    ]
    assert len(steps) == 33
    assert [s.p for s in steps] == [s.p for s in decoded(fitted, source)[:33]]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_its_members_give_probabilities_for_any_finite_window(case):
    fitted, _ = case
    random, windows = np.random.default_rng(0), {}
    for kind, montage in fitted.montages.items():
        noise = random.normal(size=(len(montage.channels), montage.rate_hz))
        ramp = np.broadcast_to(np.arange(montage.rate_hz), noise.shape)
        odd = [0 * noise, 0 * noise + 5, 1e-20 * noise, 1e9 * noise, 1e4 * (ramp > 50), 100 * (-1.0) ** ramp]
        windows[kind] = np.float32(odd)
    for member in fitted.members:
        p = apply(member.stages, {kind: windows[kind] for kind in member.kinds})
        assert (p >= 0).all(), member.name
        np.testing.assert_allclose(p.sum(axis=1), 1, err_msg=member.name)


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 3e38])
def test_it_holds_the_robot_on_senseless_input(case, value):
    fitted, source = case
    pipeline = Pipeline(fitted, [track.info for track in source.tracks])
    chunks = [track.read(0, 2000) for track in source.tracks]
    steps = [s for c in chunks for s in pipeline.feed(replace(c, samples=np.full_like(c.samples, value)))]
    assert len(steps) == 8
    assert all(step.hold and step.intent == "rest" and sum(step.p.values()) == 1 for step in steps)
