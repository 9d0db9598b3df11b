"""`erd` finds a planted fall of the rhythms over the sensorimotor cortex, and nothing else."""

import numpy as np
import pytest

from rtbci import api
from rtbci.stream.signals import REST
from tests.support.planted import white

HEAD = ("C3", "C4", "Oz", "T7")
RATE_HZ, TRIAL_S = 128, 4


def recording(gains, hz=10, seed=0):
    """Each electrode has a rhythm. `gains` multiply it, by movement and electrode."""
    labels = [name for movement in gains for name in (REST, movement)] * 8
    sizes = np.array([[gains.get(label, {}).get(name, 1.0) for label in labels] for name in HEAD])
    t = np.arange(len(labels) * TRIAL_S * RATE_HZ) / RATE_HZ
    rhythm = sizes.repeat(TRIAL_S * RATE_HZ, axis=1) * np.sin(2 * np.pi * hz * t)
    trials = [(TRIAL_S * n, TRIAL_S, label) for n, label in enumerate(labels)]
    return api.from_arrays({"eeg": (8 * (white(rhythm.shape, seed) + rhythm), RATE_HZ, HEAD)}, trials)


def assisted(model, source, movement="right"):
    steps = list(api.decode(model, source, cued=True))
    cues = [m for m in source.markers if m.label == movement]
    return np.mean([any(s["command"] != REST for s in steps if 0 < s["t"] - m.onset <= 4) for m in cues])


@pytest.mark.parametrize("hz", [10, 22], ids=["mu", "beta"])
def test_known_answer_a_fall_is_found_and_control_a_rise_starts_nothing(hz):
    model = api.train(recording({"right": {"C3": 0.3}}, hz), decoder="erd")
    assert model.summary.verdict != "redo" and model.montages["eeg"].channels == ("C3", "C4")
    assert assisted(model, recording({"right": {"C3": 0.3}}, hz, seed=1)) == 1
    assert assisted(model, recording({"right": {"C3": 1.8}}, hz, seed=1)) == 0


@pytest.mark.parametrize(
    ("gains", "hz"),
    [({"C3": 1.8}, 10), ({"Oz": 0.3, "T7": 0.3}, 10), ({"C3": 0.3}, 5)],
    ids=["a rise", "a fall elsewhere", "a fall of theta"],
)
def test_control_it_learns_nothing_else_that_a_classifier_would(gains, hz):
    source = recording({"right": gains}, hz)
    erd, other = (api.train(source, decoder=name).summary for name in ("erd", "classic"))
    assert erd.verdict == "redo" and erd.figures.accuracy < 0.7 and other.figures.accuracy > 0.85


def test_control_a_rise_at_one_movement_s_electrodes_does_not_speak_for_another():
    """The electrodes' rhythms are in phase, so mixing them would also turn that rise into a fall."""
    opposed = {"left": {"C4": 0.6, "C3": 1.3}, "right": {"C3": 0.6, "C4": 1.3}}
    model = api.train(recording(opposed), decoder="erd")
    assert assisted(model, recording(opposed, seed=1), "left") > 0.8
    assert assisted(model, recording({"left": {"C3": 3.0}, "right": {}}, seed=1), "left") < 0.2
