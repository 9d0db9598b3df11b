"""`flicker`: the power at each flicker rate and harmonic, through spatial filters fitted to this person.

`cca` looks for the best mixture of electrodes anew in each window, where a second of noise can offer one.
Here the mixtures are those in which looking at that light raised the power most in calibration.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from rtbci.common.arrays import Array
from rtbci.features.flicker import FlickerPowers
from rtbci.features.stage import Stage
from rtbci_calibration.classifiers import fit_classifier
from rtbci_calibration.recipes import cca
from rtbci_calibration.recipes.recipe import Examples, Recipe, Task
from rtbci_calibration.recipes.riemann import RECENCY, plain_logistic
from rtbci_calibration.settings import TrainSettings

_OFFSETS_HZ = (0, -3, -2, -1.5, 1.5, 2, 3)  # the line, and the noise beside it
_HARMONICS = (1, 2, 3)
_FILTERS = 3  # a response travels, so one pattern does not hold it all
_PENALTY = 0.1


def suits(task: Task) -> bool:
    return bool(cca.rates_hz(task))


def recipe(task: Task, settings: TrainSettings) -> Recipe:
    stream = task.streams["eeg"]
    lines = [(hz, h * hz) for hz in cca.rates_hz(task) for h in _HARMONICS if h * hz < cca.HIGHEST_HZ]
    looks = np.array([[hz in Task({}, (name,)).flicker_hz for name in task.classes] for hz, _ in lines])
    picks = np.eye(len(stream.channels))[cca.hindmost(task)]
    frequencies_hz = np.add.outer([line for _, line in lines], _OFFSETS_HZ)
    electrodes = FlickerPowers(int(stream.rate_hz), frequencies_hz, RECENCY, np.stack([picks] * len(lines)))

    def fit(examples: Examples) -> tuple[Stage, ...]:
        spectra = electrodes.spectra(examples.x).swapaxes(0, 1)
        filters = [_filters(own, looking[examples.y]) for own, looking in zip(spectra, looks, strict=True)]
        powers = replace(electrodes, filters=np.stack(filters) @ picks)
        features = replace(examples, x=powers(examples.x))
        if settings.classifier:
            return powers, *fit_classifier(settings.classifier, features)
        return powers, *plain_logistic(features, _PENALTY)

    return Recipe("flicker", ("eeg",), (), fit)


def _filters(spectra: Array, looking: Array) -> Array:
    """From one line's (n_windows, n_channels, 2, n_frequencies), the mixtures with most response for their
    noise. Each counts by the share of its power that is response, and together their noise is usually 1/2.
    """
    level = spectra / np.sqrt(np.mean(spectra**2, axis=(1, 2, 3), keepdims=True) + 1e-30)
    response = _covariance(level[looking, ..., :1])
    noise = _covariance(level[looking, ..., 1:]) + _covariance(level[~looking, ..., :1])
    ratios, mixtures = eigh(2 * response, noise + 1e-4 * np.eye(len(noise)))
    filters = (mixtures * np.sqrt(1 - 1 / ratios.clip(1.001))).T[-_FILTERS:]
    beside = np.einsum("kc,ncpf->nkpf", filters, spectra[..., 1:]) ** 2
    return filters / np.sqrt(2 * np.median(beside.sum(axis=(1, 2)).mean(axis=1)) + 1e-30)


def _covariance(spectra: Array) -> Array:
    flat = spectra.swapaxes(0, 1).reshape(spectra.shape[1], -1)
    return flat @ flat.T / flat.shape[1]
