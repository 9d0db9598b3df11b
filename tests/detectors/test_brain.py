"""The EEG's detector and its fit, on simulated evidence whose errors last a second, as a window's do."""

from dataclasses import astuple
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

from rtbci.detectors import brain
from rtbci.detectors.brain import MARGIN_Z
from rtbci.detectors.detection import Moment
from rtbci.features.stage import fingerprint
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.fitting.data.trials import Trials
from rtbci_calibration.fitting.fit.brain_detector import fit_brain_detector

pytestmark = pytest.mark.xdist_group("brain")

CLASSES = (REST, "left", "right")
MEDIOCRE, CLEAR = 1.5, 8.0


def evidence(labels, size, seed, n_classes=3, detection=1.0, discrimination=0.4):
    """With a label a step: any movement lowers rest by `detection`, and gains `discrimination`."""
    signal = discrimination * np.eye(n_classes)[labels]
    signal[:, 0] = -detection * (np.asarray(labels) > 0)
    noise = np.random.default_rng(seed).normal(size=signal.shape)
    return lfilter(np.ones(8) / 8, 1, size * signal + np.sqrt(8) * noise * 0.8, axis=0)


def alternating(n_trials=120, n_classes=3):
    labels = [n % 2 * (1 + n // 2 % (n_classes - 1)) for n in range(n_trials)]
    markers = [Marker(4 * n, 4, CLASSES[label]) for n, label in enumerate(labels)]
    return Trials.lay(markers, np.arange(1, 32 * n_trials + 1) / 8, CLASSES[:n_classes])


@cache
def fitted(size, n_trials=120, seed=0, budget=0.5, n_classes=3, **effects):
    trials = alternating(n_trials, n_classes)
    return fit_brain_detector(
        evidence(np.repeat(trials.label, 32), size, seed, n_classes, **effects), trials, budget
    )


def follow(fit, x, since_cue_s=-1.0):
    state, steps = fit.fusion.brain.at_start(x.shape[1]), []
    for row, since_s in zip(x, np.full(len(x), since_cue_s).tolist(), strict=True):
        state, found = fit.fusion.brain.step(state, row, Moment(since_cue_s=since_s))
        steps.append(found)
    return stacked(steps)


def stacked(detections):
    names = ("p", "free", "cued", "agreement", "discrimination")
    return SimpleNamespace(
        **{name: np.array([getattr(found, name) for found in detections]) for name in names}
    )


def foretold(fit):
    return fit.cues.metrics()


SCORES = {}  # fits that differ in their thresholds alone give the same scores


def starts(fit, x):
    """The steps at discrimination a free score has just lasted long enough, after the pause."""
    if (key := fingerprint((fit.fusion.brain, x))) not in SCORES:
        SCORES[key] = follow(fit, x).free
    steps = round(8 * fit.fusion.thresholds.start_s)
    lasted = (
        lfilter(np.ones(steps), 1, SCORES[key] >= fit.fusion.thresholds.start, axis=0).max(axis=1) == steps
    )
    moving = np.flatnonzero(lasted)
    return moving[np.diff(moving, prepend=-np.inf) > 8 * fit.fusion.thresholds.pause_s]


@pytest.mark.parametrize("left", [True, False], ids=["left the fusion", "was not sound"])
def test_the_last_cue_s_evidence_does_not_outlast_a_gap_that_runs_into_the_next(left):
    fit = fitted(CLEAR)
    attempt, resting = CLEAR * np.array([-1, 0.4, 0]), np.zeros(3)
    state = fit.fusion.brain.at_start(3)
    for row, since_cue_s in [*[(resting, -1)] * 80, *((attempt, n / 8) for n in range(32))]:
        state, found = fit.fusion.brain.step(state, row, Moment(since_cue_s=since_cue_s))
    assert found.cued[1] > fit.fusion.cued.start
    for n in range(0 if left else 12):
        state, _ = fit.fusion.brain.step(state, resting, Moment(since_cue_s=n / 8, sound=False))
    _, found = fit.fusion.brain.step(state, resting, Moment(since_cue_s=1.5, resumed=left))
    assert found.cued[1] < fit.fusion.cued.start / 2


def test_what_was_gathered_before_a_gap_starts_nothing_in_free_use_and_the_probabilities_go_on():
    fit = fitted(CLEAR)
    attempt, state = CLEAR * np.array([-1, 0.4, 0]), fit.fusion.brain.at_start(3)
    for row in [np.zeros(3)] * 80 + [attempt] * 16:
        state, _ = fit.fusion.brain.step(state, row, Moment())
    unbroken, resumed = (
        fit.fusion.brain.step(state, attempt, Moment(resumed=gap))[1] for gap in (False, True)
    )
    assert resumed.free[1] < fit.fusion.thresholds.start < unbroken.free[1] and resumed.p == unbroken.p


def rest(minutes, seed=99):
    return evidence(np.zeros(480 * minutes, int), 0, seed)


def cued_shares(fit, attempts, size, **effects):
    """A cue for the first movement fills the second half of every 8 s, and is met by each of the `attempts`
    in turn. Gives for each the share in which that movement passed.
    """
    n_rounds = 150
    labels = np.tile(np.repeat([label for attempt in attempts for label in (0, attempt)], 32), n_rounds)
    since_s = np.tile(np.arange(-31, 33) / 8, len(labels) // 64)
    found = follow(fit, evidence(labels, size, 98, **effects), since_s)
    passes = (found.cued[:, 1] >= fit.fusion.cued.start) & (
        found.discrimination[:, 1] - found.discrimination[:, 2] >= MARGIN_Z
    )
    return passes.reshape(n_rounds, len(attempts), 64).any(axis=2).mean(axis=0)


def test_the_live_steps_give_what_the_fit_saw():
    trials = alternating()
    since_s = np.where(trials.label[trials.owner] > 0, trials.t - trials.onset[trials.owner] - 1e-9, -1)
    live = follow(fitted(MEDIOCRE), evidence(np.repeat(trials.label, 32), MEDIOCRE, 0), since_s)
    for name, values in vars(stacked(fitted(MEDIOCRE).detections)).items():
        np.testing.assert_allclose(getattr(live, name), values, atol=1e-12)


def test_only_the_most_likely_movement_can_start():
    scores = stacked(fitted(MEDIOCRE).detections)
    np.testing.assert_allclose(scores.p.sum(axis=1), 1)
    rows, columns = np.nonzero(scores.free > 0)
    assert len(rows) > 100 and (columns == scores.p[rows].argmax(axis=1)).all()


@pytest.mark.parametrize("budget", [0.1, 0.5, 2.0])
def test_an_hour_of_unbroken_rest_follows_the_budget_and_stays_under_the_bound(budget):
    """Steady Gaussian noise is a hard case: it gives up to three times the budget, and the bound says so."""
    fits = [fitted(MEDIOCRE, seed=seed, budget=budget) for seed in range(8)]
    rates = np.array([len(starts(fit, rest(60))) / 60 for fit in fits])
    bounds = np.array([fit.by_brain_per_min for fit in fits])
    assert budget / 2 < rates.mean() < 3.5 * budget
    assert (rates < bounds).all() and bounds.mean() < 4 * rates.mean()


@pytest.mark.parametrize("size", [2.5, 4.0])
def test_clearer_attempts_bring_no_more_false_starts(size):
    assert len(starts(fitted(size), rest(60))) <= len(starts(fitted(MEDIOCRE), rest(60)))


def test_a_short_calibration_raises_the_thresholds_and_the_bound():
    short, long = fitted(MEDIOCRE, n_trials=8), fitted(MEDIOCRE)
    assert (
        short.fusion.thresholds.start > long.fusion.thresholds.start
        and short.fusion.cued.start > long.fusion.cued.start
    )
    assert short.by_brain_per_min > 1 > fitted(CLEAR).by_brain_per_min


@pytest.mark.parametrize("size", [MEDIOCRE, CLEAR])
def test_drift_and_a_session_that_begins_elsewhere_add_no_starts(size):
    fit, x = fitted(size), rest(20)
    for shift in (np.linspace(0, 30, len(x)), 4.0, 40.0, -10.0):
        assert len(starts(fit, x + np.outer(shift, [-1, 0, 0]))) <= 1.5 * len(starts(fit, x)) + 1


def test_coming_back_from_a_deeper_rest_is_no_attempt():
    x = np.zeros((480, 3))
    x[80:320, 0] = 10
    assert not len(starts(fitted(MEDIOCRE), x))


def test_a_clear_attempt_is_held_for_ten_seconds_and_ends_within_one():
    fit = fitted(CLEAR)
    scores = follow(fit, evidence(np.repeat([0, 2, 0], 80), CLEAR, 1))
    moving = scores.free[:, 2] >= fit.fusion.thresholds.stop
    assert moving[92:160].all() and not moving[:80].any() and not moving[168:].any()
    assert (scores.p[92:160].argmax(axis=1) == 2).all()


def test_cues_assist_most_attempts_and_few_rests_as_the_fit_foretells():
    fit = fitted(MEDIOCRE)
    (assisted, crossed), (sham,) = cued_shares(fit, [1, 2], MEDIOCRE), cued_shares(fit, [0], 0)
    assert assisted > 0.7 and sham < 0.2 and crossed < 0.3
    expected = foretold(fit)
    assert astuple(expected) == pytest.approx((assisted, sham, crossed), abs=0.1)
    assert cued_shares(fitted(CLEAR), [0], 0) == [0]


def test_where_the_eeg_tells_the_movements_apart_a_cue_for_the_other_one_seldom_passes():
    """Though that other one is all that the patient ever attempts, so that the baseline leans its way."""
    assert cued_shares(fitted(MEDIOCRE, discrimination=1.5), [2], MEDIOCRE, discrimination=1.5) < [0.1]


@pytest.mark.parametrize("level", [-5.0, 0.0, 5.0])
@pytest.mark.parametrize("cue_at_s", [0, 20])
def test_a_cue_alone_moves_nothing_wherever_the_evidence_stands(level, cue_at_s):
    fit = fitted(MEDIOCRE)
    scores = follow(fit, np.tile([-level, 0, 0], (480, 1)), np.arange(480) / 8 - cue_at_s)
    assert scores.cued.max() < fit.fusion.cued.stop


def test_one_movement_is_enough():
    fit = fitted(CLEAR, n_classes=2)
    assert len(starts(fit, evidence(np.repeat([0, 1, 0, 1, 0], 40), CLEAR, 1, n_classes=2))) == 2


def test_a_decoder_that_always_says_the_same_never_starts():
    fit = fitted(0.0)
    trials = Trials.lay([Marker(4 * n, 4, CLASSES[n % 3]) for n in range(12)], np.arange(1, 385) / 8)
    stuck = fit_brain_detector(np.tile([-9.0, -9.0, 0.0], (384, 1)), trials, 0.5)
    assert foretold(stuck).assisted == 0 and np.isfinite([*vars(stacked(stuck.detections)).values()]).all()
    assert follow(stuck, rest(1)).free.max() < stuck.fusion.thresholds.start
    assert foretold(fit).assisted < 0.4


def test_the_eeg_agrees_with_most_attempts_and_seldom_with_rest():
    scores = follow(fitted(MEDIOCRE), evidence(np.tile(np.repeat([0, 1], 32), 100), MEDIOCRE, 1))
    agrees = scores.agreement[:, 1].reshape(100, 64) >= brain.AGREES
    assert agrees[:, 8:32].mean() < 0.2 and agrees[:, 32:48].any(axis=1).mean() > 0.75
