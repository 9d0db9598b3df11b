"""The spectra behind `riemann`."""

import numpy as np
import pytest

from rtbci.features.covariance import BandCovariances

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
