"""Files as format version 1 was first written. They are never made anew: later code must read them.

The model was fitted to the simulated patient.
"""

import dataclasses
import json
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit, softmax

from rtbci import api
from rtbci.app.setup import load_setup
from rtbci.detectors.detection import Moment, Thresholds
from rtbci.pipeline.ensemble import Fusion
from rtbci.pipeline.model import stored_class
from rtbci.pipeline.older_formats import upgraded
from rtbci.pipeline.older_formats.format_1 import Markov, ProbabilityDetector, Rhythms
from rtbci_calibration.protocols.protocol import load_protocol
from tests.support.scripted import Controlled

HERE = Path(__file__).parent
CHANNELS = ("C3", "Cz", "C4", "Oz")


def signal():
    """Three seconds of rest and three of a flexor's burst, from a formula."""
    noise = np.sin(np.arange(6 * 6000.0) ** 2).reshape(6, 6000)
    emg = noise[4:] * [[5], [5]]
    emg[0, 3000:] *= 20
    return api.from_arrays(
        {"eeg": (60 * noise[:4], 1000, CHANNELS), "emg": (emg, 1000, ["flexor", "extensor"])}
    )


def test_the_model_decides_as_it_did():
    then = json.loads((HERE / "model-1-steps.json").read_text())
    now = list(api.decode(HERE / "model-1.rtbci", signal()))
    assert [step["command"] for step in now] == [command for command, _ in then]
    np.testing.assert_allclose(np.log([step["p"]["rest"] for step in now]), [p for _, p in then], atol=0.01)


def test_every_part_that_a_model_could_hold_is_still_known():
    model = api.load_model(HERE / "model-1.rtbci")
    read = {name: getattr(model, name) for name in ("montages", "members", "summary")}
    read |= {"notes": (), "alone": {}}
    read["thresholds"] = stored_class("thresholds-of-format-1")(0.8, 0.5, 1, 1)
    for old_tag, names in json.loads((HERE / "model-1-parts.json").read_text()).items():
        tag, values = upgraded(old_tag, {name: read.get(name, 1) for name in names}, version=1)
        fields = dataclasses.fields(stored_class(tag))
        assert {f.name for f in fields if f.default is f.default_factory is dataclasses.MISSING} <= set(
            values
        ), tag
        assert set(values) <= {f.name for f in fields}, tag


def test_the_upgraded_model_can_be_saved_and_decides_the_same(tmp_path):
    api.save_model(api.load_model(HERE / "model-1.rtbci"), tmp_path / "again")
    assert list(api.decode(tmp_path / "again", signal())) == list(
        api.decode(HERE / "model-1.rtbci", signal())
    )


def test_a_probability_that_is_steady_starts_a_movement_too_and_sensitivity_shifts_the_odds():
    def moves(probabilities, sensitivity=0.5):
        detector, control = ProbabilityDetector(Markov(), 0.6, 0.5), Controlled(sensitivity=sensitivity)
        fusion = Fusion(
            ("eeg",), np.ones(1), Thresholds(0.8, 0.4, 0.25, 0.25), (), True, "brain", None, detector
        )
        found = [detector.step(detector.at_start(2), np.log([1 - p, p]), Moment())[1] for p in probabilities]
        return "".join(control.step(fusion.decision(0, ("rest", "up"), one))[0][0] for one in found)

    assert (moves([0.7] * 5), moves([0.7] * 2, 1), moves([0.9] * 2, 0)) == ("rrruu", "ru", "rr")


def test_the_set_up_and_the_protocol_still_open():
    setup = load_setup(HERE / "setup-1.toml")
    assert (setup.eeg, setup.limits.top_speed, setup.train.decoder) == ("lsl:amplifier", 0.6, "ntd")
    assert {cue.label for cue in load_protocol(HERE / "protocol-1.toml").schedule(0)} == {
        "rest",
        "flexion",
        "extension",
    }


RHYTHMS = Rhythms(2.0, 1.0, 1.5)


def followed(evidence):
    return RHYTHMS(np.array(evidence, float), RHYTHMS.at_rest(3))


def test_the_filter_is_its_definition_in_one_piece_or_step_by_step():
    def average(x, seconds, start=0.0):
        return start + lfilter([0.125 / seconds], [1, 0.125 / seconds - 1], x - start, axis=0)

    evidence = np.random.default_rng(0).normal(0, 2, (200, 3))
    mean = evidence[:, 1:].mean(axis=1, keepdims=True)
    lead, apart = 2 * (mean - evidence[:, :1]), evidence[:, 1:] - mean
    whether = expit(average(lead + 1, 0.5, start=-3) - 0.75 * average(lead, 2).clip(0))
    which = softmax(1.5 * (average(apart, 0.75) - 0.75 * average(apart, 15)), axis=1)
    np.testing.assert_allclose(followed(evidence), np.c_[1 - whether, whether * which], atol=1e-12)
    memory = RHYTHMS.at_rest(3)
    np.testing.assert_allclose([RHYTHMS(row[None], memory)[0] for row in evidence], followed(evidence))


def test_a_long_rest_stays_rest_and_a_long_attempt_keeps_its_side():
    assert followed([[0, -2, -2]] * 2400)[:, 0].min() > 0.9
    assert followed([[0, 3, -7]] * 2400)[:, 0].min() > 0.9  # a difference between the sides is no attempt
    assert (followed([[0, 4, 2]] * 2400)[4:].argmax(axis=1) == 1).all()
