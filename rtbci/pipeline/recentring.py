"""Re-centring the EEG as a visit goes on, without labels (after Zanini et al. 2018).

Electrodes dry and patients tire, so the EEG drifts away from what the decoders were fitted on. In each band,
a running mean R of its covariance is kept, in the coordinates in which the calibration's mean is the
identity. There each window is multiplied by R^(-1/2), which gives it the calibration's mean again.
"""

from functools import cache, cached_property
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.covariance import BandCovariances, symmetric_function
from rtbci.features.ranges import FINITE, RATE_HZ
from rtbci.features.stage import stored
from rtbci.pipeline.preprocessing import Montage
from rtbci.stream.signals import WINDOW_S

BANDS_HZ = ((7, 14), (14, 26), (26, 40))
"""What lies below the first or above the last is re-centred with that band."""

TIME_CONSTANT_S = 30.0
"""Several attempts and rests, so that the mean holds both and follows neither."""

LOUDEST = 3.0
"""An artefact counts as a window of this many times the running mean's power."""

_TILT = 0.7
_SHRINKAGE = 0.05  # so that a direction which has fallen silent is not amplified without end
_WORTH_TELLING = 2.0  # in power


def band_covariances(rate_hz: int) -> BandCovariances:
    return BandCovariances("eeg", rate_hz, np.array(BANDS_HZ, float), tilt=_TILT)


@cache
def _fourier_basis(n_times: int) -> Array:
    """Orthonormal columns: a constant, and then a cosine and a sine for each frequency in turn."""
    column = np.arange(n_times)
    phase = 2 * np.pi * np.outer(column / n_times, (column + 1) // 2)
    waves = np.where((column % 2 == 0) & (column > 0), np.sin(phase), np.cos(phase))
    return (waves / np.linalg.norm(waves, axis=0)).astype(np.float32)


class Centre(NamedTuple):
    """The running `mean`, its `inverse`, and the `matrices` to apply: (n_bands, n_channels, n_channels)."""

    mean: Array
    inverse: Array
    matrices: Array


@stored("eeg-recentring")
class Recentring:
    """`follow` takes windows that do not overlap, and `apply` takes all.

    Attributes
    ----------
    projection : (n_channels, n_channels). It comes first, and takes out any scalp muscle and eye movement
        that came with the calibration's cues.
    root : (n_bands, n_channels, n_channels), the square roots of the calibration's mean covariances.
    by_electrode : only the variances are kept, so each electrode gets a gain and none is mixed with another.
    """

    rate_hz: Annotated[int, RATE_HZ]
    projection: Annotated[Array, FINITE]
    root: Annotated[Array, FINITE]
    by_electrode: bool = False

    @cached_property
    def _whitening(self) -> Array:
        return np.linalg.pinv(self.root, hermitian=True) @ self.projection

    @cached_property
    def _covariances(self) -> BandCovariances:
        return band_covariances(self.rate_hz)

    def at_start(self) -> Centre:
        """As in the calibration."""
        return self._centre(np.tile(np.eye(len(self.projection)), (len(BANDS_HZ), 1, 1)))

    def follow(self, centre: Centre, windows: Array) -> Centre:
        """After these seconds, (n_seconds, n_channels, n_times)."""
        each = self._whitening @ self._covariances({"eeg": windows}) @ self._whitening.swapaxes(1, 2)
        power = np.einsum("bij,nbij->nb", centre.inverse, each)[..., None, None] / each.shape[-1]
        now = np.mean(each / np.maximum(1, power / LOUDEST), axis=0)
        if self.by_electrode:
            now *= np.eye(len(self.projection))
        return self._centre(centre.mean + (now - centre.mean) * len(windows) * WINDOW_S / TIME_CONSTANT_S)

    def _centre(self, mean: Array) -> Centre:
        shrunk = (1 - _SHRINKAGE) * mean + _SHRINKAGE * np.eye(mean.shape[1])
        inverse_root = symmetric_function(shrunk, lambda values: values**-0.5)
        matrices = self.root @ inverse_root @ self._whitening
        return Centre(mean, inverse_root @ inverse_root, matrices.astype(np.float32))

    def apply(self, centre: Centre, windows: Array) -> Array:
        """(n_windows, n_channels, n_times). In the Fourier basis, f Hz has the columns 2f - 1 and 2f."""
        basis, n_times = _fourier_basis(self.rate_hz), self.rate_hz
        parts = (windows.reshape(-1, n_times) @ basis).reshape(windows.shape)
        edges = [0, *(2 * low - 1 for low, _ in BANDS_HZ[1:]), n_times]
        for matrix, (first, stop) in zip(centre.matrices, pairwise(edges), strict=True):
            parts[..., first:stop] = matrix @ parts[..., first:stop]
        return (parts.reshape(-1, n_times) @ basis.T).reshape(windows.shape)

    @staticmethod
    def adaptation(centre: Centre) -> tuple[str, ...]:
        """In plain words, if the mean has moved far enough from the calibration's to be worth telling."""
        powers = np.einsum("bcc->b", centre.mean) / centre.mean.shape[1]
        if max(powers.max(), 1 / powers.min()) < _WORTH_TELLING:
            return ()
        return ("The EEG has drifted from its calibration, and is being re-centred.",)

    def fits(self, montage: Montage) -> bool:
        square = (len(montage.channels),) * 2
        shapes = self.projection.shape, self.root.shape
        return shapes == (square, (len(BANDS_HZ), *square)) and self.rate_hz == montage.rate_hz
