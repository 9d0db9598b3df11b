"""`erd`: event-related desynchronisation, the fall of the mu and beta rhythms, and nothing else."""

from functools import cached_property
from typing import Annotated

import numpy as np

from rtbci.classifiers.linear import Linear
from rtbci.common.arrays import Array
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.settings import TrainSettings
from rtbci.features.covariance import tapered_waves
from rtbci.features.ranges import RATE_HZ
from rtbci.features.spatial import laplacian
from rtbci.features.stage import Stage, Windows, stored
from rtbci.features.training_set import Task, TrainingSet

BANDS_HZ = ((8, 13), (13, 20), (20, 28))


@stored("log-band-power")
class LogBandPower:
    rate_hz: Annotated[int, RATE_HZ]
    spatial: Array
    bands_hz: Array

    @cached_property
    def _waves(self) -> list[Array]:
        return [tapered_waves(self.rate_hz, np.arange(low + 0.5, high), 0) for low, high in self.bands_hz]

    def __call__(self, windows: Windows) -> Array:
        x = self.spatial @ windows["eeg"]
        return np.log(np.hstack([np.sum((x @ waves) ** 2, axis=2) for waves in self._waves]) + 1e-12)


def build(task: Task, settings: TrainSettings) -> Decoder:
    stream = task.streams["eeg"]
    power = LogBandPower(int(stream.rate_hz), laplacian(stream.channels), np.array(BANDS_HZ, float))
    return Decoder("erd", ("eeg",), (power,), fit)


def fit(examples: TrainingSet) -> tuple[Stage, ...]:
    x, y = examples.x, examples.y
    means = np.array([x[y == c].mean(axis=0) for c in range(y.max() + 1)])
    weights = (means[0] - means).clip(0) / ((x - means[y]).var(axis=0) + 1e-12) / x.shape[1]
    return (Linear(-weights.T, np.sum(weights * (means[0] + means) / 2, axis=1)),)
