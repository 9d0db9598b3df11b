"""The settings of training: the [train] section of a set-up file."""

from typing import Annotated, Literal

from pydantic import Field

from rtbci.common.settings import Settings
from rtbci_calibration.method_settings import ClassicSettings, LmdSettings, MemdSettings

Decoder = Literal[
    "auto", "ntd", "rank-one", "memd", "lmd-mse", "classic", "classic-adaptive", "riemann", "cca"
]
Classifier = Literal[
    "logistic", "lda", "svm", "linear-svm", "knn", "elm", "mlp", "bayes", "fuzzy", "vote", "stack", "boosting"
]
Use = Literal["eeg", "emg", "both"]
Rank = Annotated[int, Field(ge=1, le=64)]
Edge = Annotated[float, Field(ge=0.1, le=500)]


class NtdSettings(Settings):
    """`ranks` are those of the channel, frequency and time modes, each capped by the mode's size."""

    paper: bool = False
    ranks: tuple[Rank, Rank, Rank] | None = None
    keep: int = Field(120, ge=1, le=4096)


class RankOneSettings(Settings):
    components: int = Field(24, ge=1, le=128)
    redundancy: float = Field(0.9, gt=0, le=1)
    keep: int = Field(48, ge=1, le=1024)


class TrainSettings(Settings):
    decoder: Decoder = "auto"
    classifier: Classifier | None = None
    use: Use | None = None
    false_per_min: float = Field(0.5, ge=0, le=30)
    budget_s: float = Field(120, gt=0)
    hmm: bool = True
    eeg_band_hz: tuple[Edge, Edge] | None = None
    emg_band_hz: tuple[Edge, Edge] | None = None
    ntd: NtdSettings = NtdSettings()
    rank_one: RankOneSettings = RankOneSettings()
    memd: MemdSettings = MemdSettings()
    lmd: LmdSettings = LmdSettings()
    classic: ClassicSettings = ClassicSettings()

    @property
    def follows_song(self) -> bool:
        """Whether the filters, too, are those of the `ntd` paper."""
        return self.decoder == "ntd" and self.ntd.paper
