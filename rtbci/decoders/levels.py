"""`levels`: how loud each muscle is, measured so that a whine, hum or heartbeat does not count.

The muscle detector follows these levels, and the member of `auto` weighs them against each other.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Annotated

import numpy as np

from rtbci.classifiers import fit_classifier
from rtbci.common.arrays import Array
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.settings import TrainSettings
from rtbci.dsp.jit import kernel
from rtbci.features.ranges import RATE_HZ, SHARE, within
from rtbci.features.stage import Stage, Windows, stored
from rtbci.features.training_set import Task, TrainingSet

SPAN_S = 0.25
"""The newest part of the window. Less is noisy at 200 Hz, and more delays a stop."""

OUTLIER = 6.0
"""A muscle's own power at one frequency passes this many medians one time in sixty. More is interference."""

_RISE, _FALL = 0.3, 0.2  # of the taper, which keeps a whine within 30 Hz of its place
_TINY = 1e-12

_BAND_HZ = (20, 450)
_MAIN = 0.15  # of the muscle's peak: where it is weaker, other noise would soon outweigh it
_PASSED = 0.5  # of the power, by the filters, for a frequency to say how flat the source is
_FLATNESS_ERROR = 0.2  # the most, in one window, with which noise can still be told from muscle
_LOG_POWER_SD = 1.6  # of one frequency's power, given that neighbours are alike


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

    rate_hz: Annotated[int, RATE_HZ]
    shape: Annotated[Array, within(1e-12, 1)]
    main: Annotated[Array, SHARE]
    tilt: Annotated[Array, within(-10, 10)]

    @cached_property
    def _taper(self) -> Array:
        return taper(self.rate_hz)

    def measure(self, windows: Array) -> tuple[Array, Array]:
        """The level in microvolts and the flatness, each (n_windows, n_channels)."""
        spectra = np.fft.rfft(windows[..., -len(self._taper) :] * self._taper)
        out = np.zeros((2, *spectra.shape[:2]))
        _measure(spectra, self.shape, self.main, self.tilt, out)
        return out[0], out[1]

    def __call__(self, windows: Windows) -> Array:
        """The logarithms of the levels."""
        return np.log(self.measure(windows["emg"])[0])


@kernel
def _measure(spectra: Array, shape: Array, main: Array, tilt: Array, out: Array) -> None:
    ratios, own = np.empty(shape.shape[1]), np.empty(shape.shape[1])
    for i in range(spectra.shape[0]):
        for c in range(spectra.shape[1]):
            n = 0
            for k in range(len(ratios)):
                ratios[k] = own[n] = (spectra[i, c, k].real ** 2 + spectra[i, c, k].imag ** 2) / shape[c, k]
                n += main[c, k]
            ceiling, total, count = OUTLIER * _median(own, n), 0.0, 0
            for k in range(n):
                total, count = total + own[k] * (own[k] <= ceiling), count + (own[k] <= ceiling)
            power = total / max(1, count) + _TINY
            out[0, i, c] = math.sqrt(power)
            for k in range(len(ratios)):
                if tilt[c, k]:
                    out[1, i, c] += tilt[c, k] * math.log(
                        min(max(ratios[k] / power, OUTLIER**-2), OUTLIER**2)
                    )


@kernel
def _median(values: Array, n: int) -> float:
    """Of the first n, by counting. For so few that is as quick as numba's own, which compiles for seconds."""
    median = 0.0
    for k in range(n):
        below = 0
        for j in range(n):
            below += values[j] < values[k]
        if below <= n // 2:
            median = max(median, values[k])
    return median


def build(task: Task, settings: TrainSettings) -> Decoder:
    def fit(examples: TrainingSet) -> tuple[Stage, ...]:
        levels = fit_levels(examples.x["emg"][examples.y > 0])
        return levels, *fit_classifier(settings.classifier or "lda", replace(examples, x=levels(examples.x)))

    return Decoder("levels", ("emg",), (), fit)


def fit_levels(attempts: Array, response: Array | None = None) -> Levels:
    """The muscles' spectra, from windows (n_windows, n_channels, n_times) in which they work.

    Flatness needs the `response`, which is the filters' gain in power at each frequency.
    """
    rate_hz = attempts.shape[-1]
    hz = frequencies_hz(rate_hz)
    inside = (hz >= _BAND_HZ[0]) & (hz <= min(_BAND_HZ[1], 0.48 * rate_hz))
    spectra = power_spectra(attempts, taper(rate_hz)) * inside + 1e-30
    shape = (spectra / np.sqrt(spectra.sum(axis=-1, keepdims=True))).sum(axis=0)  # loud ones count for more
    shape = np.maximum(shape / shape.sum(axis=-1, keepdims=True), 1e-9)
    main = inside & (shape > _MAIN * np.percentile(shape[:, inside], 90, axis=1, keepdims=True))
    tilt = np.zeros_like(shape)
    if response is not None and (passed := inside & (response > _PASSED)).any():
        white = np.log(response[passed] / shape[:, passed])
        white -= white.mean(axis=1, keepdims=True)
        spread = np.sum(white**2, axis=1, keepdims=True) + 1e-30
        tilt[:, passed] = white / spread * (_LOG_POWER_SD / np.sqrt(spread) < _FLATNESS_ERROR)
    return Levels(rate_hz, shape, main, tilt)
