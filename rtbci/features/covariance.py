"""Band covariances and their tangent space (Barachant et al., "Multiclass brain-computer interface
classification by Riemannian geometry").
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Annotated

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.features.ranges import RATE_HZ
from rtbci.features.stage import Windows, stored
from rtbci.stream.signals import Kind

_LEAST_EIGENVALUE = 1e-12


def tapered_waves(rate_hz: int, frequencies_hz: Array, recency: float) -> Array:
    """(n_times, 2 * n_frequencies): a second of sines, then cosines, under a taper that is nearly flat.

    With `recency`, the taper rises as that power of time, so that a change shows sooner.
    """
    t = np.arange(rate_hz) / rate_hz
    taper = np.sin(np.pi / 2 * np.minimum(1, np.minimum((t + t[1]) / 0.15, (1 - t) / 0.05))) ** 2
    phase = 2 * np.pi * np.outer(t, frequencies_hz)
    return np.c_[np.sin(phase), np.cos(phase)] * (taper * (t + t[1]) ** recency)[:, None] / len(t)


@stored("band-covariances")
class BandCovariances:
    """(n_windows, n_bands, n_channels, n_channels), of the window's part in each of `bands_hz` (n_bands, 2).

    A band is a set of `tapered_waves`, 1 Hz apart. Each is weighted by its frequency to the power `tilt`,
    lest the lowest drown the rest. `filters` (n_bands, n_sources, n_channels) put sources for the channels.
    """

    kind: Kind
    rate_hz: Annotated[int, RATE_HZ]
    bands_hz: Array
    recency: float = 0.0
    tilt: float = 0.0
    filters: Array | None = None

    @cached_property
    def _waves(self) -> list[Array]:
        bands = [np.arange(low + 0.5, high) for low, high in self.bands_hz]
        waves = [tapered_waves(self.rate_hz, hz, self.recency) * np.tile(hz, 2) ** self.tilt for hz in bands]
        return [own.astype(np.float32) for own in waves]

    @cached_property
    def _stacked(self) -> tuple[Array, Array]:
        """The filters, and the waves padded to one size, so that one product serves all bands."""
        most = max(own.shape[1] for own in self._waves)
        waves = [np.pad(own, ((0, 0), (0, most - own.shape[1]))) for own in self._waves]
        return np.asarray(self.filters, np.float32), np.stack(waves)

    def spectra(self, windows: Windows) -> list[Array]:
        """For each band, (n_windows, n_channels, n_waves)."""
        x = windows[self.kind]
        flat = x.reshape(-1, x.shape[2])
        return [(flat @ waves).reshape(*x.shape[:2], -1).astype(float) for waves in self._waves]

    def __call__(self, windows: Windows) -> Array:
        if self.filters is None:
            return np.stack([part @ part.swapaxes(1, 2) for part in self.spectra(windows)], axis=1)
        filters, waves = self._stacked
        sources = filters[:, None] @ windows[self.kind]  # (n_bands, n_windows, n_sources, n_times)
        flat = sources.reshape(len(sources), -1, sources.shape[3]) @ waves
        parts = flat.reshape(*sources.shape[:3], -1).swapaxes(0, 1).astype(float, order="C")
        return parts @ parts.swapaxes(2, 3)


def symmetric_function(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """V f(L) V' for each symmetric positive definite V L V'."""
    values, vectors = np.linalg.eigh(matrices)
    scaled = vectors * function(np.maximum(values, _LEAST_EIGENVALUE))[..., None, :]
    return scaled @ vectors.swapaxes(-1, -2)


@stored("tangent-space")
class TangentSpace:
    """The upper triangle of log(W C W' + shrinkage I) for each band, off-diagonal terms times sqrt(2).

    `whitening` (n_bands, n_sources, n_channels) takes the bands' mean covariances to the identity.
    """

    whitening: Array
    shrinkage: float

    @cached_property
    def _ridge(self) -> Array:
        return self.shrinkage * np.eye(self.whitening.shape[1])

    @cached_property
    def _whitens(self) -> bool:
        """Spatial filters before this stage may have done so already."""
        return not all(np.array_equal(own, np.eye(len(own))) for own in self.whitening)

    def __call__(self, covariances: Array) -> Array:
        if self._whitens:
            covariances = self.whitening @ covariances @ self.whitening.swapaxes(1, 2)
        values, vectors = np.linalg.eigh((covariances + self._ridge).reshape(-1, *self._ridge.shape))
        out = np.empty((len(values), len(self._ridge) * (len(self._ridge) + 1) // 2))
        _log_triangles(values, vectors, out)
        return out.reshape(len(covariances), -1)


@kernel
def _log_triangles(values: Array, vectors: Array, out: Array) -> None:
    n = values.shape[1]
    logs = np.empty(n)
    for m in range(len(values)):
        column = 0
        for k in range(n):
            logs[k] = math.log(max(values[m, k], _LEAST_EIGENVALUE))
        for i in range(n):
            for j in range(i, n):
                total = 0.0
                for k in range(n):
                    total += vectors[m, i, k] * logs[k] * vectors[m, j, k]
                out[m, column], column = total * (1.0 if i == j else math.sqrt(2)), column + 1
