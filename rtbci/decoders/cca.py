"""`cca`: canonical correlations with the flicker rates that the classes name."""

from functools import cached_property
from typing import Annotated

import numpy as np

from rtbci.classifiers import fit_classifier
from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.settings import TrainSettings
from rtbci.features.ranges import RATE_HZ
from rtbci.features.stage import Stage, Windows, stored
from rtbci.features.training_set import Task, TrainingSet, pick_electrodes
from rtbci.stream.channels import position

_MOST_CHANNELS = 10  # with many more, some mixture of them correlates with anything
HIGHEST_HZ = 45


@stored("canonical-correlations")
class CanonicalCorrelations:
    """The largest correlation between any mixture of the EEG and each reference.

    A row of `references` is a rate, its first and last harmonic, and the lower edge of the band,
    below which the EEG is left out. All is computed on the window's Fourier coefficients.
    """

    rate_hz: Annotated[int, RATE_HZ]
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


def rates_hz(task: Task) -> list[float]:
    """The flicker rates that this decoder can look for."""
    return [hz for hz in task.flicker_hz if 4 <= hz < HIGHEST_HZ and "eeg" in task.streams]


def suits(task: Task) -> bool:
    return bool(rates_hz(task))


def hindmost(task: Task) -> Array:
    """The rows of the electrodes nearest to the visual cortex."""
    depths = [(position(name) or (0, 0))[1] for name in task.streams["eeg"].channels]
    return np.argsort(depths, kind="stable")[:_MOST_CHANNELS]


def build(task: Task, settings: TrainSettings) -> Decoder:
    if not (rates := rates_hz(task)):
        raise UserError(
            f"The cca decoder needs EEG, and classes named for flicker rates from 4 to {HIGHEST_HZ} Hz, "
            f"such as 13Hz. The classes are {', '.join(task.classes)}. Rename them, or use another decoder."
        )
    stream = task.streams["eeg"]
    picks, _ = pick_electrodes(task, hindmost(task))
    low_hz = max(3, int(rates[0]) - 4)
    references = [(hz, 1, min(3, HIGHEST_HZ // hz), low_hz) for hz in rates]
    references += [(hz, h, h, low_hz) for hz in rates for h in (1, 2) if h * hz < HIGHEST_HZ]
    correlations = CanonicalCorrelations(int(stream.rate_hz), HIGHEST_HZ, np.array(references, float))

    def fit(examples: TrainingSet) -> tuple[Stage, ...]:
        return fit_classifier(settings.classifier or "lda", examples)

    return Decoder("cca", ("eeg",), (picks, correlations), fit)
