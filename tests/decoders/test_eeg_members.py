"""The spectra behind `riemann`, and the member for flickering lights."""

import numpy as np
import pytest

from rtbci.decoders import flicker
from rtbci.decoders.settings import TrainSettings
from rtbci.features.covariance import BandCovariances
from rtbci.features.stage import apply
from rtbci.features.training_set import Task, TrainingSet
from rtbci.stream.signals import REST, StreamInfo

T = np.arange(128) / 128
BANDS = np.array([[8.0, 14.0], [14.0, 26.0]])


def test_filters_give_the_covariance_of_the_sources():
    noise = np.random.default_rng(0)
    x, filters = {"eeg": noise.normal(size=(5, 4, 128)).astype(np.float32)}, noise.normal(size=(2, 3, 4))
    expected = filters @ BandCovariances("eeg", 128, BANDS)(x) @ filters.swapaxes(1, 2)
    np.testing.assert_allclose(BandCovariances("eeg", 128, BANDS, filters=filters)(x), expected, atol=1e-6)


def test_recency_favours_the_newest_samples_and_tilt_the_faster_rhythms():
    def power(signal, **options):
        return BandCovariances("eeg", 128, BANDS, **options)({"eeg": signal[None, None]}).sum()

    slow, fast = np.sin(2 * np.pi * 11 * T), np.sin(2 * np.pi * 22 * T)
    early, late = slow * (abs(T - 0.35) < 0.15), slow * (abs(T - 0.7) < 0.15)
    assert power(late) / power(early) == pytest.approx(1, abs=0.1)
    assert power(late, recency=1) / power(early, recency=1) == pytest.approx(4, rel=0.15)
    assert power(fast, tilt=1) / power(slow, tilt=1) == pytest.approx(4, rel=0.05)


def lights(y, rates_hz, seed):
    """A faint response on one electrode, under noise that all share and that is thirty times its size."""
    noise = np.random.default_rng(seed)
    x = 30 * noise.normal(size=(len(y), 1, 128)) + noise.normal(size=(len(y), 4, 128))
    x[:, 1] += (y > 0)[:, None] * np.sin(2 * np.pi * (np.outer(rates_hz[y], T) + noise.random((len(y), 1))))
    return {"eeg": x.astype(np.float32)}


@pytest.mark.parametrize("classes", [(REST, "13Hz", "17Hz"), (REST, "left+8.5Hz"), (REST, "8Hz", "9Hz")])
def test_a_faint_response_is_found_at_any_phase_and_flat_input_does_no_harm(classes):
    task = Task({"eeg": StreamInfo("eeg", 128, ("O1", "Oz", "O2", "Pz"))}, classes)
    y = np.repeat(np.arange(len(classes)), 60)
    rates_hz = np.array([0, *(Task({}, (name,)).flicker_hz[0] for name in classes[1:])])
    stages = flicker.build(task, TrainSettings()).fit(TrainingSet(lights(y, rates_hz, 0), y, y))
    assert np.mean(apply(stages, lights(y, rates_hz, 1)).argmax(axis=1) == y) > 0.9
    assert apply(stages, {"eeg": np.zeros((1, 4, 128), np.float32)}).argmax() == 0
    assert flicker.suits(task) and not flicker.suits(Task(task.streams, (REST, "left")))
