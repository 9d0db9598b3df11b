"""The projections and the standard features, against their definitions and other libraries."""

import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace as TheirTangentSpace
from scipy.linalg import subspace_angles

from rtbci.decoders.cca import CanonicalCorrelations
from rtbci.features.covariance import TangentSpace, symmetric_function
from rtbci.features.tensor import ModeProducts, RankOneProducts


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_projections_equal_their_definitions(random):
    x, bases = random.normal(size=(4, 5, 6, 7)), tuple(random.normal(size=(n, 3)) for n in (5, 6, 7))
    np.testing.assert_allclose(ModeProducts(bases)(x), np.einsum("ncft,ca,fb,td->nabd", x, *bases))
    np.testing.assert_allclose(RankOneProducts(bases)(x), np.einsum("ncft,cr,fr,tr->nr", x, *bases))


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


def test_the_joint_diagonaliser_equals_pyriemanns(random):
    from pyriemann.geometry.ajd import uwedge

    from rtbci.features.unmixing import joint_diagonaliser

    x = random.normal(size=(6, 6)) @ (random.uniform(1, 3, (9, 6, 1)) * random.normal(size=(9, 6, 200)))
    matrices = x @ x.swapaxes(1, 2)
    np.testing.assert_allclose(
        joint_diagonaliser(matrices, 30), uwedge(matrices, n_iter_max=30)[0], atol=1e-8
    )
