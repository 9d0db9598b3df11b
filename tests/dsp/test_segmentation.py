from typing import get_args

import numpy as np
import pytest
from scipy.signal import lfilter

from rtbci.decoders.classic import FEATURES, AdaptiveFeatures, ClassicFeatures
from rtbci.decoders.settings import EmgFeature
from rtbci.dsp.segmentation import last_changes

STARTS = np.arange(0, 900, 50)


def resonance(hz, n_times, seed, n_windows=20):
    """Of variance 1, at 1 kHz."""
    poles = [1, -1.8 * np.cos(2 * np.pi * hz / 1000), 0.81]
    x = lfilter([1], poles, np.random.default_rng(seed).normal(size=(n_windows, 1, n_times + 100)))[..., 100:]
    return x / x.std()


def found(x, penalty=2.0):
    return STARTS[last_changes(np.ascontiguousarray(x), STARTS, 4, penalty)]


def test_a_steady_signal_is_one_segment():
    assert not found(resonance(80, 1000, 0, 200)).any()
    assert not found(np.stack([np.zeros(1000), np.ones(1000), np.sin(np.arange(1000))])[:, None]).any()


def test_a_change_of_spectrum_alone_is_found_in_one_channel_of_several():
    changing = np.concatenate([resonance(80, 600, 0), resonance(160, 400, 1)], axis=-1)
    assert (found(np.hstack([resonance(50, 1000, 2), changing, resonance(200, 1000, 3)])) == 600).all()


def test_the_newest_change_wins_over_a_greater_one():
    gain = np.repeat([1, 100, 30], [300, 450, 250])
    assert (found(resonance(80, 1000, 0) * gain) == 750).mean() > 0.9


def test_a_cut_is_made_just_when_least_squares_says_that_it_pays():
    x = (resonance(80, 1000, 0, 1) * np.repeat([1, 1.5], 500))[0, 0]

    def cost(t):
        past = x[t[:, None] - np.arange(1, 5)]
        return len(t) * np.log(np.linalg.lstsq(past, x[t])[1][0] / len(t))

    older, newer = np.arange(4, 500), np.arange(504, 1000)
    penalty = (cost(np.r_[older, newer]) - cost(older) - cost(newer)) / (5 * np.log(1000))
    cuts = [last_changes(x[None, None], np.array([0, 500]), 4, penalty * by)[0] for by in (0.999, 1.001)]
    assert cuts == [1, 0]


def adaptive(*names):
    segments = np.column_stack([STARTS, np.full(len(STARTS), 1000)])
    features = ClassicFeatures(names, segments, 1000, np.geomspace(20, 450, 7), 2.0, np.zeros((2, 1), int))
    return AdaptiveFeatures(features, 4, 2.0)


@pytest.mark.parametrize("name", get_args(EmgFeature))
def test_a_feature_does_not_depend_on_how_long_the_signal_has_been_steady(name):
    steady = 50 * resonance(120, 1000, 0, 60)
    begun = steady * np.repeat([0.01, 1], [700, 300])
    old, new = adaptive(name)(steady), adaptive(name)(begun)
    np.testing.assert_allclose(np.exp(np.median([old[:, -1], new[:, -1]], axis=1)), [1, 0.3])
    assert (abs(old.mean(axis=0) - new.mean(axis=0)) < 1.5 * new.std(axis=0))[:-1].all()


def test_each_window_gets_every_feature_whatever_is_beside_it():
    x = resonance(80, 1000, 0, 4) * (1 + 9 * (np.arange(1000) >= np.array([850, 0, 400, 850])[:, None, None]))
    stage = adaptive(*FEATURES)
    np.testing.assert_allclose(stage(x), np.vstack([stage(window[None]) for window in x]), atol=1e-9)
