"""`mirrored`: `riemann`, with every other training window mirrored from one side of the head to the other.

A mirrored attempt with the left hand passes for one with the right. So the side is learnt from both
hands' trials at once, and not from some lopsided drift. After a stroke the hemispheres may differ too
much for that, and then this member blurs the side that `riemann` still tells.
"""

import re
from dataclasses import replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoders import riemann
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.settings import TrainSettings
from rtbci.features.stage import Stage
from rtbci.features.training_set import Task, TrainingSet, pick_electrodes
from rtbci.stream.channels import position

_FEWEST_CHANNELS = 6
_OTHER_SIDE = {"left": "right", "right": "left"}


def _mirrored_classes(task: Task) -> list[int]:
    """Each class's mirror image, or nothing if one has none or none has a side."""
    names = [name.casefold() for name in task.classes]
    images = [re.sub("left|right", lambda side: _OTHER_SIDE[side[0]], name) for name in names]
    return [names.index(image) for image in images] if images != names and set(images) == set(names) else []


def _pairs(task: Task) -> Array:
    """(n, 2): each electrode that has a mirror image, and that image. One on the midline is its own."""
    places = enumerate(map(position, task.streams["eeg"].channels))
    rows = {(round(at[0], 2), round(at[1], 2)): row for row, at in places if at}
    return np.array([(row, rows[-x, y]) for (x, y), row in rows.items() if (-x, y) in rows], int)


def suits(task: Task) -> bool:
    return bool(_mirrored_classes(task)) and len(_pairs(task)) >= _FEWEST_CHANNELS


def build(task: Task, settings: TrainSettings) -> Decoder:
    rows, images = _pairs(task).T
    picks, paired = pick_electrodes(task, rows)
    inner, swapped = riemann.build(paired, settings, broad=True), _mirrored_classes(task)

    def fit(examples: TrainingSet) -> tuple[Stage, ...]:
        x, y = examples.x["eeg"][:, rows], examples.y.copy()
        for c, image in enumerate(swapped):
            turned = np.flatnonzero(examples.y == c)[1::2]
            x[turned], y[turned] = examples.x["eeg"][turned][:, images], image
        stages = inner.fit(replace(examples, x={"eeg": x}, y=y))
        return stages if len(rows) == len(task.streams["eeg"].channels) else (picks, *stages)

    return Decoder("mirrored", ("eeg",), (), fit)
