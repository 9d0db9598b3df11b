import math
from unittest import mock

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d
from scipy.signal import argrelmax, find_peaks, hilbert

from rtbci.dsp.entropy import multiscale_entropy, sample_entropy
from rtbci.dsp.extrema import PADDING, mark_extrema
from rtbci.dsp.hilbert import analytic_signal
from rtbci.dsp.lmd import lmd
from rtbci.dsp.memd import direction_vectors, memd

with mock.patch("numba.config.DISABLE_JIT", True):  # or its import compiles for seconds, in every process
    import antropy
antropy.entropy._numba_sampen = numba.njit(antropy.entropy._numba_sampen)  # compiles when first called

VALUES = st.floats(-1e6, 1e6, width=32) | st.sampled_from([0.0, 1.0, -1.0])


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def tone(hz, n=512, rate_hz=256, phase=0.0):
    return np.sin(2 * np.pi * hz * np.arange(n) / rate_hz + phase)


AWKWARD = {
    "flat": np.full(1000, 3.0),
    "step": np.repeat([0.0, 1e5], 500),
    "spike": np.eye(1000)[500] * 1e6,
    "alternating": np.resize([1.0, -1.0], 1000),
    "square": np.resize(np.repeat([1.0, -1.0], 37), 1000),
    "clipped": np.clip(5 * tone(9, 1000) + noise(1000), -1, 1),
    "half flat": noise(1000) * (np.arange(1000) > 500),
    "burst": noise(1000) * np.where(abs(np.arange(1000) - 500) < 50, 1e4, 1e-3),
    "huge": noise(1000) * 1e37,
    "tiny": noise(1000) * 1e-40,
}


def plain_sift(x, directions):
    """One sift, with each envelope evaluated by scipy."""
    last, envelopes = x.shape[1] - 1, []
    for projection in [*(directions @ x), *(-directions @ x)]:
        peaks = list(argrelmax(projection)[0])
        ends = [end for end, peak in ((0, peaks[0]), (last, peaks[-1])) if projection[end] > projection[peak]]
        knots = (
            {t: t for t in peaks + ends} | {-t: t for t in peaks[:2]} | {2 * last - t: t for t in peaks[-2:]}
        )
        times = sorted(knots)
        spline = CubicSpline(times, x[:, [knots[t] for t in times]], axis=1, bc_type="natural")
        envelopes.append(spline(np.arange(last + 1)))
    return x - np.mean(envelopes, axis=0)


class TestMemd:
    @pytest.mark.parametrize("shape", [(1, 100), (2, 129), (3, 128), (8, 257), (3, 5000)])
    def test_equals_sifting_with_scipys_splines(self, shape):
        x = noise(*shape)
        directions, rest = direction_vectors(len(x), 8), x
        for mode in memd(x, directions=8, sifts=2, modes=2)[:2]:
            np.testing.assert_allclose(mode, plain_sift(plain_sift(rest, directions), directions), atol=1e-7)
            rest = rest - mode

    def test_a_shared_tone_lies_in_the_same_mode_of_each_channel(self):
        # Alone, the second channel would have 12 Hz as its first mode and the others as their second.
        shared = np.array([tone(12), tone(12, phase=1), 0.7 * tone(12, phase=2)])
        x = shared + np.array([tone(45), tone(3), tone(45, phase=1) + tone(3)])
        error = ((memd(x) - shared)[..., 50:-50] ** 2).mean(axis=-1) / (shared**2).mean(axis=-1)
        assert error.argmin(axis=0).tolist() == [1, 1, 1]
        assert error[1].max() < 0.05

    @given(arrays(float, st.tuples(st.integers(1, 4), st.integers(4, 140)), elements=VALUES, fill=VALUES))
    def test_modes_sum_back_to_any_signal(self, x):
        np.testing.assert_allclose(memd(x).sum(axis=0), x, atol=1e-6)

    def test_noise_is_split_into_ever_slower_modes_and_a_small_residue(self):
        x = noise(3, 1000)
        modes = memd(x)
        crossings = (np.diff(np.sign(modes[:6])) != 0).sum(axis=(1, 2))
        assert (crossings[1:] < 0.8 * crossings[:-1]).all()
        assert modes[-1].std() < 0.1

    @pytest.mark.parametrize("name", AWKWARD)
    def test_modes_of_an_awkward_signal_stay_near_its_size(self, name):
        x = np.array([AWKWARD[name], AWKWARD[name][::-1], np.zeros(1000)])
        assert np.abs(memd(x)).max() <= 100 * np.abs(x).max()

    @pytest.mark.parametrize("n_channels", [2, 3, 8])
    def test_directions_cover_every_axis_evenly(self, n_channels):
        directions = direction_vectors(n_channels, 64)
        np.testing.assert_allclose(np.linalg.norm(directions, axis=1), 1)
        np.testing.assert_allclose(directions.T @ directions / 64, np.eye(n_channels) / n_channels, atol=0.05)


@given(arrays(float, st.integers(1, 200), elements=st.sampled_from([0.0, 1.0, 2.0])))
def test_extrema_are_where_the_heading_turns_however_long_the_flats(x):
    marks = np.zeros((2, len(x) // 64 + 1), np.uint64)
    count = mark_extrema(np.r_[x, noise(PADDING)], len(x), marks)
    peaks = [find_peaks(sign * x, plateau_size=1)[1]["right_edges"].tolist() for sign in (1, -1)]
    assert [[t for t in range(len(x)) if int(own[t // 64]) >> t % 64 & 1] for own in marks] == peaks
    assert count == sum(map(len, peaks))


def plain_demodulation(x):
    """One round, with scipy's moving averages."""
    turns = np.r_[0, np.flatnonzero(np.diff(np.sign(np.diff(x)))) + 1, len(x) - 1]
    means, longest = (x[turns[:-1]] + x[turns[1:]]) / 2, np.diff(turns).max()
    local, half = np.r_[means.repeat(np.diff(turns)), means[-1]], max(1, longest // 6)
    local[turns[1:-1]] = (means[:-1] + means[1:]) / 2
    for _ in range(max(1, (longest + 2 * half - 3) // (2 * half))):
        for origin in (-(half % 2), 0):
            local = uniform_filter1d(local, half + 1, mode="nearest", origin=origin)
    return x - local


class TestLmd:
    @pytest.mark.parametrize("hz", [100, 14, 9, 6, 2])
    def test_one_round_equals_plain_smoothing(self, hz):
        x = tone(hz, 333, phase=1) + 0.3 * tone(0.43 * hz, 333)
        np.testing.assert_allclose(lmd(x, 1, 1)[0], plain_demodulation(x), atol=1e-10)

    def test_recovers_a_known_am_fm_signal_from_over_a_slow_wave(self):
        t = np.arange(2000) / 1000
        envelope, phase = (
            1 + 0.4 * np.cos(2 * np.pi * 2 * t),
            2 * np.pi * 50 * t + 3 * np.sin(2 * np.pi * 3 * t),
        )
        wave, slow = envelope * np.cos(phase), np.sin(2 * np.pi * 5 * t)
        first, second = lmd(wave + slow)[:2]
        inner, z = slice(150, -150), analytic_signal(first)
        np.testing.assert_allclose(first[inner], wave[inner], atol=0.1)
        assert np.sqrt(np.mean((np.abs(z) - envelope)[inner] ** 2)) < 0.04
        assert np.abs(np.angle(z * np.exp(-1j * phase))[inner]).max() < 0.15
        assert np.corrcoef(second[inner], slow[inner])[0, 1] > 0.98

    @given(arrays(float, st.integers(4, 200), elements=VALUES, fill=VALUES))
    def test_functions_sum_back_to_any_signal(self, x):
        np.testing.assert_allclose(lmd(x).sum(axis=0), x, atol=1e-6)

    @pytest.mark.parametrize("iterations", [4, 1000])
    @pytest.mark.parametrize("name", AWKWARD)
    def test_functions_of_an_awkward_signal_stay_near_its_size(self, name, iterations):
        assert np.abs(lmd(AWKWARD[name], iterations=iterations)).max() <= 10 * np.abs(AWKWARD[name]).max()

    def test_a_ramp_is_all_residue(self):
        np.testing.assert_array_equal(lmd(np.arange(50)), [np.arange(50)])


class TestSampleEntropy:
    @pytest.mark.parametrize("order", [1, 2, 3, 5])
    @pytest.mark.parametrize("n", [61, 62, 63, 64, 65, 66, 126, 127, 249, 250, 251, 1000])
    def test_equals_antropys(self, n, order):
        x = tone(20, n) + 0.08 * noise(n, seed=n)
        assert sample_entropy(x, order) == pytest.approx(antropy.sample_entropy(x, order), abs=1e-12)

    @given(
        arrays(np.int64, st.integers(4, 200), elements=st.integers(-3, 3)), st.sampled_from([0.5, 1.0, 2.0])
    )
    def test_equals_antropys_with_ties_and_is_finite_where_that_is_not(self, x, tolerance):
        found, expected = (
            sample_entropy(x, tolerance=tolerance),
            antropy.sample_entropy(x, tolerance=tolerance),
        )
        bound = math.log(math.comb(len(x) - 2, 2))
        assert found == pytest.approx(expected if math.isfinite(expected) else bound)

    def test_scales_are_entropies_of_means_with_the_first_tolerance(self):
        x = noise(1001)
        means = [x[len(x) % scale :].reshape(-1, scale).mean(axis=1) for scale in range(1, 6)]
        expected = [antropy.sample_entropy(coarse, tolerance=0.2 * x.std()) for coarse in means]
        np.testing.assert_allclose(multiscale_entropy(x, 5), expected)

    @pytest.mark.parametrize("name", ["spike", "clipped", "half flat", "burst"])
    def test_equals_antropys_when_most_values_are_crowded_together(self, name):
        x = AWKWARD[name] + 1e-3 * noise(1000, seed=1)
        assert sample_entropy(x, tolerance=1e-3) == pytest.approx(antropy.sample_entropy(x, tolerance=1e-3))

    def test_is_zero_for_a_flat_signal(self):
        assert multiscale_entropy(np.full(100, 0.1)).tolist() == [0] * 5


@pytest.mark.parametrize("n", [2, 127, 128])
def test_the_analytic_signal_equals_scipys(n):
    np.testing.assert_allclose(analytic_signal(noise(2, 3, n)), hilbert(noise(2, 3, n)), atol=1e-12)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: memd(noise(100)), "n_channels, n_times"),
        (lambda: memd(noise(100, 5)), "last axis"),
        (lambda: memd(np.zeros((2, 600_000))), "Split it"),
        (lambda: memd(noise(3, 100), sifts=0), "sifts"),
        (lambda: lmd([1, 2, np.nan, 4, 5]), "finite"),
        (lambda: lmd([]), "shape"),
        (lambda: lmd(noise(9), functions=2.5), "functions"),
        (lambda: sample_entropy([1, 2, 3]), "needs 4"),
        (lambda: sample_entropy(noise(9), tolerance=-1), "tolerance"),
        (lambda: multiscale_entropy(noise(30), scales=10), "needs 40"),
        (lambda: analytic_signal(noise(9) + 1j), "real"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
