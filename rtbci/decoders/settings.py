"""The settings of training: the [train] section of a set-up file."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from rtbci.classifiers import classifier_names
from rtbci.common.settings import Settings
from rtbci.decoders import ONLY_OF_EEG, decoder_names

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

Use = Literal["eeg", "emg", "both"]
Rank = Annotated[int, Field(ge=1, le=64)]
Edge = Annotated[float, Field(ge=0.1, le=500)]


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


class NtdSettings(Settings):
    """`ranks` are those of the channel, frequency and time modes, each capped by the mode's size.

    Without `paper`, the channel mode is decomposed only if its rank is below its size.
    """

    paper: bool = False
    ranks: tuple[Rank, Rank, Rank] | None = None
    keep: int | None = Field(None, ge=1, le=4096)


class RankOneSettings(Settings):
    components: int = Field(24, ge=1, le=128)
    redundancy: float = Field(0.9, gt=0, le=1)
    keep: int = Field(48, ge=1, le=1024)


def names_or_one_of(asked: object, sides: tuple[str, ...]) -> object:
    """Check what is given as `eeg_channels`. Left to itself, pydantic would complain of one form only."""
    are_names = isinstance(asked, list | tuple) and asked and all(isinstance(name, str) for name in asked)
    if not (are_names or asked is None or (isinstance(asked, str) and asked in sides)):
        words = ", ".join(f'"{side}"' for side in sides)
        raise ValueError(f'give {words}, or a list of electrodes such as ["FC3", "C3", "CP3"]')
    return asked


class TrainSettings(Settings):
    decoder: str = "auto"
    classifier: str | None = None
    use: Use | None = None
    lead: Literal["brain", "muscle", "both"] | None = None
    eeg_channels: tuple[str, ...] | Literal["left", "right"] | None = None
    false_per_min: float = Field(0.5, ge=0, le=30)
    budget_s: float = Field(120, gt=0)
    learn_from_sessions: bool = False
    hmm: bool = True  # accepted for the sake of older set-ups: the detectors always carry their state
    eeg_band_hz: tuple[Edge, Edge] | None = None
    emg_band_hz: tuple[Edge, Edge] | None = None
    ntd: NtdSettings = NtdSettings()
    rank_one: RankOneSettings = RankOneSettings()
    memd: MemdSettings = MemdSettings()
    lmd: LmdSettings = LmdSettings()
    classic: ClassicSettings = ClassicSettings()

    @field_validator("decoder", "classifier")
    @classmethod
    def _registered(cls, name: str | None, field: ValidationInfo) -> str | None:
        known = decoder_names() if field.field_name == "decoder" else classifier_names()
        if name is not None and name not in known:
            raise ValueError(f"there is none called {name!r}. Choose from: {', '.join(known)}")
        return name

    @field_validator("eeg_channels", mode="before")
    @classmethod
    def _names_or_a_side(cls, asked: object) -> object:
        return names_or_one_of(asked, ("left", "right"))

    @property
    def emg_decoder(self) -> str:
        """A named `decoder` is the sEMG's too, unless it needs EEG or the muscles only guard."""
        return "auto" if self.decoder in ONLY_OF_EEG or self.lead == "brain" else self.decoder

    @property
    def follows_song(self) -> bool:
        """Whether the filters, too, are those of the `ntd` paper."""
        return self.decoder == "ntd" and self.ntd.paper
