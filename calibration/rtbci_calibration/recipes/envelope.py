"""`envelope`: the member of `auto` that follows the muscles closely in time."""

import numpy as np

from rtbci.features.envelope import N_BLOCKS, Envelope
from rtbci.features.stage import Stage
from rtbci_calibration.classifiers import fit_classifier
from rtbci_calibration.recipes.recipe import Examples, Recipe, Task
from rtbci_calibration.settings import TrainSettings

_SPANS = (1, 2, 4, 8, 16)  # newest blocks


def recipe(task: Task, settings: TrainSettings) -> Recipe:
    spans = np.array([(np.arange(N_BLOCKS) >= N_BLOCKS - n) / n for n in _SPANS]).T

    def fit(examples: Examples) -> tuple[Stage, ...]:
        return fit_classifier(settings.classifier or "mlp", examples)

    return Recipe("envelope", ("emg",), (Envelope(np.ascontiguousarray(spans)),), fit)
