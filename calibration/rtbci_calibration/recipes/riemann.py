"""`riemann`: covariances in several bands, their tangent spaces, and a logistic regression."""

from dataclasses import replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.covariance import BandCovariances, TangentSpace, symmetric_function
from rtbci.features.reduction import SideBySide, Standardise
from rtbci.features.stage import Stage
from rtbci.stream.signals import Kind
from rtbci_calibration.classifiers import fit_classifier
from rtbci_calibration.classifiers.linear import logistic
from rtbci_calibration.classifiers.tuning import thin
from rtbci_calibration.recipes.recipe import Examples, Recipe, Task
from rtbci_calibration.recipes.unmixing import MOST_SOURCES, principal_axes
from rtbci_calibration.settings import TrainSettings

_RHYTHMS_HZ = ((8, 30), (7, 40))
_SOURCES = 12
_SHRINKAGE = {"eeg": 0.1, "emg": 1e-4}
_PENALTY = 1.0


def recipe(task: Task, settings: TrainSettings) -> Recipe:
    def fit(examples: Examples) -> tuple[Stage, ...]:
        chains, few = [], thin(examples, 900)
        for kind, stream in task.streams.items():
            covariances = BandCovariances(kind, int(stream.rate_hz), _bands(task, kind))
            chains.append(
                (covariances, TangentSpace(_whitening(covariances(few.x), few.y), _SHRINKAGE[kind]))
            )
        features = SideBySide(tuple(chains))
        x = features(examples.x)
        if settings.classifier or "emg" in task.streams:
            return features, *fit_classifier(settings.classifier or "logistic", replace(examples, x=x))
        # One scale for all keeps the tangent space's metric. The sources were chosen with these very
        # labels, so a search among the same trials would pick too small a penalty.
        scaled = Standardise(x.mean(axis=0), np.full(x.shape[1], x.std(axis=0).mean() + 1e-12))
        return features, scaled, logistic(scaled(x), examples.y, _PENALTY)

    return Recipe("riemann", tuple(task.streams), (), fit)


def _bands(task: Task, kind: Kind) -> Array:
    if kind == "emg":
        edges = np.round(np.geomspace(20, 0.45 * task.streams[kind].rate_hz, 4))
        return np.c_[edges[:-1], edges[1:]]
    bands = task.flicker_bands_hz
    imagery = not bands or task.has_movement
    return np.array(bands + list(_RHYTHMS_HZ if imagery else ()), float)


def _whitening(covariances: Array, y: Array) -> Array:
    """For each band, whiten by a mean in which loud windows count no more than others, and keep the
    directions that best tell movement from rest and, with equal say, one movement from another.
    """
    axes = principal_axes(covariances.mean(axis=(0, 1)), MOST_SOURCES)
    inside = axes @ covariances @ axes.T
    size = np.trace(inside, axis1=2, axis2=3)[..., None, None] + 1e-12
    mean = np.mean(inside / size, axis=0) * np.median(size, axis=0)
    root = np.linalg.inv(symmetric_function(mean, np.sqrt))
    white = root @ inside @ root
    white /= np.sqrt(np.trace(white, axis1=2, axis2=3)[..., None, None] + 1e-12)
    logs = symmetric_function(np.stack([white[y == c].mean(axis=0) for c in np.unique(y)]), np.log)
    from_rest, apart = logs[:1] - logs[1:].mean(axis=0), logs[1:] - logs[1:].mean(axis=0)
    telling = np.linalg.eigh(_unit_scatter(from_rest) + _unit_scatter(apart))[1][..., -_SOURCES:]
    return telling.swapaxes(1, 2) @ root @ axes


def _unit_scatter(differences: Array) -> Array:
    scatter = (differences @ differences).sum(axis=0)
    return scatter / (np.trace(scatter, axis1=1, axis2=2)[:, None, None] + 1e-30)
