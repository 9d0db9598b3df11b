"""`flicker`: the power at each flicker rate and harmonic, through spatial filters fitted to this person.

`cca` looks for the best mixture of electrodes anew in each window, where a second of noise can offer one.
Here the mixtures are those in which looking at that light raised the power most in calibration.
"""

from dataclasses import replace
from functools import cached_property
from typing import Annotated

import numpy as np

from rtbci.classifiers import fit_classifier
from rtbci.common.arrays import Array
from rtbci.decoders import cca
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.riemann import RECENCY, plain_logistic
from rtbci.decoders.settings import TrainSettings
from rtbci.features.covariance import tapered_waves
from rtbci.features.ranges import RATE_HZ
from rtbci.features.stage import Stage, Windows, stored
from rtbci.features.training_set import Task, TrainingSet

_OFFSETS_HZ = (0, -3, -2, -1.5, 1.5, 2, 3)  # the line, and the noise beside it
_HARMONICS = (1, 2, 3)
_FILTERS = 3  # a response travels, so one pattern does not hold it all
_PENALTY = 0.1


@stored("flicker-powers")
class FlickerPowers:
    """(n_windows, 2 * n_lines): log(1 + power) at each spectral line, and then beside each.

    A row of `frequencies_hz` is a line and its neighbours. Each line has its own spatial `filters`
    (n_lines, n_filters, n_channels), whose powers add up.
    """

    rate_hz: Annotated[int, RATE_HZ]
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


suits = cca.suits


def build(task: Task, settings: TrainSettings) -> Decoder:
    stream = task.streams["eeg"]
    lines = [(hz, h * hz) for hz in cca.rates_hz(task) for h in _HARMONICS if h * hz < cca.HIGHEST_HZ]
    looks = np.array([[hz in Task({}, (name,)).flicker_hz for name in task.classes] for hz, _ in lines])
    picks = np.eye(len(stream.channels))[cca.hindmost(task)]
    frequencies_hz = np.add.outer([line for _, line in lines], _OFFSETS_HZ)
    electrodes = FlickerPowers(int(stream.rate_hz), frequencies_hz, RECENCY, np.stack([picks] * len(lines)))

    def fit(examples: TrainingSet) -> tuple[Stage, ...]:
        spectra = electrodes.spectra(examples.x).swapaxes(0, 1)
        filters = [_filters(own, looking[examples.y]) for own, looking in zip(spectra, looks, strict=True)]
        powers = replace(electrodes, filters=np.stack(filters) @ picks)
        features = replace(examples, x=powers(examples.x))
        if settings.classifier:
            return powers, *fit_classifier(settings.classifier, features)
        return powers, *plain_logistic(features, _PENALTY)

    return Decoder("flicker", ("eeg",), (), fit)


def _filters(spectra: Array, looking: Array) -> Array:
    """From one line's (n_windows, n_channels, 2, n_frequencies), the mixtures with most response for their
    noise. Each counts by the share of its power that is response, and together their noise is usually 1/2.
    """
    from scipy.linalg import eigh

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
