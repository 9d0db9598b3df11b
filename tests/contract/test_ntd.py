"""What `ntd` learns: the Tucker bases and the discriminant step."""

from dataclasses import replace

import numpy as np
import pytest

from rtbci import api
from rtbci.decoders.ntd import discriminant_bases, tucker_bases
from rtbci.features import tucker
from rtbci.features.training_set import TrainingSet
from rtbci.features.tucker import decompose, start_from
from tests.support.planted import likeness

SHAPE, RANKS = (8, 20, 8), (2, 3, 2)


def planted_windows(seed, n=150):
    """Windows from sparse random bases, which resemble no smooth start, with a fifth of noise."""
    random = np.random.default_rng(seed)
    bases = [
        np.eye(rank)[random.permutation(size) % rank] * random.uniform(0.3, 1, (size, 1))
        for size, rank in zip(SHAPE, RANKS, strict=True)
    ]
    x = np.einsum("nabc,ia,jb,kc->nijk", random.exponential(size=(n, *RANKS)) ** 2, *bases)
    return x + random.exponential(0.2 * x.mean(), x.shape), bases


def random_start(x, ranks):
    random, ranks = np.random.default_rng(9), (np.prod(ranks), *ranks)
    return random.random(ranks), [random.random(shape) for shape in zip(x.shape, ranks, strict=True)]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("start", [start_from, random_start])
def test_tucker_recovers_planted_bases_from_either_start(seed, start):
    x, planted = planted_windows(seed)
    fitted = decompose(x, start(x, RANKS))
    for found, wanted in zip(fitted.bases, planted, strict=True):
        assert found.min() >= 0 and likeness(found, wanted).min() > 0.98
    assert fitted.converged and 0.03 < fitted.relative_error < 0.15


def test_tucker_finds_other_bases_in_noise_and_fits_it_worse():
    x, planted = planted_windows(0)
    noise = np.random.default_rng(0).permutation(x.ravel()).reshape(x.shape)
    fitted = decompose(noise, start_from(noise, RANKS))
    assert all(likeness(*pair).mean() < 0.8 for pair in zip(fitted.bases, planted, strict=True))
    assert fitted.relative_error > 0.7


def test_a_decomposition_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(tucker, "MOST_SWEEPS", 4)
    x, _ = planted_windows(0)
    assert not decompose(x, random_start(x, RANKS)).converged


@pytest.mark.parametrize("mix_channels", [False, True])
def test_the_stage_names_the_modes_that_it_learned_and_rebuilds_the_classes(mix_channels):
    x, planted = planted_windows(2)
    y = np.arange(len(x)) % 2
    x[y == 1] *= 2
    stage = tucker_bases(x, y, RANKS, mix_channels)
    assert stage.learned == ("channel", "frequency", "time")[not mix_channels :]
    for found, wanted in zip(
        stage.bases, planted if mix_channels else [np.eye(8), *planted[1:]], strict=True
    ):
        assert likeness(found, wanted).min() > 0.97
    means = np.stack([x[y == c].mean(axis=0) for c in (0, 1)], axis=-1)
    rebuilt = np.einsum("abcn,ia,jb,kc->ijkn", stage.core, *stage.bases)
    assert stage.core.min() >= 0 and np.linalg.norm(rebuilt - means) < 0.15 * np.linalg.norm(means)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mix_channels", [False, True])
@pytest.mark.parametrize("shape", [(4, 1, 20, 8), (60, 3, 20, 8)])
@pytest.mark.parametrize("value", [0, 1])
def test_flat_or_very_few_windows_give_finite_bases(value, shape, mix_channels):
    stage = tucker_bases(np.full(shape, value, np.float32), np.arange(shape[0]) % 2, (8, 16, 4), mix_channels)
    assert all(own.size and np.isfinite(own).all() for own in (*stage.bases, stage.core))


@pytest.mark.parametrize("paper", [False, True])
def test_a_real_person_s_frequency_factors_are_their_own(recordings, paper):
    """Another run of theirs gives nearly the same ones, and white noise does not."""

    def seconds_of(source):
        raw = api.to_raw(source)
        x = 1e6 * raw.get_data()[:, : 120 * 160].reshape(32, 120, 160).swapaxes(0, 1)
        return x, raw.ch_names

    def fitted(x, channels):
        estimator = api.WindowClassifier("ntd", 160, channels, options={"ntd": {"paper": paper}})
        bases = estimator.fit(x, np.arange(len(x)) // 4 % 2).bases_
        assert bases.converged and len(bases.learned) == 2 + paper
        return bases.factors[1]

    runs = [seconds_of(recordings / "motor2" / "s57" / f"calibration-{n}.edf") for n in (1, 3)]
    first, second = (fitted(*run) for run in runs)
    noise = fitted(np.random.default_rng(0).normal(0, 20, runs[0][0].shape), runs[0][1])
    assert likeness(noise, first).mean() < min(0.95, likeness(second, first).mean())


def planted_cores(place):
    x, y = np.random.default_rng(0).normal(size=(600, 5, 4, 3)), np.arange(600) % 2
    x[y == 1, *place] += 5
    return TrainingSet(x, y, np.arange(600))


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("place", [(3, 1, 2), (0, 2, 1)])
def test_the_discriminant_step_keeps_the_factors_that_differ(place, rotate):
    bases = discriminant_bases(planted_cores(place), rotate)
    assert [(basis.shape[1], np.abs(basis[:, 0]).argmax()) for basis in bases] == [(1, at) for at in place]


@pytest.mark.parametrize("rotate", [False, True])
def test_the_discriminant_step_singles_out_no_factor_under_shuffled_labels(rotate):
    cores = planted_cores((3, 1, 2))
    shuffled = replace(cores, y=np.random.default_rng(1).permutation(cores.y))
    assert all(basis.shape[1] > 1 for basis in discriminant_bases(shuffled, rotate))
