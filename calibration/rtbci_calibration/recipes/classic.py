"""`classic`: Rechy-Ramirez and Hu, "Bio-signal based control in assistive robots: a survey"."""

from dataclasses import replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.classic import AdaptiveFeatures, ClassicFeatures
from rtbci.features.routing import EachKind, JoinKinds, MixChannels
from rtbci.features.stage import Stage, apply
from rtbci.stream.signals import WINDOW_S, Kind, StreamInfo
from rtbci_calibration import spatial
from rtbci_calibration.classifiers import fit_classifier
from rtbci_calibration.classifiers.tuning import thin
from rtbci_calibration.method_settings import ClassicSettings
from rtbci_calibration.recipes.recipe import Examples, Recipe, Task
from rtbci_calibration.selection import fit_fisher, fit_pca
from rtbci_calibration.settings import TrainSettings

EEG_EDGES_HZ = (4.0, 8.0, 14.0, 20.0, 30.0, 45.0)
EMG_BANDS = 6
EMG_BAND_HZ = (20.0, 450.0)
FEWEST_SAMPLES = 16  # four levels of wavelets need them
BOUNDARIES = 32  # places in a window at which an adaptive segment may begin
SHORTEST_S = {"eeg": 0.25, "emg": 0.125}


def recipe(task: Task, settings: TrainSettings, adaptive: bool = False) -> Recipe:
    own, kinds = settings.classic, tuple(task.streams)
    learned: tuple[Kind, ...] = ("eeg",) if "eeg" in kinds and own.spatial == "csp" else ()

    def fit(examples: Examples) -> tuple[Stage, ...]:
        chains = {
            kind: _csp_chain(task.streams[kind], examples, own, adaptive) if kind in learned else ()
            for kind in kinds
        }
        head: tuple[Stage, ...] = EachKind(chains), JoinKinds(kinds)
        x = apply(head, examples.x)
        reduction = _reduction(x, examples.y, own)
        classifier = fit_classifier(
            settings.classifier or "logistic", replace(examples, x=apply(reduction, x))
        )
        return *head, *reduction, *classifier

    fixed = {
        kind: () if kind in learned else _fixed_chain(task.streams[kind], own, adaptive) for kind in kinds
    }
    return Recipe("classic-adaptive" if adaptive else "classic", kinds, (EachKind(fixed),), fit)


def _fixed_chain(stream: StreamInfo, own: ClassicSettings, adaptive: bool) -> tuple[Stage, ...]:
    matrix = np.eye(len(stream.channels))
    if stream.kind == "emg" or own.spatial == "none":
        return (_features(stream, spatial.mirror_pairs(stream.channels, matrix), own, adaptive),)
    if own.spatial == "average":
        matrix = spatial.common_average(len(stream.channels))
    else:
        matrix = (spatial.bipolar if own.spatial == "bipolar" else spatial.laplacian)(stream.channels)
    return MixChannels(matrix), _features(
        stream, spatial.mirror_pairs(stream.channels, matrix), own, adaptive
    )


def _csp_chain(
    stream: StreamInfo, examples: Examples, own: ClassicSettings, adaptive: bool
) -> tuple[Stage, ...]:
    few = thin(replace(examples, x=examples.x["eeg"]), 1000)
    matrix = spatial.common_spatial_patterns(few.x, few.y, stream.rate_hz)
    return MixChannels(matrix), _features(stream, spatial.opposite_ends(len(matrix)), own, adaptive)


def _features(stream: StreamInfo, pairs: Array, own: ClassicSettings, adaptive: bool) -> Stage:
    names: tuple[str, ...]
    if stream.kind == "eeg":
        names, spans_s, edges_hz = own.eeg_features, own.eeg_spans_s, np.array(EEG_EDGES_HZ)
    else:
        names, spans_s = own.emg_features, own.emg_spans_s
        edges_hz = np.geomspace(EMG_BAND_HZ[0], min(EMG_BAND_HZ[1], stream.rate_hz / 2), EMG_BANDS + 1)
    n_times = round(WINDOW_S * stream.rate_hz)
    bounds = segments(n_times, spans_s, own.segments, own.overlap)
    if adaptive:
        shortest = max(FEWEST_SAMPLES, round(SHORTEST_S[stream.kind] * stream.rate_hz))
        starts = np.unique(np.arange(BOUNDARIES) * n_times // BOUNDARIES)
        bounds = np.array([(start, n_times) for start in starts if not start or n_times - start >= shortest])
    features = ClassicFeatures(
        tuple(dict.fromkeys(names)), bounds, stream.rate_hz, edges_hz, own.threshold_uv, pairs
    )
    return AdaptiveFeatures(features, own.ar_order, own.change_penalty) if adaptive else features


def segments(n_times: int, spans_s: tuple[float, ...], count: int, overlap: float) -> Array:
    """(n_segments, 2): of each length, as many of `count` as fit, back from the newest sample."""
    found = []
    for span_s in spans_s:
        length = min(n_times, max(FEWEST_SAMPLES, round(span_s / WINDOW_S * n_times)))
        ends = range(n_times, length - 1, -max(1, round(length * (1 - overlap))))
        found += [(end - length, end) for end in ends[:count]]
    return np.unique(found, axis=0)


def _reduction(x: Array, y: Array, own: ClassicSettings) -> tuple[Stage, ...]:
    if own.reduction == "pca":
        return fit_pca(x, own.keep)
    return (fit_fisher(x, y, own.keep),) if own.reduction == "fisher" else ()
