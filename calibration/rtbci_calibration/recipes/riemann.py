"""`riemann`: covariances in several bands, their tangent spaces, and a logistic regression."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.covariance import BandCovariances, TangentSpace, symmetric_function
from rtbci.features.reduction import SideBySide
from rtbci.features.stage import Stage
from rtbci.stream.signals import Kind
from rtbci_calibration.classifiers import fit_classifier
from rtbci_calibration.recipes.recipe import Examples, Recipe, Task
from rtbci_calibration.recipes.unmixing import MOST_SOURCES, principal_axes
from rtbci_calibration.settings import TrainSettings

_RHYTHMS_HZ = ((8, 14), (14, 22), (22, 32))
_SHRINKAGE = 0.3


def recipe(task: Task, settings: TrainSettings) -> Recipe:
    def fit(examples: Examples) -> tuple[Stage, ...]:
        chains = []
        for kind, stream in task.streams.items():
            covariances = BandCovariances(kind, int(stream.rate_hz), _bands(task, kind))
            sample = covariances({kind: examples.x[kind][:: max(1, len(examples.y) // 400)]})
            chains.append(
                (covariances, TangentSpace(_whitening(sample), _SHRINKAGE if kind == "eeg" else 1e-4))
            )
        features = SideBySide(tuple(chains))
        x = features(examples.x)
        return features, *fit_classifier(
            settings.classifier or "logistic", Examples(x, examples.y, examples.trial)
        )

    return Recipe("riemann", tuple(task.streams), (), fit)


def _bands(task: Task, kind: Kind) -> Array:
    if kind == "emg":
        edges = np.round(np.geomspace(20, 0.45 * task.streams[kind].rate_hz, 4))
        return np.c_[edges[:-1], edges[1:]]
    bands = [(h * hz - 0.5, h * hz + 0.5) for hz in task.flicker_hz for h in (1, 2) if h * hz < 45]
    imagery = not bands or any(
        "hz" not in part.casefold() for name in task.classes[1:] for part in name.split("+")
    )
    return np.array(bands + list(_RHYTHMS_HZ if imagery else ()), float)


def _whitening(covariances: Array) -> Array:
    """For each band, the inverse root of a mean in which every window counts alike, however loud."""
    axes = principal_axes(covariances.mean(axis=(0, 1)), MOST_SOURCES)
    inside = axes @ covariances @ axes.T
    size = np.trace(inside, axis1=2, axis2=3)[..., None, None] + 1e-12
    mean = np.mean(inside / size, axis=0) * np.median(size, axis=0)
    return np.linalg.inv(symmetric_function(mean, np.sqrt)) @ axes
