"""The settings of the `memd`, `lmd-mse` and `classic` decoders."""

from typing import Annotated, Literal

from pydantic import Field

from rtbci.common.settings import Settings

MemdFeature = Literal["amplitude", "power", "envelope", "phase", "frequency", "plv"]
EmgFeature = Literal[
    "iemg", "mav", "mmav1", "mmav2", "mavs", "rms", "var", "wl", "zc", "ssc", "wamp", "ssi", "histogram",
    "ar", "mean-frequency", "median-frequency", "modified-mean-frequency", "modified-median-frequency",
    "frequency-ratio", "stft", "wavelet", "wavelet-packet",
]  # fmt: skip
EegFeature = Literal[
    "mean", "deviation", "peak", "skewness", "kurtosis", "cross-correlation",
    "ar", "psd", "band-power", "asymmetry", "stft", "wavelet", "wavelet-packet",
]  # fmt: skip
SpatialFilter = Literal["none", "bipolar", "average", "laplacian", "csp"]

Spans = Annotated[tuple[Annotated[float, Field(ge=0.05, le=1)], ...], Field(min_length=1, max_length=6)]
"""Lengths of sub-windows, each ending at the newest sample."""


class MemdSettings(Settings):
    channels: tuple[str, ...] = Field(("C3", "Cz", "C4"), min_length=1, max_length=8)
    laplacian: bool = True
    directions: int = Field(16, ge=4, le=64)
    sifts: int = Field(8, ge=1, le=16)
    lowest_hz: float = Field(4.0, ge=0, le=30)
    features: tuple[MemdFeature, ...] = Field(
        ("amplitude", "power", "envelope", "phase", "frequency", "plv"), min_length=1
    )


class LmdSettings(Settings):
    max_channels: int = Field(16, ge=1, le=32)
    functions: int = Field(2, ge=1, le=4)
    scales: int = Field(4, ge=1, le=10)
    tolerance: float = Field(0.2, gt=0, le=2)
    tolerance_from: Literal["calibration", "window"] = "calibration"
    emg_spans_s: Spans = (0.25, 1.0)


class ClassicSettings(Settings):
    emg_features: tuple[EmgFeature, ...] = Field(("mav", "wl", "zc", "ssc"), min_length=1)
    eeg_features: tuple[EegFeature, ...] = Field(("band-power",), min_length=1)
    emg_spans_s: Spans = (0.15, 0.4, 1.0)
    eeg_spans_s: Spans = (1.0,)
    segments: int = Field(1, ge=1, le=4)
    overlap: float = Field(0.0, ge=0, le=0.9)
    ar_order: int = Field(4, ge=1, le=8)
    change_penalty: float = Field(2.0, gt=0, le=100)
    threshold_uv: float = Field(2.0, ge=0)
    spatial: SpatialFilter = "csp"
    reduction: Literal["none", "pca", "fisher"] = "fisher"
    keep: int = Field(64, ge=1, le=1024)
