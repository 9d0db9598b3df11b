"""`lmd-mse`: Xie et al., "Identification Method of Human Movement Intention based on the Fusion Feature
of EEG and EMG". Entropies of product functions in one vector, and an extreme learning machine."""

import math
from dataclasses import replace
from functools import cache
from typing import Annotated

import numpy as np

from rtbci.classifiers import fit_classifier
from rtbci.common.arrays import Array
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.settings import LmdSettings, TrainSettings
from rtbci.dsp.entropy import entropies
from rtbci.dsp.jit import kernel
from rtbci.dsp.lmd import product_functions
from rtbci.features import spatial
from rtbci.features.ranges import FEW, SAMPLES, within
from rtbci.features.stage import EachKind, JoinKinds, MixChannels, Stage, apply, in_blocks, stored
from rtbci.features.training_set import Task, TrainingSet, shares, thin
from rtbci.stream.signals import WINDOW_S, StreamInfo

ORDER = 2
FEWEST_SAMPLES = 16  # at the coarsest scale

# Over the motor cortex, the most telling first. A montage that lacks one gives its nearest.
SITES = (
    "C3", "C4", "Cz", "FC3", "FC4", "CP3", "CP4", "C1", "C2", "C5", "C6", "CP1", "CP2", "CP5", "CP6", "CPz",
    "FCz", "FC1", "FC2", "FC5", "FC6", "P3", "P4", "Pz", "F3", "F4", "Fz", "POz", "PO3", "PO4", "Oz", "AFz",
)  # fmt: skip
LOWEST_HZ = 4.0  # slower EEG is mostly the eyes
ITERATIONS = 4
SPARE_FUNCTIONS = 2
FIT_WINDOWS = 2000


@stored("product-functions")
class ProductFunctions:
    """Windows (n, n_channels, n_times) to float32 (n, n_channels, keep, n_times).

    Of the first `candidates` product functions, those are kept whose amplitude spectra, from
    `first_bin` up, correlate best with the signal's. They stay in order, the fastest first.
    """

    candidates: Annotated[int, FEW]
    keep: Annotated[int, FEW]
    iterations: Annotated[int, FEW]
    first_bin: Annotated[int, within(0, 4096)]

    def __call__(self, x: Array) -> Array:
        return in_blocks(self._block, x)

    def _decompose(self, rows: Array) -> Array:
        return product_functions(rows, self.candidates, self.iterations)

    def _block(self, x: Array) -> Array:
        rows = x.reshape(-1, x.shape[-1])
        functions = self._decompose(rows)
        kept = np.zeros((len(rows), self.keep, x.shape[-1]), np.float32)
        _keep_likest(functions, np.fft.rfft(rows), np.fft.rfft(functions), self.first_bin, kept)
        return kept.reshape(*x.shape[:2], self.keep, -1)


@kernel
def _keep_likest(functions: Array, signals: Array, spectra: Array, first_bin: int, kept: Array) -> None:
    """Copy the functions whose `spectra` are likest to `signals` in size. Of equals, the earlier wins."""
    n_rows, n_functions, n_bins = len(spectra), spectra.shape[1], spectra.shape[2] - first_bin
    likeness, sizes = np.zeros(n_functions), np.zeros((2, n_bins))
    for row in range(n_rows):
        z = signals[row, first_bin:]
        for f in range(n_bins):
            sizes[0, f] = np.sqrt(z[f].real ** 2 + z[f].imag ** 2)
        for k in range(n_functions):
            z, total, product, square = spectra[row, k, first_bin:], 0.0, 0.0, 0.0
            for f in range(n_bins):
                sizes[1, f] = size = np.sqrt(z[f].real ** 2 + z[f].imag ** 2)
                total += size
            for f in range(n_bins):
                product += (sizes[1, f] - total / n_bins) * sizes[0, f]
                square += (sizes[1, f] - total / n_bins) ** 2
            likeness[k] = abs(product) / (np.sqrt(square) + 1e-30)
        place = 0
        for k in range(n_functions):
            better = 0
            for other in range(n_functions):
                better += likeness[other] > likeness[k] or (likeness[other] == likeness[k] and other < k)
            if better < kept.shape[1] and place < kept.shape[1]:
                for t in range(kept.shape[2]):
                    kept[row, place, t] = min(max(functions[row, k, t], -1e30), 1e30)
                place += 1


@stored("entropies")
class Entropies:
    """Product functions (n, n_channels, keep, n_times) to their entropies over the newest `spans` samples.

    The tolerance is `share` of `deviations_uv` (n_channels, keep), or if that is None, of each
    stretch's own standard deviation. Scales that would leave too few samples are skipped.
    """

    spans: Annotated[tuple[int, ...], SAMPLES]
    scales: Annotated[int, FEW]
    share: float
    deviations_uv: Array | None

    def __call__(self, x: Array) -> Array:
        return np.concatenate([in_blocks(self._block, x[..., -span:]) for span in self.spans], axis=-1)

    def _block(self, x: Array) -> Array:
        span = x.shape[-1]
        scales = max(1, min(self.scales, span // FEWEST_SAMPLES))
        deviations = x.std(axis=-1) if self.deviations_uv is None else self.deviations_uv
        tolerances = np.full(x.shape[:-1], self.share) * deviations
        found = entropies(x.reshape(-1, span), tolerances.ravel(), scales, ORDER)
        return np.minimum(found, _ceilings(span, scales)).reshape(*x.shape[:-1], scales)


@cache
def _ceilings(span: int, scales: int) -> Array:
    """Where noise is so large that one match is expected, its entropy is ln(pairs) / (order + 1).

    Beyond that a value says only "no match", and must not leap.
    """
    return (2 * np.log(span / np.arange(1, scales + 1)) - math.log(2)) / (ORDER + 1)


def build(task: Task, settings: TrainSettings) -> Decoder:
    own, kinds = settings.lmd, tuple(task.streams)
    functions = ProductFunctions(
        own.functions + SPARE_FUNCTIONS,
        own.functions,
        ITERATIONS,
        math.ceil(LOWEST_HZ * WINDOW_S),
    )

    def fit(examples: TrainingSet) -> tuple[Stage, ...]:
        few = thin(examples, FIT_WINDOWS)
        chains = {kind: (_entropies(task.streams[kind], few.x[kind], few.y, own),) for kind in kinds}
        head = EachKind(dict(chains)), JoinKinds(kinds)
        return *head, *fit_classifier(settings.classifier or "elm", replace(few, x=apply(head, few.x)))

    fixed = EachKind({kind: (_channels(stream, own), functions) for kind, stream in task.streams.items()})
    return Decoder("lmd-mse", kinds, (fixed,), fit)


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
