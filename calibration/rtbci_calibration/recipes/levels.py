"""`levels`: the member of `auto` that weighs each muscle's level against the others', as in calibration."""

from dataclasses import replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.levels import Levels, frequencies_hz, power_spectra, taper
from rtbci.features.stage import Stage
from rtbci_calibration.classifiers import fit_classifier
from rtbci_calibration.recipes.recipe import Examples, Recipe, Task
from rtbci_calibration.settings import TrainSettings

_BAND_HZ = (20, 450)
_MAIN = 0.15  # of the muscle's peak: where it is weaker, other noise would soon outweigh it
_PASSED = 0.5  # of the power, by the filters, for a frequency to say how flat the source is
_FLATNESS_ERROR = 0.2  # the most, in one window, with which noise can still be told from muscle
_LOG_POWER_SD = 1.6  # of one frequency's power, given that neighbours are alike


def recipe(task: Task, settings: TrainSettings) -> Recipe:
    def fit(examples: Examples) -> tuple[Stage, ...]:
        levels = fit_levels(examples.x["emg"][examples.y > 0])
        return levels, *fit_classifier(settings.classifier or "lda", replace(examples, x=levels(examples.x)))

    return Recipe("levels", ("emg",), (), fit)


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
