"""The simulated patient's ongoing activity, which cues then modulate."""

from typing import NamedTuple

import numpy as np

from rtbci.common.arrays import Array
from rtbci_drivers.simulated.anatomy import N_BACKGROUND, PATCHES, Anatomy
from rtbci_drivers.simulated.settings import PatientSettings

BACKGROUND_UV, ALPHA_UV, BLINK_UV, SENSOR_UV, MUSCLE_FLOOR_UV = 11.0, 4.0, 150.0, 1.5, 4.0
LOOSE_MAINS_UV, LOOSE_NOISE_UV = 600.0, 40.0
BLINKS_PER_S, BLINK_S = 0.15, 0.3
CONDUCTION_S = 0.015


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


class Activity(NamedTuple):
    """Each is (n_times, n). All but `floor` have unit variance."""

    floor: Array  # microvolts at the electrodes, then at the muscles: all that no cue changes
    rhythms: Array  # mu, then beta, of each patch
    clench: Array  # the speed rhythm, the same a quarter cycle later, and the force rhythm
    descending: Array  # the beta drive in the cortex, and on its arrival at the muscles
    fresh: Array  # each muscle's interference pattern
    tired: Array


class Ongoing:
    """Hands out the activity in pieces of any length."""

    def __init__(self, settings: PatientSettings, anatomy: Anatomy, rng: np.random.Generator) -> None:
        self._settings, self._anatomy, self._rng = settings, anatomy, rng
        hz = np.arange(settings.rate_hz + 1) / 2

        def band(centre_hz: float, width_hz: float) -> Array:
            return np.exp(-(((hz - centre_hz) / width_hz) ** 2) / 2)

        def muscle(low_hz: float, high_hz: float) -> Array:
            return hz / np.sqrt(hz**2 + low_hz**2) / (hz**2 + high_hz**2)

        n_patches, n_muscles = len(PATCHES), settings.emg_channels
        speed, beta = band(13, 1), band(21, 4)
        groups = [
            [1 / np.sqrt(np.maximum(hz, 0.5) * (1 + (hz / 40) ** 2))] * N_BACKGROUND,
            [band(anatomy.mu_hz - 1, 0.8)] * len(anatomy.visual),
            [band(anatomy.mu_hz, 1.3)] * n_patches + [beta] * n_patches,
            [speed, -1j * speed, band(8, 1)],
            [beta, beta * np.exp(-2j * np.pi * hz * CONDUCTION_S)],
            [muscle(60, 130)] * n_muscles,
            [muscle(30, 70)] * n_muscles,
        ]
        self._edges = np.cumsum([len(group) for group in groups])
        roots = np.arange(self._edges[-1])
        roots[self._edges[2:4] + 1] -= 1  # the second clench and descending signals echo the first
        self._noise = ShapedNoise(np.array([row for group in groups for row in group]), roots, rng)
        phases = rng.uniform(0, 2 * np.pi, len(anatomy.loose))
        t = np.arange(settings.rate_hz)[:, None] / settings.rate_hz
        hum = np.sin(2 * np.pi * settings.mains_hz * t + phases)
        self._steady = anatomy.offset_uv + hum * np.where(anatomy.loose, LOOSE_MAINS_UV, anatomy.mains_uv)
        white_uv = np.repeat([SENSOR_UV, MUSCLE_FLOOR_UV], [settings.eeg_channels, n_muscles])
        self._white_uv = np.where(anatomy.loose, LOOSE_NOISE_UV, white_uv)
        self._second, self._used = self._next_second(), 0

    def take(self, at_most: int) -> Activity:
        """The next samples: at least one, and no further than the end of the present second."""
        if self._used == self._settings.rate_hz:
            self._second, self._used = self._next_second(), 0
        start, self._used = self._used, min(self._used + at_most, self._settings.rate_hz)
        return Activity(*(part[start : self._used] for part in self._second))

    def _next_second(self) -> Activity:
        anatomy, rng, n = self._anatomy, self._rng, self._settings.rate_hz
        background, alpha, *modulated = np.split(self._noise.second(), self._edges[:-1], axis=1)
        floor = self._steady + rng.standard_normal(self._steady.shape, np.float32) * self._white_uv
        eeg = floor[:, : self._settings.eeg_channels]
        eeg += BACKGROUND_UV * background @ anatomy.background + ALPHA_UV * alpha @ anatomy.visual
        if rng.random() < BLINKS_PER_S:
            lid = np.hanning(int(BLINK_S * n))
            start = rng.integers(n - len(lid))
            eeg[start : start + len(lid)] += BLINK_UV * rng.uniform(0.7, 1.3) * np.outer(lid, anatomy.eyes)
        return Activity(floor, *modulated)
