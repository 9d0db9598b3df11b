"""What only EEG without flicker uses: its filter, its thresholds, and the members that know the head."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import expit, softmax

from rtbci.control.policy import Policy
from rtbci.decoding.decision import Decision, Thresholds
from rtbci.decoding.model import load_model, save_model
from rtbci.decoding.rhythms import Rhythms
from rtbci.features.stage import apply
from rtbci.stream.signals import REST, Marker, StreamInfo
from rtbci_calibration.fitting import outcomes as o
from rtbci_calibration.fitting.thresholds import NEVER, choose_thresholds
from rtbci_calibration.fitting.trials import Trials
from rtbci_calibration.recipes import mirrored, motor_strip
from rtbci_calibration.recipes.recipe import Examples, Task
from rtbci_calibration.settings import TrainSettings
from rtbci_calibration.training import train
from tests.support.signals import accuracy, decoded, recording

SIDES = (REST, "left", "right")
HEAD = ("Fp1", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "O1", "O2")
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


def test_no_other_movement_starts_on_the_trace_of_the_last():
    def moves(intents, **pause):
        policy, thresholds = Policy(), Thresholds(0.8, 0.8, 0.25, 0.125, **pause)
        p = [{name: float(name == SIDES[int(i)]) for name in SIDES} for i in intents]
        steps = [Decision(0, max(own, key=own.get), own, None, (), thresholds, None, {}) for own in p]
        return "".join(str(SIDES.index(policy.step(step)[0])) for step in steps)

    assert moves("1112222222") == "0110222222"
    assert moves("1112222222", other_pause_s=0.5) == "0110000022"


def session(n_trials, seed):
    """Turns of 4 s, and the probabilities of a mediocre decoder whose errors last a second."""
    t = np.arange(8, 32 * n_trials) / 8
    trials = Trials.lay([Marker(4 * n, 4, SIDES[(1, 0, 2, 0)[n % 4]]) for n in range(n_trials)], t)
    noise = lfilter(np.ones(8) / np.sqrt(8), 1, np.random.default_rng(seed).normal(size=(len(t), 3)), axis=0)
    return softmax(1.5 * np.eye(3)[trials.label[trials.owner]] + 1.5 * noise, axis=1)[None], trials


@pytest.mark.parametrize("budget", [0.1, 0.5])
def test_thresholds_from_eight_minutes_keep_to_the_budget_over_new_hours(budget):
    p, trials = session(2000, seed=99)
    chosen = [
        choose_thresholds(*session(120, seed), np.ones(120, bool), budget, "rhythms") for seed in range(12)
    ]
    found = np.stack([o.outcomes(p, trials, thresholds)[0] for thresholds in chosen])
    assert budget / 4 < o.false_per_min(found).mean() < 1.5 * budget
    assert found[:, trials.label > 0, o.WRONG].mean() <= 0.05 < found[:, trials.label > 0, o.HIT].mean()


def test_a_decoder_that_is_always_sure_never_starts():
    p, trials = session(120, 0)
    always = np.broadcast_to([0.0, 0.0, 1.0], p.shape).copy()
    assert choose_thresholds(always, trials, np.ones(120, bool), 0.5, "rhythms") is NEVER


def task(classes=SIDES, channels=HEAD):
    return Task({"eeg": StreamInfo("eeg", 128, channels)}, classes)


def test_members_that_know_the_head_are_tried_only_where_they_make_sense():
    assert mirrored.suits(task()) and mirrored.suits(task((REST, "Left hand", "Right hand", "feet")))
    assert not mirrored.suits(task((REST, "left"))) and not mirrored.suits(task((REST, "up", "down")))
    assert motor_strip.suits(task()) and not motor_strip.suits(task((REST, "13Hz", "17Hz")))
    unplaced = task(channels=tuple(f"lead {n}" for n in range(10)))
    assert not mirrored.suits(unplaced) and not motor_strip.suits(unplaced)


def windows(quiet_channels, seed):
    """For each entry, 60 windows of noise in which that channel is weak."""
    x = np.random.default_rng(seed).normal(size=(len(quiet_channels), 60, len(HEAD), 128))
    for own, name in zip(x, quiet_channels, strict=True):
        own[:, HEAD.index(name)] *= 0.4
    return {"eeg": np.concatenate(x).astype(np.float32)}


@pytest.mark.parametrize(("member", "shown", "tried"), [
    (mirrored, ("Cz", "C4", "Fp1"), ("Cz", "C4", "C3")),  # the right hand is learnt from the left
    (motor_strip, ("Cz", "C4", "C3"), ("Cz", "C4", "C3")),
])  # fmt: skip
def test_members_that_know_the_head_tell_the_sides(member, shown, tried):
    y = np.repeat([0, 1, 2], 60)
    stages = member.recipe(task(), TrainSettings()).fit(Examples(windows(shown, 0), y, np.arange(180) // 10))
    x = windows(tried, 1)
    x["eeg"][:, HEAD.index("Fp1")] *= 50  # neither looks there
    assert np.mean(apply(stages, x).argmax(axis=1) == y) > 0.95


def test_imagery_is_followed_from_a_saved_model(tmp_path):
    patient = {"emg_channels": 0, "rate_hz": 250}
    fitted = train([recording(SIDES[1:], trials=8, seconds=4.0, **patient)])
    assert {"motor-strip on EEG", "mirrored on EEG"} <= set(fitted.summary.candidates)
    save_model(fitted, tmp_path / "model")
    source = recording(SIDES[1:], trials=3, seconds=4.0, start_s=2.5, **patient)
    steps = decoded(load_model(tmp_path / "model"), source)
    assert [step.p for step in steps] == [step.p for step in decoded(fitted, source)]
    assert accuracy(steps, source.markers) > 0.6
    markov = replace(fitted, fusions=(replace(fitted.fusions[0], rhythms=None),))
    assert steps[20].p != decoded(markov, source)[20].p
