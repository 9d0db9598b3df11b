from dataclasses import replace

import numpy as np
import pytest

from rtbci.decoders import lmd_mse
from rtbci.features.reduction import Standardise
from rtbci.features.stage import EachKind, JoinKinds, MixChannels, apply
from rtbci.pipeline.ensemble import Member
from rtbci.pipeline.model import load_model, save_model
from tests.support.signals import decoded, model, unseen


def member(kind, *gains):
    stages = [EachKind({kind: (MixChannels(gain * np.eye(2)),)}) for gain in gains]
    return Member("mixer", (kind,), (*stages, JoinKinds((kind,))))


def test_members_share_only_what_they_would_work_out_alike():
    random, shared = np.random.default_rng(0), {}
    windows = {kind: random.normal(size=(2, 5)) for kind in ("eeg", "emg")}
    for own in member("eeg", 2, 3), member("eeg", 5, 3), member("eeg", 2, 7), member("emg", 2, 3):
        alone = apply(own.stages, {kind: windows[kind][None] for kind in own.kinds})
        np.testing.assert_array_equal(own(windows, shared), alone)
    assert len(shared) == 7


def test_a_step_of_a_saved_model_takes_the_eegs_entropies_once(tmp_path, monkeypatch):
    save_model(model("lmd-mse", eeg_channels=16), tmp_path / "model")
    fitted, n_rows, entropies = load_model(tmp_path / "model"), [], lmd_mse.entropies
    monkeypatch.setattr(lmd_mse, "entropies", lambda x, *how: n_rows.append(len(x)) or entropies(x, *how))
    steps = decoded(fitted, unseen(eeg_channels=16))
    assert [own.kinds for own in fitted.members_in_use] == [("eeg", "emg"), ("eeg",)]
    assert 0.9 * len(steps) <= n_rows.count(max(n_rows)) <= len(steps)


def test_scales_of_another_size_are_refused_and_never_read_past_their_end():
    stage = Standardise(np.zeros(3), np.full(3, 2.0))
    assert stage(np.array([[4, -1e30, np.inf]])).tolist() == [[2, -50, 50]]
    for damaged in replace(stage, mean=np.zeros(2)), replace(stage, scale=np.ones(2)):
        with pytest.raises(ValueError, match="do not fit"):
            damaged(np.zeros((1, 3)))
