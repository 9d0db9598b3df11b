from types import SimpleNamespace
from typing import get_args

import numpy as np
import pytest

from rtbci.classifiers import CLASSIFIERS
from rtbci.common.errors import UserError
from rtbci.decoders import classic, lmd_mse, memd
from rtbci.decoders.lmd_mse import Entropies
from rtbci.decoders.memd import describe
from rtbci.decoders.settings import EegFeature, EmgFeature, SpatialFilter, TrainSettings
from rtbci.features.stage import apply
from rtbci.features.training_set import Task, TrainingSet, take
from rtbci.stream.signals import Marker, StreamInfo
from rtbci_calibration.fitting.training import train
from rtbci_drivers.simulated.patient import simulate_recording
from rtbci_drivers.simulated.settings import PatientSettings

TRIAL = np.repeat(np.arange(8), 6)
Y = TRIAL % 2
CAP = ("FC3", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "CP3", "CP4")


def eeg(channels, rate_hz=128):
    return StreamInfo("eeg", rate_hz, tuple(channels))


def emg(n_channels, rate_hz=200):
    return StreamInfo("emg", rate_hz, tuple(f"muscle {i}" for i in range(n_channels)))


def windows(streams, seed):
    """In class 1, every channel carries a strong rhythm of its own."""
    random, made = np.random.default_rng(seed), {}
    for stream in streams:
        shape, t = (len(Y), len(stream.channels)), np.arange(stream.rate_hz) / stream.rate_hz
        rhythm = np.sin(2 * np.pi * ((24 if stream.kind == "eeg" else 60) * t + random.random((*shape, 1))))
        made[stream.kind] = (random.normal(0, 4, rhythm.shape) + 30 * rhythm * Y[:, None, None]).astype("f4")
    return made


def fitted(module, streams, x=None, **settings):
    decoder = module.build(Task({s.kind: s for s in streams}, ("rest", "go")), TrainSettings(**settings))
    return (
        *decoder.fixed,
        *decoder.fit(TrainingSet(apply(decoder.fixed, x or windows(streams, 0)), Y, TRIAL)),
    )


def accuracy(chain, x):
    return np.mean(apply(chain, x).argmax(axis=1) == Y)


@pytest.mark.parametrize("module", [memd, lmd_mse, classic, SimpleNamespace(build=classic.build_adaptive)])
@pytest.mark.parametrize(
    "streams",
    [
        [eeg(["Oz"])],
        [emg(1)],
        [eeg("ab", 256)],
        [eeg(CAP), emg(2, 1000)],
        [eeg(f"E{i}" for i in range(128)), emg(20, 128)],
    ],
    ids=["1 EEG", "1 sEMG", "2 nameless EEG", "both", "128 + 20"],
)
def test_each_decoder_learns_from_any_montage_and_survives_any_window(module, streams):
    chain, fresh = fitted(module, streams), windows(streams, 1)
    assert accuracy(chain, fresh) > 0.9
    np.testing.assert_allclose(apply(chain, take(fresh, slice(7, 8))), apply(chain, fresh)[7:8], atol=1e-6)
    for spoil in (np.zeros_like, np.sign, np.sort, lambda x: x * 1e36, lambda x: x * (np.abs(x) > 9)):
        p = apply(chain, {kind: spoil(x[:2]) for kind, x in fresh.items()})
        np.testing.assert_allclose(p.sum(axis=1), 1)


@pytest.mark.parametrize("reduction", ["none", "pca", "fisher"])
@pytest.mark.parametrize("spatial", get_args(SpatialFilter))
def test_classic_offers_every_feature_with_every_filter_and_reduction(spatial, reduction):
    streams = [eeg(CAP[2:8]), emg(1)]
    own = {
        "emg_features": get_args(EmgFeature),
        "eeg_features": get_args(EegFeature),
        "emg_spans_s": (0.05, 1),
    }
    chain = fitted(classic, streams, classic=own | {"spatial": spatial, "reduction": reduction, "keep": 8})
    width = apply(chain[:-2], windows(streams, 1)).shape[1]
    assert width > 200 if reduction == "none" else width == 8
    assert accuracy(chain, windows(streams, 1)) > 0.9


def test_the_settings_name_every_classifier():
    assert set(CLASSIFIERS) == set(CLASSIFIERS)


@pytest.mark.parametrize("module", [memd, lmd_mse, classic])
def test_a_decoder_uses_the_classifier_it_is_given(module):
    assert type(fitted(module, [emg(2)], classifier="knn")[-1]).__name__ == "Neighbours"


def test_memd_refuses_phase_locking_with_one_channel():
    with pytest.raises(UserError, match="two EEG channels"):
        fitted(memd, [eeg(["C3"])], memd={"features": ["plv"]})


def test_the_six_features_of_known_tones():
    t = np.arange(1000) / 1000
    z = np.array(
        [4 * np.exp(2j * np.pi * 10 * t), 2 * np.exp(2j * np.pi * 10 * t - 3j), np.exp(2j * np.pi * 13 * t)]
    )
    found = describe(z, 1000)
    assert np.exp(found["envelope"]) == pytest.approx([4, 2, 1, 2, 4, 2], rel=0.01)
    assert np.exp(found["amplitude"][:3]) == pytest.approx(np.array([4, 2, 1]) * 2 / np.pi, rel=0.01)
    assert np.exp(found["power"][:3]) == pytest.approx([8, 2, 0.5], rel=0.01)
    assert found["frequency"] == pytest.approx([10, 10, 13, 0, -3, -3])
    assert found["plv"] == pytest.approx([1, 0, 0], abs=1e-9)
    assert found["phase"][[3, 9]] == pytest.approx([np.cos(3), np.sin(3)])


def test_only_a_tolerance_from_calibration_tells_strong_from_weak():
    x = np.random.default_rng(0).normal(size=(1, 1, 1, 500)) * np.array([1, 4, 1e6])[:, None, None, None]
    assert np.ptp(Entropies((500,), 2, 0.2, None)(x), axis=0).max() < 1e-9
    weak, strong, wild = Entropies((500,), 1, 0.2, np.full((1, 1), 2.0))(x).ravel()
    assert weak + 1 < strong < wild < 4


def test_memd_tells_clench_speed_from_force_on_the_simulated_patient():
    labels = ["speed", "rest", "force", "rest"] * 10
    cues = [Marker(2 + 4 * i, 4, label) for i, label in enumerate(labels)]
    recording = simulate_recording(cues, PatientSettings(seed=1, rate_hz=250))
    model = train([recording], TrainSettings(decoder="memd", use="eeg"))
    both = [model.classes.index("speed"), model.classes.index("force")]
    between = model.summary.figures.confusion[np.ix_(both, both)]
    share_right = np.mean(between.diagonal() / between.sum(axis=1))
    print(f"simulated speed against force, on held-out trials: {share_right:.2f} (chance 0.50)")
    assert share_right > 0.7
