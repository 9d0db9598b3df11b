"""`lmd-mse`: Xie et al., "Identification Method of Human Movement Intention based on the Fusion Feature
of EEG and EMG". Entropies of product functions in one vector, and an extreme learning machine."""

import math
from dataclasses import replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.lmd_mse import FEWEST_SAMPLES, Entropies, ProductFunctions
from rtbci.features.routing import EachKind, JoinKinds, MixChannels
from rtbci.features.stage import Stage, apply
from rtbci.stream.signals import WINDOW_S, StreamInfo
from rtbci_calibration import spatial
from rtbci_calibration.classifiers import fit_classifier
from rtbci_calibration.classifiers.tuning import shares, thin
from rtbci_calibration.method_settings import LmdSettings
from rtbci_calibration.recipes.recipe import Examples, Recipe, Task
from rtbci_calibration.settings import TrainSettings

# Over the motor cortex, the most telling first. A montage that lacks one gives its nearest.
SITES = (
    "C3", "C4", "Cz", "FC3", "FC4", "CP3", "CP4", "C1", "C2", "C5", "C6", "CP1", "CP2", "CP5", "CP6", "CPz",
    "FCz", "FC1", "FC2", "FC5", "FC6", "P3", "P4", "Pz", "F3", "F4", "Fz", "POz", "PO3", "PO4", "Oz", "AFz",
)  # fmt: skip
LOWEST_HZ = 4.0  # slower EEG is mostly the eyes
ITERATIONS = 4
SPARE_FUNCTIONS = 2
FIT_WINDOWS = 2000


def recipe(task: Task, settings: TrainSettings) -> Recipe:
    own, kinds = settings.lmd, tuple(task.streams)
    functions = ProductFunctions(
        own.functions + SPARE_FUNCTIONS, own.functions, ITERATIONS, math.ceil(LOWEST_HZ * WINDOW_S)
    )

    def fit(examples: Examples) -> tuple[Stage, ...]:
        few = thin(examples, FIT_WINDOWS)
        chains = {kind: (_entropies(task.streams[kind], few.x[kind], few.y, own),) for kind in kinds}
        head = EachKind(dict(chains)), JoinKinds(kinds)
        return *head, *fit_classifier(settings.classifier or "elm", replace(few, x=apply(head, few.x)))

    fixed = EachKind({kind: (_channels(stream, own), functions) for kind, stream in task.streams.items()})
    return Recipe("lmd-mse", kinds, (fixed,), fit)


def _channels(stream: StreamInfo, own: LmdSettings) -> MixChannels:
    if stream.kind == "eeg":
        rows = spatial.nearest(SITES[: own.max_channels], stream.channels)
        return MixChannels(spatial.laplacian(stream.channels)[rows])
    return MixChannels(np.eye(len(stream.channels))[spatial.spread(len(stream.channels), own.max_channels)])


def _entropies(stream: StreamInfo, functions: Array, y: Array, own: LmdSettings) -> Entropies:
    """A tolerance from calibration follows each function's usual size, as a geometric mean."""
    spans_s = own.emg_spans_s if stream.kind == "emg" else (WINDOW_S,)
    spans = tuple(max(FEWEST_SAMPLES, round(span_s * stream.rate_hz)) for span_s in spans_s)
    deviations_uv = None
    if own.tolerance_from == "calibration":
        sizes = np.log(functions.std(axis=-1, dtype=np.float64) + 1e-3)
        deviations_uv = np.exp(np.tensordot(shares(y), sizes, 1))
    return Entropies(spans, own.scales, own.tolerance, deviations_uv)
