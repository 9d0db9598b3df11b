"""What a user can say about a recording that its file does not."""

from pydantic import Field, field_validator

from rtbci.common.settings import Settings
from rtbci.stream.signals import Kind


class FileSettings(Settings):
    """The `[files]` section.

    `rename` maps labels to classes, and an empty name drops one. `duration_s` and `offset_s` give trials
    their length and start, and `rest_between` makes rest of the time between trials. `labels` picks
    where labels come from. `kind` maps channel names, with `*` and `?`, to kinds; the last match wins.
    `streams` picks among an XDF file's like streams. `rate_hz` and `board` are for text files.
    """

    rename: dict[str, str] = Field(default_factory=dict)
    duration_s: float | None = Field(default=None, gt=0, le=3600)
    offset_s: float = Field(default=0, ge=-3600, le=3600)
    rest_between: bool = False
    labels: str | None = None
    kind: dict[str, Kind] = Field(default_factory=dict)
    streams: tuple[str, ...] = ()
    unit: str | None = None
    rate_hz: float | None = Field(default=None, gt=0)
    board: str | None = None

    @field_validator("unit")
    @classmethod
    def _is_a_voltage(cls, unit: str | None) -> str | None:
        from rtbci.stream.channels import microvolts_per

        if unit is not None and microvolts_per(unit) is None:
            raise ValueError("use V, mV or uV, or the size of one count, such as 0.1 uV")
        return unit

    @field_validator("kind", mode="before")
    @classmethod
    def _in_any_case(cls, kinds: object) -> object:
        if not isinstance(kinds, dict):
            return kinds
        return {name: str(kind).lower().replace("semg", "emg") for name, kind in kinds.items()}
