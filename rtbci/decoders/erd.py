"""`erd`: event-related desynchronisation, the fall of the mu and beta rhythms, and nothing else.

For each chosen electrode, less its neighbours among them, and each of three bands, x_i is the logarithm of
the window's power. In calibration it has the mean r_i at rest, the mean m_ki in the movement k, and the
variance v_i within a class. With n of them, the movement's evidence is the weighted fall

    F_k = sum_i w_ki (r_i - x_i),    w_ki = max(0, r_i - m_ki) / (n v_i)

and its log-odds against rest are F_k less half of its usual F_k. No weight is negative, so more power never
gives more evidence. The rest that it is held against is a running one: each electrode's power has been
scaled by its mean over 30 s (`rtbci.pipeline.recentring`), and the detector takes off the baseline of the
last 3 s (`rtbci.detectors.brain`).
"""

from functools import cached_property
from typing import Annotated

import numpy as np

from rtbci.classifiers.linear import softmax
from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.electrodes import chosen_electrodes, is_sensorimotor
from rtbci.decoders.settings import TrainSettings
from rtbci.features.covariance import tapered_waves
from rtbci.features.ranges import FINITE, NOT_NEGATIVE, RATE_HZ, within
from rtbci.features.spatial import laplacian
from rtbci.features.stage import Stage, Windows, stored
from rtbci.features.training_set import Task, TrainingSet

BANDS_HZ = ((8, 13), (13, 20), (20, 28))
_RECENCY = 0.75  # the window's newest part counts most, so that a fall shows sooner
_TINY = 1e-12


@stored("log-band-power")
class LogBandPower:
    """x, (n_windows, n_bands * n_electrodes), behind the `spatial` filter (n_electrodes, n_channels)."""

    rate_hz: Annotated[int, RATE_HZ]
    spatial: Annotated[Array, FINITE]
    bands_hz: Annotated[Array, within(1, 2048)]

    @cached_property
    def _waves(self) -> list[Array]:
        bands = [np.arange(low + 0.5, high) for low, high in self.bands_hz]
        return [tapered_waves(self.rate_hz, hz, _RECENCY) for hz in bands]

    def __call__(self, windows: Windows) -> Array:
        signal = self.spatial @ windows["eeg"]
        return np.log(np.hstack([np.sum((signal @ waves) ** 2, axis=2) for waves in self._waves]) + _TINY)


@stored("weighted-fall")
class WeightedFall:
    """From x to the classes' probabilities. `rest` is r, `weights` is w, and `usual` is each class's mean F.

    The detector also holds several movements against each other, where a rise at the electrodes of one would
    speak for another. So with several, F stops at 0.
    """

    rest: Annotated[Array, FINITE]
    weights: Annotated[Array, NOT_NEGATIVE]
    usual: Annotated[Array, NOT_NEGATIVE]

    def __call__(self, x: Array) -> Array:
        fall, n_movements = (self.rest - x) @ self.weights.T, len(self.weights) - 1
        return softmax((fall.clip(0) if n_movements > 1 else fall) - self.usual / 2)


def fit(examples: TrainingSet) -> tuple[Stage, ...]:
    """Rest is the first class, and its weights are 0."""
    x, y = examples.x, examples.y
    means = np.array([x[y == c].mean(axis=0) for c in range(y.max() + 1)])
    falls, variances = (means[0] - means).clip(0), (x - means[y]).var(axis=0) + _TINY
    weights = falls / (x.shape[1] * variances)
    return (WeightedFall(means[0], weights, np.sum(weights * falls, axis=1)),)


def suits(task: Task) -> bool:
    eeg = task.streams.get("eeg")
    return bool(eeg and task.has_movement and any(map(is_sensorimotor, eeg.channels)))


def build(task: Task, settings: TrainSettings) -> Decoder:
    if "eeg" not in task.streams:
        raise UserError("The erd decoder needs EEG. Record that too, or use another decoder.")
    if settings.classifier:
        raise UserError("The erd decoder takes no classifier, which might count a rise. Leave that out.")
    eeg = task.streams["eeg"]
    are_named = isinstance(settings.eeg_channels, tuple)  # the task then holds those, less any bad ones
    chosen = eeg.channels if are_named else chosen_electrodes(eeg, settings).channels
    picks = np.eye(len(eeg.channels))[[eeg.channels.index(name) for name in chosen]]
    power = LogBandPower(int(eeg.rate_hz), laplacian(chosen) @ picks, np.array(BANDS_HZ, float))
    return Decoder("erd", ("eeg",), (power,), fit)
