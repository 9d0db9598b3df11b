"""`classic`: Rechy-Ramirez and Hu, "Bio-signal based control in assistive robots: a survey"."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np

from rtbci.classifiers import fit_classifier
from rtbci.common.arrays import Array
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.settings import ClassicSettings, TrainSettings
from rtbci.dsp import spectral_features as spectral
from rtbci.dsp import time_features as temporal
from rtbci.dsp.segmentation import last_changes
from rtbci.features import spatial
from rtbci.features.ranges import FEW, RATE_HZ, within
from rtbci.features.reduction import fit_fisher, fit_pca
from rtbci.features.stage import EachKind, JoinKinds, MixChannels, Stage, apply, in_blocks, stored
from rtbci.features.training_set import Task, TrainingSet, thin
from rtbci.stream.signals import WINDOW_S, Kind, StreamInfo

_LONGEST_LAG_S = 0.1
# The features that grow with a segment's length. Sums are given as logarithms.
_SUMS = ("iemg", "wl", "ssi", "wavelet", "wavelet-packet")
_COUNTS = ("zc", "ssc", "wamp", "histogram")

EEG_EDGES_HZ = (4.0, 8.0, 14.0, 20.0, 30.0, 45.0)
EMG_BANDS = 6  # equal on a logarithmic scale, and ending at the Nyquist rate if that is lower
EMG_BAND_HZ = (20.0, 450.0)
FEWEST_SAMPLES = 16  # four levels of wavelets need them
BOUNDARIES = 32  # places in a window at which an adaptive segment may begin
SHORTEST_S = {"eeg": 0.25, "emg": 0.125}


@stored("classic-features")
class ClassicFeatures:
    """Windows (n, n_channels, n_times) to (n, n_features).

    `segments` is (n_segments, 2), first sample and end. `edges_hz` bound the frequency bands.
    `pairs` (2, n_pairs) are the channels that asymmetry and cross-correlation compare. They are mirror
    electrodes, or with `csp`, the opposite ends of one contrast.
    """

    names: tuple[str, ...]
    segments: Annotated[Array, within(0, 4096)]
    rate_hz: Annotated[float, RATE_HZ]
    edges_hz: Array
    threshold_uv: float
    pairs: Annotated[Array, within(0, 2048)]

    def __call__(self, x: Array) -> Array:
        return in_blocks(self._block, x)

    def _block(self, x: Array) -> Array:
        segments = [_Segment(x[..., first:end], self) for first, end in self.segments]
        return np.hstack([FEATURES[name](s).reshape(len(x), -1) for s in segments for name in self.names])


@stored("adaptive-features")
class AdaptiveFeatures:
    """The features of one segment a window: the one since an autoregressive model last changed.

    A steady signal gives the whole second. After an onset or a release, the older part is cut off.

    `features.segments` are those to choose from, the longest first, and all end at the newest sample. Sums
    and counts are scaled to the whole window's length. The last column is the logarithm of the length in
    seconds.
    """

    features: ClassicFeatures
    order: Annotated[int, FEW]
    penalty: float

    def __call__(self, x: Array) -> Array:
        return in_blocks(self._block, x)

    def _block(self, x: Array) -> Array:
        starts, n_times = np.ascontiguousarray(self.features.segments[:, 0]), x.shape[-1]
        first = starts[last_changes(x, starts, self.order, self.penalty)]
        parts = []
        for start in np.unique(first):
            segment = _Segment(x[first == start, :, start:], self.features, n_times - starts[-1])
            columns = [
                self._scaled(name, segment, n_times / (n_times - start)) for name in self.features.names
            ]
            parts.append(np.hstack(columns))
        found = np.concatenate(parts)[np.argsort(np.argsort(first, kind="stable"))]
        return np.column_stack([found, np.log((n_times - first) / self.features.rate_hz)])

    @staticmethod
    def _scaled(name: str, segment: "_Segment", times: float) -> Array:
        values = FEATURES[name](segment).reshape(len(segment.x), -1)
        return values + np.log(times) if name in _SUMS else values * times if name in _COUNTS else values


@dataclass
class _Segment:
    """Some samples, and what several features of them share. Where segments of several lengths must give
    the same columns, `shortest` is the least of those lengths."""

    x: Array
    of: ClassicFeatures
    shortest: int | None = None

    @cached_property
    def power(self) -> tuple[Array, Array]:
        return spectral.periodogram(self.x, self.of.rate_hz)

    @cached_property
    def amplitude(self) -> tuple[Array, Array]:
        return self.power[0], np.sqrt(self.power[1])

    @cached_property
    def bands(self) -> Array:
        return spectral.band_powers(*self.power, self.of.edges_hz)


def _log(size: Array) -> Array:
    """Sizes span decades between rest and full effort, which no classifier here copes with."""
    return np.log(size + 1e-6)


def _density(s: _Segment) -> Array:
    """In at most 24 equal steps over the bands."""
    low_hz, high_hz = s.of.edges_hz[[0, -1]]
    bin_hz = s.of.rate_hz / (s.shortest or s.x.shape[-1])
    steps = int(np.clip((high_hz - low_hz) / bin_hz, 1, 24))
    powers = spectral.band_powers(*s.power, np.linspace(low_hz, high_hz, steps + 1))
    return _log(powers * steps / (high_hz - low_hz))


def _frequency_ratio(s: _Segment) -> Array:
    """The power in the lower half of the bands over that in the upper half, as a logarithm."""
    low, high = np.array_split(s.bands, 2, axis=-1)
    return _log(low.sum(axis=-1)) - _log(high.sum(axis=-1))


def _asymmetry(s: _Segment) -> Array:
    """(left - right) / (left + right), of the power in each band."""
    one, other = (s.bands[:, channels] for channels in s.of.pairs)
    return (one - other) / (one + other + temporal.TINY)


def _cross_correlation(s: _Segment) -> Array:
    one, other = (s.x[:, channels] for channels in s.of.pairs)
    return temporal.cross_correlation(
        one, other, min(round(_LONGEST_LAG_S * s.of.rate_hz), s.x.shape[-1] - 1)
    )


FEATURES: dict[str, Callable[[_Segment], Array]] = {
    "iemg": lambda s: _log(temporal.iemg(s.x)),
    "mav": lambda s: _log(temporal.mav(s.x)),
    "mmav1": lambda s: _log(temporal.mmav1(s.x)),
    "mmav2": lambda s: _log(temporal.mmav2(s.x)),
    "mavs": lambda s: np.arcsinh(temporal.mavs(s.x)),
    "rms": lambda s: _log(temporal.rms(s.x)),
    "var": lambda s: _log(s.x.var(axis=-1)),
    "wl": lambda s: _log(temporal.wl(s.x)),
    "zc": lambda s: temporal.zc(s.x, s.of.threshold_uv),
    "ssc": lambda s: temporal.ssc(s.x, s.of.threshold_uv),
    "wamp": lambda s: temporal.wamp(s.x, s.of.threshold_uv),
    "ssi": lambda s: _log(temporal.ssi(s.x)),
    "histogram": lambda s: temporal.histogram(s.x),
    "ar": lambda s: temporal.autoregression(s.x),
    "mean-frequency": lambda s: spectral.mean_frequency(*s.power),
    "median-frequency": lambda s: spectral.median_frequency(*s.power),
    "modified-mean-frequency": lambda s: spectral.mean_frequency(*s.amplitude),
    "modified-median-frequency": lambda s: spectral.median_frequency(*s.amplitude),
    "frequency-ratio": _frequency_ratio,
    "stft": lambda s: _log(spectral.stft_powers(s.x, s.of.rate_hz, s.of.edges_hz)),
    "wavelet": lambda s: _log(spectral.wavelet_energies(s.x)),
    "wavelet-packet": lambda s: _log(spectral.wavelet_packet_energies(s.x)),
    "mean": lambda s: s.x.mean(axis=-1),
    "deviation": lambda s: _log(s.x.std(axis=-1, ddof=1)),
    "peak": lambda s: _log(np.abs(s.x).max(axis=-1)),
    "skewness": lambda s: temporal.skewness(s.x),
    "kurtosis": lambda s: temporal.kurtosis(s.x),
    "cross-correlation": _cross_correlation,
    "psd": _density,
    "band-power": lambda s: _log(s.bands),
    "asymmetry": _asymmetry,
}


def build(task: Task, settings: TrainSettings, adaptive: bool = False) -> Decoder:
    own, kinds = settings.classic, tuple(task.streams)
    learned: tuple[Kind, ...] = ("eeg",) if "eeg" in kinds and own.spatial == "csp" else ()

    def fit(examples: TrainingSet) -> tuple[Stage, ...]:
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
    return Decoder("classic-adaptive" if adaptive else "classic", kinds, (EachKind(fixed),), fit)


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
    stream: StreamInfo, examples: TrainingSet, own: ClassicSettings, adaptive: bool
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


def build_adaptive(task: Task, settings: TrainSettings) -> Decoder:
    """On each window's newest quasi-stationary segment, in place of fixed ones."""
    return build(task, settings, adaptive=True)
