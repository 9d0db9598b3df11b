"""A new decoder: Hjorth's activity, mobility and complexity of every channel, and a linear discriminant.

python examples/new_decoder.py RECORDING

To keep it, save this file as rtbci/decoders/hjorth.py, and move its one line into `DECODERS` there.
"""

import sys

import numpy as np

from rtbci import api
from rtbci.classifiers import fit_classifier
from rtbci.common.arrays import Array
from rtbci.decoders import DECODERS
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.settings import TrainSettings
from rtbci.features.stage import Stage, Windows, stored
from rtbci.features.training_set import Task, TrainingSet


@stored("hjorth")
class Hjorth:
    """The live part: windows (n_windows, n_channels, n_times) to features, over their newest `share`."""

    share: float

    def __call__(self, windows: Windows) -> Array:
        features = []
        for kind in sorted(windows):
            x = windows[kind][..., -round(self.share * windows[kind].shape[-1]) :].astype(float)
            level, slope, bend = (np.log(np.diff(x, order).var(axis=-1) + 1e-12) for order in range(3))
            features += [level, slope - level, bend - 2 * slope + level]
        return np.hstack(features)


def build(task: Task, settings: TrainSettings) -> Decoder:
    """`Hjorth` learns nothing, so it runs once for all folds. `fit` gets one fold's features."""

    def fit(examples: TrainingSet) -> tuple[Stage, ...]:
        return fit_classifier(settings.classifier or "lda", examples)

    return Decoder("hjorth", tuple(task.streams), (Hjorth(0.4),), fit)


if __name__ == "__main__":
    DECODERS["hjorth"] = "__main__:build"
    for row in api.evaluate(sys.argv[1], decoders=["hjorth", "classic"]):
        print(f"{row['decoder']} on {row['use']}: {row['accuracy']:.2f}")
