"""How loud each muscle is now, measured so that a whine, hum or heartbeat does not count."""

from functools import cached_property

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.stage import Windows, stored

SPAN_S = 0.25
"""The newest part of the window. Less is noisy at 200 Hz, and more delays a stop."""

OUTLIER = 6.0
"""A muscle's own power at one frequency passes this many medians one time in sixty. More is interference."""

_RISE, _FALL = 0.3, 0.2  # of the taper, which keeps a whine within 30 Hz of its place
_TINY = 1e-12


def frequencies_hz(rate_hz: int) -> Array:
    return np.fft.rfftfreq(round(SPAN_S * rate_hz), 1 / rate_hz)


def taper(rate_hz: int) -> Array:
    """Scaled so that the squared spectrum sums to the signal's power."""
    n = round(SPAN_S * rate_hz)
    u = (np.arange(n) + 0.5) / n
    weights = np.sin(np.pi / 2 * np.minimum(1, np.minimum(u / _RISE, (1 - u) / _FALL))) ** 2
    return weights * np.sqrt(2 / (n * weights @ weights))


def power_spectra(windows: Array, taper: Array) -> Array:
    """(n_windows, n_channels, n_times) to (n_windows, n_channels, n_frequencies), in squared microvolts."""
    spectra = np.fft.rfft(windows[..., -len(taper) :] * taper)
    return spectra.real**2 + spectra.imag**2


@stored("levels")
class Levels:
    """Holds each lead's spectrum against the `shape` of its muscle, which sums to 1.

    The level is the RMS of that shape, as fitted at the frequencies `main` without their outliers.
    `tilt` regresses the rest onto flatness, which is 0 for the muscle and 1 for white noise. It is zero
    for a lead whose muscle looks too much like noise to tell. Each is (n_channels, n_frequencies).
    """

    rate_hz: int
    shape: Array
    main: Array
    tilt: Array

    @cached_property
    def _taper(self) -> Array:
        return taper(self.rate_hz)

    @cached_property
    def _middle(self) -> tuple[Array, Array]:
        return np.arange(len(self.main)), self.main.sum(axis=1) // 2

    def measure(self, windows: Array) -> tuple[Array, Array]:
        """The level in microvolts and the flatness, each (n_windows, n_channels)."""
        ratios = power_spectra(windows, self._taper) / self.shape
        main = np.where(self.main, ratios, np.inf)
        kept = main <= OUTLIER * np.sort(main)[:, *self._middle, None]
        power = np.sum(ratios, axis=-1, where=kept) / kept.sum(axis=-1).clip(1) + _TINY
        apart = np.log((ratios / power[..., None]).clip(OUTLIER**-2, OUTLIER**2))
        return np.sqrt(power), np.sum(apart * self.tilt, axis=-1)

    def __call__(self, windows: Windows) -> Array:
        """The logarithms of the levels."""
        return np.log(self.measure(windows["emg"])[0])
