"""`cca`: canonical correlations with the flicker rates that the classes name."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.features.flicker import CanonicalCorrelations
from rtbci.features.stage import Stage
from rtbci.stream.channels import position
from rtbci_calibration.classifiers import fit_classifier
from rtbci_calibration.recipes.recipe import Examples, Recipe, Task, pick_electrodes
from rtbci_calibration.settings import TrainSettings

_MOST_CHANNELS = 10  # with many more, some mixture of them correlates with anything
HIGHEST_HZ = 45


def rates_hz(task: Task) -> list[float]:
    """The flicker rates that this decoder can look for."""
    return [hz for hz in task.flicker_hz if 4 <= hz < HIGHEST_HZ and "eeg" in task.streams]


def hindmost(task: Task) -> Array:
    """The rows of the electrodes nearest to the visual cortex."""
    depths = [(position(name) or (0, 0))[1] for name in task.streams["eeg"].channels]
    return np.argsort(depths, kind="stable")[:_MOST_CHANNELS]


def recipe(task: Task, settings: TrainSettings) -> Recipe:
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

    def fit(examples: Examples) -> tuple[Stage, ...]:
        return fit_classifier(settings.classifier or "lda", examples)

    return Recipe("cca", ("eeg",), (picks, correlations), fit)
