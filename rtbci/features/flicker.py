"""The EEG's response to flickering lights: its power through fitted spatial filters, and its canonical
correlations (Lin et al., "Frequency recognition based on canonical correlation analysis for SSVEP-based
BCIs") in a bank of bands.
"""

from functools import cached_property

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.covariance import tapered_waves
from rtbci.features.stage import Windows, stored


@stored("flicker-powers")
class FlickerPowers:
    """(n_windows, 2 * n_lines): log(1 + power) at each spectral line, and then beside each.

    A row of `frequencies_hz` is a line and its neighbours. Each line has its own spatial `filters`
    (n_lines, n_filters, n_channels), whose powers add up.
    """

    rate_hz: int
    frequencies_hz: Array
    recency: float
    filters: Array

    @cached_property
    def _waves(self) -> Array:
        return np.stack([tapered_waves(self.rate_hz, hz, self.recency) for hz in self.frequencies_hz])

    def spectra(self, windows: Windows) -> Array:
        """(n_windows, n_lines, n_filters, 2, n_frequencies): the parts in sine and cosine."""
        parts = self.filters @ windows["eeg"][:, None] @ self._waves
        return parts.reshape(*parts.shape[:3], 2, -1)

    def __call__(self, windows: Windows) -> Array:
        power = (self.spectra(windows) ** 2).sum(axis=(2, 3))
        return np.log1p(np.c_[power[..., 0], power[..., 1:].mean(axis=2)])


@stored("canonical-correlations")
class CanonicalCorrelations:
    """The largest correlation between any mixture of the EEG and each reference.

    A row of `references` is a rate, its first and last harmonic, and the lower edge of the band,
    below which the EEG is left out. All is computed on the window's Fourier coefficients.
    """

    rate_hz: int
    highest_hz: float
    references: Array

    @cached_property
    def _bands(self) -> list[tuple[Array, Array]]:
        t, bands = np.arange(self.rate_hz) / self.rate_hz, []
        for low_hz in np.unique(self.references[:, 3]):
            basis = _waves(t, np.arange(low_hz, self.highest_hz + 1)) * np.sqrt(2 / len(t))
            own = self.references[self.references[:, 3] == low_hz]
            waves = [basis.T @ _waves(t, hz * np.arange(first, last + 1)) for hz, first, last, _ in own]
            padded = np.zeros((len(own), basis.shape[1], max(w.shape[1] for w in waves)))
            for row, wave in zip(padded, waves, strict=True):
                row[:, : wave.shape[1]] = np.linalg.qr(wave)[0]
            bands.append((basis, padded))
        return bands

    def __call__(self, windows: Windows) -> Array:
        found = []
        for basis, references in self._bands:
            x = windows["eeg"] @ basis
            gram = x @ x.swapaxes(1, 2)
            ridge = 1e-6 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-12
            white = np.linalg.solve(np.linalg.cholesky(gram + ridge * np.eye(x.shape[1])), x)
            overlap = white[:, None] @ references
            found.append(np.sqrt(np.linalg.eigvalsh(overlap.swapaxes(2, 3) @ overlap)[..., -1].clip(0)))
        return np.concatenate(found, axis=1)


def _waves(t: Array, frequencies_hz: Array) -> Array:
    phase = 2 * np.pi * np.outer(t, frequencies_hz)
    return np.c_[np.sin(phase), np.cos(phase)]
