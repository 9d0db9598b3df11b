"""`riemann`: covariances in several bands, their tangent spaces, and a logistic regression."""

from dataclasses import replace

import numpy as np

from rtbci.classifiers import fit_classifier
from rtbci.classifiers.linear import logistic
from rtbci.common.arrays import Array
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.settings import TrainSettings
from rtbci.features.covariance import BandCovariances, TangentSpace, symmetric_function
from rtbci.features.reduction import SideBySide, Standardise
from rtbci.features.stage import Stage
from rtbci.features.training_set import Task, TrainingSet, thin
from rtbci.features.unmixing import MOST_SOURCES, principal_axes
from rtbci.stream.signals import Kind

RECENCY = 0.75
_TILT = 0.7  # the EEG's amplitude falls about so with frequency
_RHYTHMS_HZ = ((8, 14), (14, 26), (8, 40))
_BROAD_HZ = ((8, 30), (7, 40))
_SOURCES = 12
_WINDOWS_A_CLASS = 250
_SHRINKAGE = {"eeg": 0.1, "emg": 1e-4}
_PENALTY = 1.0


def build(task: Task, settings: TrainSettings, broad: bool = False) -> Decoder:
    """With `broad`, the bands are wide and plain, so the mu rhythm leads. That tells the side best."""

    def fit(examples: TrainingSet) -> tuple[Stage, ...]:
        chains, few = [], thin(examples, _WINDOWS_A_CLASS * len(task.classes))
        for kind, stream in task.streams.items():
            bands = BandCovariances(kind, int(stream.rate_hz), _bands(task, kind, broad))
            if kind == "eeg" and not broad:
                bands = replace(bands, recency=RECENCY, tilt=_TILT)
            filters = np.stack(_filters(bands.spectra(few.x), few.y))
            white = np.stack([np.eye(filters.shape[1])] * len(filters))
            chains.append((replace(bands, filters=filters), TangentSpace(white, _SHRINKAGE[kind])))
        stage = SideBySide(tuple(chains))
        taught = examples if "emg" in task.streams else few  # the EEG's windows are near copies
        features = replace(taught, x=stage(taught.x))
        if settings.classifier or "emg" in task.streams:
            return stage, *fit_classifier(settings.classifier or "logistic", features)
        return stage, *plain_logistic(features, _PENALTY)

    return Decoder("riemann", tuple(task.streams), (), fit)


def plain_logistic(features: TrainingSet, penalty: float) -> tuple[Stage, Stage]:
    """For features behind spatial filters. One scale for all keeps their metric. The filters were chosen
    with these very labels, so a search among the same trials would pick too small a penalty.
    """
    x = features.x
    scaled = Standardise(x.mean(axis=0), np.full(x.shape[1], x.std(axis=0).mean() + 1e-12))
    return scaled, logistic(scaled(x), features.y, penalty)


def _bands(task: Task, kind: Kind, broad: bool) -> Array:
    if kind == "emg":
        edges = np.round(np.geomspace(20, 0.45 * task.streams[kind].rate_hz, 4))
        return np.c_[edges[:-1], edges[1:]]
    bands = task.flicker_bands_hz
    imagery = not bands or task.has_movement
    rhythms = _BROAD_HZ if broad else _RHYTHMS_HZ
    return np.array(bands + list(rhythms if imagery else ()), float)


def _filters(spectra: list[Array], y: Array) -> list[Array]:
    """For each band, whiten by a mean in which loud windows count no more than others, and keep the
    directions that best tell movement from rest and, with equal say, one movement from another.
    """
    axes = principal_axes(np.mean([_mean_covariance(band) for band in spectra], axis=0), MOST_SOURCES)
    filters = []
    for band in spectra:
        inside = axes @ band
        size = _power(inside)
        mean = _mean_covariance(inside * np.sqrt(np.median(size) / size))
        root = np.linalg.inv(symmetric_function(mean, np.sqrt))
        white = root @ inside
        white /= _power(white) ** 0.25
        logs = symmetric_function(np.stack([_mean_covariance(white[y == c]) for c in np.unique(y)]), np.log)
        from_rest, apart = logs[:1] - logs[1:].mean(axis=0), logs[1:] - logs[1:].mean(axis=0)
        telling = np.linalg.eigh(_unit_scatter(from_rest) + _unit_scatter(apart))[1][:, -_SOURCES:]
        filters.append(telling.T @ root @ axes)
    return filters


def _power(spectra: Array) -> Array:
    return np.einsum("ncw,ncw->n", spectra, spectra)[:, None, None] + 1e-12


def _mean_covariance(spectra: Array) -> Array:
    flat = spectra.swapaxes(0, 1).reshape(spectra.shape[1], -1)
    return flat @ flat.T / len(spectra)


def _unit_scatter(differences: Array) -> Array:
    scatter = (differences @ differences).sum(axis=0)
    return scatter / (np.trace(scatter) + 1e-30)
