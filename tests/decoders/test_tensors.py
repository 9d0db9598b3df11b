"""The fitted bases and the standard features, against planted answers and other libraries."""

import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace as TheirTangentSpace
from scipy.linalg import subspace_angles
from scipy.signal import butter, sosfilt

from rtbci.decoders.cca import CanonicalCorrelations
from rtbci.decoders.rank_one import peel, serve_every_pair
from rtbci.features.covariance import TangentSpace, symmetric_function
from rtbci.features.tensor import ModeProducts, RankOneProducts
from rtbci.features.training_set import Task, TrainingSet
from rtbci.features.unmixing import fit_unmixing
from rtbci.stream.signals import StreamInfo
from tests.support.planted import likeness


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_peeling_recovers_planted_components_and_drops_repeats(random):
    planted = [np.linalg.qr(random.normal(size=(n, 3)))[0] for n in (10, 12, 8)]
    tensor = np.einsum("r,cr,fr,tr->cft", [9, 5, 3], *planted) + random.normal(0, 0.01, (10, 12, 8))
    for found, wanted in zip(zip(*peel(tensor, 3, 0.9), strict=True), planted, strict=True):
        assert likeness(np.array(found).T, wanted).min() > 0.99
    noise = random.normal(size=(3, 3, 2))
    assert len(peel(noise, 8, 0.3)) < len(peel(noise, 8, 1))


def test_projections_equal_their_definitions(random):
    x, bases = random.normal(size=(4, 5, 6, 7)), tuple(random.normal(size=(n, 3)) for n in (5, 6, 7))
    np.testing.assert_allclose(ModeProducts(bases)(x), np.einsum("ncft,ca,fb,td->nabd", x, *bases))
    np.testing.assert_allclose(RankOneProducts(bases)(x), np.einsum("ncft,cr,fr,tr->nr", x, *bases))


def test_unmixing_separates_sources_and_drops_the_eyes(random):
    channels, t = ("Fp1", "Fp2", "C3", "C4", "Oz"), np.arange(120 * 128) / 128
    blinks = 60 * np.exp(-(((t % 2.7 - 1) / 0.05) ** 2)) + 0.1 * random.laplace(size=len(t))
    bands = [butter(2, band, "band", fs=128, output="sos") for band in ((5, 12), (9, 18), (15, 25), (20, 40))]
    brain = np.array([sosfilt(sos, random.normal(0, 3, len(t))) for sos in bands])
    mixing = np.c_[[1, 1, 0.1, 0.1, 0], np.eye(5)[:, 1:] + random.uniform(0, 0.4, (5, 4))]
    x = mixing @ np.vstack([blinks, brain])
    windows, y = {"eeg": np.float32(x.reshape(5, 120, 128).swapaxes(0, 1))}, np.arange(120) % 2
    task = Task({"eeg": StreamInfo("eeg", 128, channels)}, ("rest", "up"))
    unmixing, _ = fit_unmixing(task, TrainingSet(windows, y, y))
    assert len(unmixing) == 4
    assert likeness((unmixing @ x).T, brain.T).min() > 0.95


def test_the_tangent_space_equals_pyriemanns(random):
    x = random.normal(size=(20, 4, 30))
    covariances = x @ x.swapaxes(1, 2)
    theirs = TheirTangentSpace().fit(covariances)
    whitening = np.linalg.inv(symmetric_function(theirs.reference_, np.sqrt))
    ours = TangentSpace(whitening[None], 0.0)(covariances[:, None])
    np.testing.assert_allclose(ours, theirs.transform(covariances), atol=1e-8)


def test_canonical_correlation_is_the_cosine_of_the_smallest_angle(random):
    spectrum = np.fft.rfft(random.normal(size=(4, 128)))
    spectrum[:, :8] = spectrum[:, 46:] = 0
    phase = 2 * np.pi * np.outer(np.arange(128) / 128, [13, 26])
    x = np.fft.irfft(spectrum) + 0.4 * np.sin(phase[:, 0] + 1)
    ours = CanonicalCorrelations(128, 45, np.array([[13.0, 1, 2, 8]]))({"eeg": x[None]})
    assert ours[0, 0] == pytest.approx(
        np.cos(subspace_angles(x.T, np.c_[np.sin(phase), np.cos(phase)]).min()), abs=1e-4
    )


def test_a_weak_class_keeps_a_feature_beside_a_strong_one():
    y = np.repeat([0, 1, 2], 200)
    x = np.random.default_rng(0).normal(size=(600, 6))
    x[y == 1, 0] += 100
    x[y == 2, 3] += 4
    assert serve_every_pair(x, y, np.array([0])).tolist() == [0, 3]


def test_the_joint_diagonaliser_equals_pyriemanns(random):
    from pyriemann.geometry.ajd import uwedge

    from rtbci.features.unmixing import joint_diagonaliser

    x = random.normal(size=(6, 6)) @ (random.uniform(1, 3, (9, 6, 1)) * random.normal(size=(9, 6, 200)))
    matrices = x @ x.swapaxes(1, 2)
    np.testing.assert_allclose(
        joint_diagonaliser(matrices, 30), uwedge(matrices, n_iter_max=30)[0], atol=1e-8
    )
