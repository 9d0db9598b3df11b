"""`motor-strip`: `riemann` on the electrodes over the motor cortex alone.

A short calibration cannot show that the others carry little but drift, eyes and jaw. This member
knows it beforehand, and so errs at other times than those that see the whole head.
"""

from dataclasses import replace

import numpy as np

from rtbci.features.stage import Stage
from rtbci.stream.channels import position
from rtbci_calibration.recipes import riemann
from rtbci_calibration.recipes.recipe import Examples, Recipe, Task, pick_electrodes
from rtbci_calibration.settings import TrainSettings

_HALF_WIDTH, _HALF_DEPTH = 0.8, 0.3  # FC5 to CP6
_FEWEST_CHANNELS = 6


def _over_strip(task: Task) -> list[int]:
    places = [position(name) for name in task.streams["eeg"].channels]
    return [i for i, at in enumerate(places) if at and abs(at[0]) < _HALF_WIDTH and abs(at[1]) < _HALF_DEPTH]


def suits(task: Task) -> bool:
    return task.has_movement and _FEWEST_CHANNELS <= len(_over_strip(task)) < len(
        task.streams["eeg"].channels
    )


def recipe(task: Task, settings: TrainSettings) -> Recipe:
    picks, strip = pick_electrodes(task, np.array(_over_strip(task)))
    inner = riemann.recipe(strip, settings)

    def fit(examples: Examples) -> tuple[Stage, ...]:
        return picks, *inner.fit(replace(examples, x=picks(examples.x)))

    return Recipe("motor-strip", ("eeg",), (), fit)
