"""Endless Gaussian noise with chosen spectra, the same however it is cut."""

import numpy as np

from rtbci.common.arrays import Array


class ShapedNoise:
    """Unit-variance noise, one second at a time: two-second frames under sine windows, half overlapping.

    `spectra` is (n_signals, rate_hz + 1): the complex amplitude of each signal at every half hertz.
    Signals with the same entry in `roots` filter the same white noise, so they are coherent.
    """

    def __init__(self, spectra: Array, roots: Array, rng: np.random.Generator) -> None:
        self._n = n = spectra.shape[1] - 1
        shaped = spectra[:, 1:n]
        size = np.linalg.norm(shaped, axis=1, keepdims=True)
        self._spectra = (shaped * n / np.maximum(size, 1e-12)).astype(np.complex64)
        self._roots, self._rng = roots, rng
        self._window = np.sin(np.pi * (np.arange(2 * n) + 0.5) / (2 * n)).astype(np.float32)
        self._tail = self._frame()[:, n:]

    def second(self) -> Array:
        """The next second, (rate_hz, n_signals)."""
        frame = self._frame()
        whole, self._tail = self._tail + frame[:, : self._n], frame[:, self._n :]
        return whole.T

    def _frame(self) -> Array:
        white = self._rng.standard_normal((self._roots.max() + 1, 2 * (self._n - 1)), np.float32)
        spectrum = np.zeros((len(self._roots), self._n + 1), np.complex64)
        spectrum[:, 1:-1] = white.view(np.complex64)[self._roots] * self._spectra
        return np.fft.irfft(spectrum) * self._window
