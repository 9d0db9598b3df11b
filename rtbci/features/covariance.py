"""Band covariances and their tangent space (Barachant et al., "Multiclass brain-computer interface
classification by Riemannian geometry").
"""

from functools import cached_property

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.stage import Windows, stored
from rtbci.stream.signals import Kind


@stored("band-covariances")
class BandCovariances:
    """(n_windows, n_bands, n_channels, n_channels), of the window's part in each of `bands_hz` (n_bands, 2).

    A band is a set of sines and cosines, 1 Hz apart, under a taper that is nearly flat.
    """

    kind: Kind
    rate_hz: int
    bands_hz: Array

    @cached_property
    def _waves(self) -> list[Array]:
        t = np.arange(self.rate_hz) / self.rate_hz
        taper = np.sin(np.pi / 2 * np.minimum(1, np.minimum((t + t[1]) / 0.15, (1 - t) / 0.05))) ** 2
        phases = [2 * np.pi * np.outer(t, np.arange(low + 0.5, high)) for low, high in self.bands_hz]
        return [(np.c_[np.sin(p), np.cos(p)] * taper[:, None] / len(t)).astype(np.float32) for p in phases]

    def __call__(self, windows: Windows) -> Array:
        parts = [(windows[self.kind] @ waves).astype(float) for waves in self._waves]
        return np.stack([part @ part.swapaxes(1, 2) for part in parts], axis=1)


def symmetric_function(matrices: Array, function: np.ufunc) -> Array:
    """V f(L) V' for each symmetric positive definite V L V'."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(np.maximum(values, 1e-12))[..., None, :]) @ vectors.swapaxes(-1, -2)


@stored("tangent-space")
class TangentSpace:
    """The upper triangle of log(W C W' + shrinkage I) for each band, off-diagonal terms times sqrt(2).

    `whitening` (n_bands, n_sources, n_channels) takes the bands' mean covariances to the identity.
    """

    whitening: Array
    shrinkage: float

    @cached_property
    def _triangle(self) -> tuple[Array, Array, Array]:
        rows, columns = np.triu_indices(self.whitening.shape[1])
        return rows, columns, np.where(rows == columns, 1, np.sqrt(2))

    def __call__(self, covariances: Array) -> Array:
        rows, columns, weights = self._triangle
        white = self.whitening @ covariances @ self.whitening.swapaxes(1, 2)
        logs = symmetric_function(white + self.shrinkage * np.eye(white.shape[-1]), np.log)
        return (logs[..., rows, columns] * weights).reshape(len(logs), -1)
