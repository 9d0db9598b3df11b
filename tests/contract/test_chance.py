"""Every decoder as a whole, cross-validated as in a calibration: it tells planted classes apart, and scores
at chance on noise and on shuffled labels.

Each trial has gains of its own, so a fit that had seen any of a held-out trial would recognise it.
"""

from functools import cache

import numpy as np
import pytest

from rtbci import api
from rtbci.decoders import decoder_names
from rtbci.decoders.decoder import build_decoder
from rtbci.decoders.settings import TrainSettings
from rtbci.stream.signals import REST
from rtbci_calibration.fitting.data.epochs import gather
from rtbci_calibration.fitting.fit.cross_validation import Candidate
from rtbci_calibration.fitting.measure.metrics import accuracy
from tests.support.planted import white

CLASSES = (REST, "left+13Hz")
LABELS = np.random.default_rng(0).permutation(np.arange(60) % 2)
TRIAL_S = 1.5
HEAD = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Oz")
STREAMS = {"eeg": (128, HEAD, 13), "emg": (200, ("flexor", "extensor"), 70)}
DECODERS = {name: {"decoder": name} for name in decoder_names()} | {
    "ntd as published": {"decoder": "ntd", "ntd": {"paper": True, "ranks": (4, 4, 4)}}
}


@cache
def recording(planted, shuffle, at_rest=False):
    """In the second class, every channel has a rhythm of the size `planted`. Or C3 has it `at_rest`."""
    signals = {}
    for seed, (kind, (rate_hz, channels, hz)) in enumerate(STREAMS.items()):
        n = round(TRIAL_S * rate_hz)
        x = white((len(channels), len(LABELS), n), seed) * np.exp(
            0.3 * white((len(channels), len(LABELS), 1), 7)
        )
        rhythm = planted * (at_rest != LABELS)[:, None] * np.sin(2 * np.pi * hz * np.arange(n) / rate_hz)
        x += rhythm * (np.array(channels) == "C3")[:, None, None] if at_rest else rhythm
        signals[kind] = 10 * x.reshape(len(channels), -1), rate_hz, channels
    labels = np.random.default_rng(1).permutation(LABELS) if shuffle else LABELS
    return api.from_arrays(signals, [(TRIAL_S * n, TRIAL_S, CLASSES[c]) for n, c in enumerate(labels)])


def held_out_accuracy(name, planted, shuffle=False):
    source, settings = recording(planted, shuffle, at_rest=name == "erd"), TrainSettings(**DECODERS[name])
    if name == "auto":
        return api.train(source).summary.figures.accuracy
    epochs = gather([source], settings)
    decoder = build_decoder(settings.decoder, epochs.task(tuple(STREAMS)), settings)
    candidate = Candidate(decoder, epochs, lambda function, items: list(map(function, items)))
    return accuracy(candidate.held_out.argmax(axis=1), epochs.trials.y)


@pytest.mark.parametrize("name", DECODERS)
class TestEveryDecoder:
    def test_known_answer_the_planted_class_is_found(self, name):
        assert held_out_accuracy(name, planted=4) > 0.85

    def test_control_shuffled_labels_score_at_chance(self, name):
        assert held_out_accuracy(name, planted=4, shuffle=True) == pytest.approx(0.5, abs=0.15)

    def test_control_noise_scores_at_chance(self, name):
        assert held_out_accuracy(name, planted=0) == pytest.approx(0.5, abs=0.15)


class TestByTrial:
    @staticmethod
    def accuracies(planted, shuffle=False):
        rows = api.evaluate(recording(planted, shuffle), ["auto", "classic"], by="trial")
        assert len(rows) == 6
        return np.array([row["accuracy"] for row in rows])

    def test_known_answer_each_use_of_the_modalities_finds_the_planted_class(self):
        assert self.accuracies(planted=4).min() > 0.85

    def test_control_shuffled_labels_score_at_chance(self):
        assert self.accuracies(planted=4, shuffle=True) == pytest.approx(0.5, abs=0.2)
