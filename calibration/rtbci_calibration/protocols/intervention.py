"""What a protocol prescribes of the therapy: its trigger, dose, assistance, cues and sham arm."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from rtbci.common.settings import Settings
from rtbci.control.assist import AssistMode
from rtbci.control.dose import Dose
from rtbci.control.sham import Sham
from rtbci.decoders.settings import names_or_one_of

OPPOSITE = "opposite"


class TriggerTerms(Settings):
    """As in a set-up's [train]. `eeg_channels` may also be the hemisphere "opposite" the affected limb."""

    lead: Literal["brain", "muscle", "both"] | None = None
    eeg_channels: tuple[str, ...] | Literal["left", "right", "opposite"] | None = None
    decoder: str | None = None

    @field_validator("eeg_channels", mode="before")
    @classmethod
    def _names_or_a_side(cls, asked: object) -> object:
        return names_or_one_of(asked, (OPPOSITE, "left", "right"))

    def for_side(self, side: str) -> dict[str, Any]:
        """Those that are given, as fields of `TrainSettings`, for a patient with this affected side."""
        given = {name: value for name, value in self if value is not None}
        if self.eeg_channels == OPPOSITE:
            given["eeg_channels"] = "left" if side == "right" else "right"
        return given


class AssistTerms(Settings):
    """The range itself is each patient's own."""

    mode: AssistMode


class CueTerms(Settings):
    """How a session gives its cues.

    Attributes
    ----------
    after_miss : go on to the next cue, repeat the missed one once, or have the robot make its movement.
    catch_every : among so many movement cues, one catch cue comes at a random place.
    cues : the marker stream of another program that gives the cues, as lsl:NAME.
    """

    after_miss: Literal["go-on", "repeat", "move"] = "go-on"
    catch_every: int | None = Field(None, ge=2, le=1000)
    cues: str | None = Field(None, pattern=r"^lsl:.+")

    @model_validator(mode="after")
    def _leave_the_order_to_the_sender(self) -> Self:
        if self.cues and self.needs_own_cues:
            raise ValueError("the program that gives the cues must repeat them and give catch cues itself")
        return self

    @property
    def needs_own_cues(self) -> bool:
        return self.after_miss == "repeat" or self.catch_every is not None


class ShamTerms(Sham):
    """`allocation` is the file with each patient's arm, whose path starts at the protocol's folder."""

    allocation: str = Field(min_length=1, max_length=1000)
    blinded: bool = True

    @property
    def movements(self) -> Sham:
        return Sham(**self.model_dump(include=set(Sham.model_fields)))


class Intervention(Settings):
    """A section that is left out prescribes nothing.

    A course keeps the protocol of its first session, until a file comes with a higher `amendment`.
    """

    amendment: int = Field(0, ge=0, le=1000)
    train: TriggerTerms | None = None
    dose: Dose | None = None
    assist: AssistTerms | None = None
    session: CueTerms | None = None
    sham: ShamTerms | None = None

    @model_validator(mode="after")
    def _sham_is_complete(self) -> Self:
        if not self.sham:
            return self
        if not (self.assist and self.assist.mode == "complete"):
            raise ValueError('a sham arm completes movements, so it needs mode = "complete" under [assist]')
        if self.cue_terms.catch_every and "catch_share" not in self.sham.model_fields_set:
            raise ValueError(
                "give catch_share under [sham]: the share of catch cues that start the active arm's robot"
            )
        return self

    @property
    def prescribes(self) -> bool:
        return any((self.train, self.dose, self.assist, self.session, self.sham))

    @property
    def cue_terms(self) -> CueTerms:
        return self.session or CueTerms()
