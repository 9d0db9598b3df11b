"""The features of Rechy-Ramirez and Hu's survey, by name, over segments of a window."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp import spectral_features as spectral
from rtbci.dsp import time_features as temporal
from rtbci.dsp.segmentation import last_changes
from rtbci.features.routing import in_blocks
from rtbci.features.stage import stored

_LONGEST_LAG_S = 0.1
# The features that grow with a segment's length. Sums are given as logarithms.
_SUMS = ("iemg", "wl", "ssi", "wavelet", "wavelet-packet")
_COUNTS = ("zc", "ssc", "wamp", "histogram")


@stored("classic-features")
class ClassicFeatures:
    """Windows (n, n_channels, n_times) to (n, n_features).

    `segments` is (n_segments, 2), first sample and end. `edges_hz` bound the frequency bands.
    `pairs` (2, n_pairs) are the channels that asymmetry and cross-correlation compare.
    """

    names: tuple[str, ...]
    segments: Array
    rate_hz: float
    edges_hz: Array
    threshold_uv: float
    pairs: Array

    def __call__(self, x: Array) -> Array:
        return in_blocks(self._block, x)

    def _block(self, x: Array) -> Array:
        segments = [_Segment(x[..., first:end], self) for first, end in self.segments]
        return np.hstack([FEATURES[name](s).reshape(len(x), -1) for s in segments for name in self.names])


@stored("adaptive-features")
class AdaptiveFeatures:
    """The features of one segment a window: the one since an autoregressive model last changed.

    `features.segments` are those to choose from, the longest first, and all end at the newest sample. Sums
    and counts are scaled to the whole window's length. The last column is the logarithm of the length in
    seconds.
    """

    features: ClassicFeatures
    order: int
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
    low, high = np.array_split(s.bands, 2, axis=-1)
    return _log(low.sum(axis=-1)) - _log(high.sum(axis=-1))


def _asymmetry(s: _Segment) -> Array:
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
