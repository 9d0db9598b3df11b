from typing import get_args

import numpy as np
import pytest
import pywt
from scipy import signal, stats

from rtbci.decoders.classic import FEATURES, ClassicFeatures, segments
from rtbci.decoders.settings import EegFeature, EmgFeature
from rtbci.dsp import spectral_features as spectral
from rtbci.dsp import time_features as temporal
from rtbci.features import spatial

X = np.array([1.0, -2, 3, 3, -1, 0.5, -0.5, 5])
NOISE = np.random.default_rng(0).normal(size=(2, 3, 128))
T = np.arange(1000) / 1000


def feature(name, *channels, rate_hz=1000.0, edges_hz=(20, 100, 450), threshold_uv=0.0):
    x = np.array([channels], float)
    stage = ClassicFeatures(
        (name,), np.array([[0, x.shape[-1]]]), rate_hz, np.array(edges_hz), threshold_uv,
        spatial.opposite_ends(len(channels)),
    )  # fmt: skip
    return stage(x)[0]


def tone(hz, amplitude=1.0):
    return amplitude * np.sin(2 * np.pi * hz * T)


@pytest.mark.parametrize(
    ("name", "worked_out"),
    [
        ("iemg", 16),
        ("mav", 2),
        ("mmav1", (0.5 * 1 + 2 + 3 + 3 + 1 + 0.5 + 0.5 * 0.5 + 0.5 * 5) / 8),
        ("mmav2", (0.5 * 1 + 2 + 3 + 3 + 1 + 0.5 + 0.5 * 0.5 + 0 * 5) / 8),
        ("ssi", 49.5),
        ("rms", (49.5 / 8) ** 0.5),
        ("var", 49.5 / 8 - (9 / 8) ** 2),
        ("deviation", ((49.5 - 81 / 8) / 7) ** 0.5),
        ("wl", 3 + 5 + 0 + 4 + 1.5 + 1 + 5.5),
        ("peak", 5),
    ],
)
def test_sizes_are_the_logarithms_of_their_definitions(name, worked_out):
    assert np.exp(feature(name, X)) == pytest.approx([worked_out], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "threshold_uv", "worked_out"),
    [
        ("zc", 0, [6]),
        ("zc", 1.5, [5]),
        ("ssc", 0, [4]),
        ("ssc", 4, [3]),
        ("wamp", 1.5, [4]),
        ("mean", 0, [9 / 8]),
        ("mavs", 0, [np.arcsinh(7 / 4 - 9 / 4)]),
        ("histogram", 0, [1, 2, 0, 2, 0, 0, 2, 0, 1]),
        ("skewness", 0, [stats.skew(X)]),
        ("kurtosis", 0, [stats.kurtosis(X)]),
    ],
)
def test_counts_and_shapes_match_their_definitions(name, threshold_uv, worked_out):
    assert feature(name, X, threshold_uv=threshold_uv) == pytest.approx(worked_out)


@pytest.mark.parametrize(
    ("name", "worked_out"),
    [
        ("mean-frequency", (50 * 16 + 200 * 9 + 300 * 4) / 29),
        ("median-frequency", 51),  # the Hann window leaves a sixth of the 50 Hz power one bin higher
        ("modified-mean-frequency", (50 * 4 + 200 * 3 + 300 * 2) / 9),
        ("modified-median-frequency", 199),
        ("frequency-ratio", np.log(16 / 13)),
        ("band-power", np.log([8, 6.5])),
        ("stft", np.log([8, 6.5] * 3)),
    ],
)
def test_spectral_features_of_three_tones(name, worked_out):
    found = feature(name, tone(50, 4) + tone(200, 3) + tone(300, 2))
    assert found == pytest.approx(np.atleast_1d(worked_out), rel=1e-4)


def test_the_density_integrates_to_the_power():
    density = np.exp(feature("psd", tone(250, 4), edges_hz=(0, 480)))
    assert density.argmax() == 12
    assert density.sum() * 20 == pytest.approx(8, rel=1e-3)


def test_stft_frames_come_in_the_order_of_time():
    early, middle, late = feature("stft", tone(50) * (T > 0.5))[::2]
    assert early < middle < late


@pytest.mark.parametrize("n", [127, 128])
def test_the_periodogram_equals_scipys(n):
    expected = signal.periodogram(NOISE[..., :n], 200, "hann", detrend=False)
    for found, wanted in zip(spectral.periodogram(NOISE[..., :n], 200), expected, strict=True):
        np.testing.assert_allclose(found, wanted)


def test_wavelet_energies_equal_pywavelets():
    x = NOISE[0, 0]
    levels = pywt.wavedec(x, "db4", "periodization", level=4)
    leaves = pywt.WaveletPacket(x, "db4", "periodization").get_level(3)
    np.testing.assert_allclose(np.exp(feature("wavelet", x)), [(c**2).sum() for c in levels], atol=1e-5)
    np.testing.assert_allclose(
        np.exp(feature("wavelet-packet", x)), [(n.data**2).sum() for n in leaves], atol=1e-5
    )


def test_asymmetry_compares_band_powers():
    assert feature("asymmetry", tone(50, 2) + tone(200), tone(50) + tone(200, 3)) == pytest.approx(
        [0.6, -0.8]
    )


def test_cross_correlation_finds_a_delay():
    x = NOISE.ravel()
    at_zero, greatest, lag = feature("cross-correlation", x[:-5], x[5:])
    assert at_zero == pytest.approx(np.corrcoef(x[:-5], x[5:])[0, 1])
    assert (greatest, lag) == (pytest.approx(1, abs=0.02), 5)


def test_every_name_in_the_settings_is_a_feature():
    assert {*get_args(EmgFeature), *get_args(EegFeature)} == set(FEATURES)


@pytest.mark.parametrize("n", [16, 19])
@pytest.mark.parametrize("size", [0, 1e-40, 1e38])
def test_every_feature_is_finite_on_short_flat_and_extreme_segments(n, size):
    for name in FEATURES:
        assert np.isfinite(feature(name, size * NOISE[0, 0, :n], np.full(n, size))).all(), name


def test_features_act_on_each_row_of_a_batch_alone():
    for function in (temporal.autoregression, temporal.histogram, spectral.wavelet_packet_energies):
        np.testing.assert_allclose(function(NOISE)[1, 2], function(NOISE[1, 2]))


def test_segments_are_disjoint_or_overlap_as_asked():
    assert segments(1000, (0.4,), 4, 0).tolist() == [[200, 600], [600, 1000]]
    assert segments(1000, (0.4, 1), 3, 0.75).tolist() == [[0, 1000], [400, 800], [500, 900], [600, 1000]]


class TestSpatial:
    CROSS = ("C3", "FC3", "CP3", "C1", "C5", "C4", "Oz")

    def test_the_laplacian_subtracts_the_surround(self):
        matrix = spatial.laplacian(self.CROSS)
        np.testing.assert_allclose(matrix[0], [1, -0.25, -0.25, -0.25, -0.25, 0, 0], atol=0.03)
        np.testing.assert_allclose(matrix.sum(axis=1), 0, atol=1e-12)

    def test_bipolar_pairs_neighbours_once_and_leaves_a_stranger_alone(self):
        assert spatial.bipolar(("C3", "O1", "C1", "Oz", "ear")).tolist() == [
            [1, 0, -1, 0, 0], [0, 1, 0, -1, 0], [0, 0, 0, 0, 1],
        ]  # fmt: skip

    def test_the_common_average_removes_what_all_share(self):
        np.testing.assert_allclose(spatial.common_average(3) @ [11, 12, 13], [-1, 0, 1], atol=1e-12)

    def test_mirror_pairs_cross_the_midline(self):
        assert spatial.mirror_pairs(("C3", "Cz", "P4", "C4", "P3"), np.eye(5)).tolist() == [[0, 4], [3, 2]]

    @pytest.mark.parametrize(
        ("channels", "expected"),
        [
            (("Oz", "EEG C4-Ref", "cz.", "C3"), [3, 2, 1]),
            (("O1", "FC4", "Fp1", "CP3", "FCz", "Pz"), [3, 4, 1]),
            (("C4", "Oz"), [1, 0]),
            (tuple("abcdefghi"), [1, 4, 7]),
        ],
    )
    def test_missing_electrodes_fall_back_on_the_nearest(self, channels, expected):
        found = spatial.nearest(("C3", "Cz", "C4"), channels)
        assert found == expected
