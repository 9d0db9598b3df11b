"""The terms of a session, and among them the [safety] section of a set-up: what makes the daemon stop."""

from typing import Any

from pydantic import Field, field_validator

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.control.assist import Assist
from rtbci.control.dose import Dose
from rtbci.control.limits import Ceilings, Limits
from rtbci.control.sham import Allocation


class SafetySettings(Settings):
    """Longer times suit a device that sends in large bursts, and let the robot run on for longer.

    Input that is silent, frozen or not finite for `silence_ms` is a fault. A decision about samples
    older than `late_ms` never moves the robot. A command holds for `ttl_ms`.

    A joint that stands for `follow_s` of commands is a fault, unless it is at an end of its `travel`.
    So many `spasms` within `spasms_within_s` disarm. With `enforce_verdict`, a model that failed its
    calibration cannot be armed, and one that is usable with cues only is gated on them. Each movement
    is then also held to its own verdict.
    """

    silence_ms: int = Field(default=200, ge=50, le=10_000)
    late_ms: int = Field(default=250, ge=50, le=10_000)
    ttl_ms: int = Field(default=300, ge=250, le=10_000)
    record: bool = True
    follow_s: float = Field(default=1.5, ge=0.5, le=600)
    travel: tuple[float, float] = (-0.8, 0.8)
    spasms: int = Field(default=3, ge=1, le=100)
    spasms_within_s: float = Field(default=120.0, ge=1, le=3600)
    enforce_verdict: bool = False

    @field_validator("travel")
    @classmethod
    def _is_a_range(cls, travel: tuple[float, float]) -> tuple[float, float]:
        if not -1 <= travel[0] < travel[1] <= 1:
            raise ValueError("give the lower end and then the upper, from -1 to 1, as in [-0.8, 0.8]")
        return travel


class SessionConfig(Settings):
    """What a session starts from, besides its model. With `arm` it arms itself, once.

    `travel_deg` is the robot's scale, as in the [robot] section. With `moves_after_miss` the robot makes a
    missed cue's movement anyway. The name of the `session` also seeds the lots of a sham arm.
    """

    session: str
    limits: Limits = Limits()
    ceilings: Ceilings = Ceilings()
    safety: SafetySettings = SafetySettings()
    dose: Dose | None = None
    assist: Assist | None = None
    travel_deg: float | dict[str, float] | None = None
    arm: bool = False
    moves_after_miss: bool = False
    allocation: Allocation | None = None

    @property
    def is_blinded(self) -> bool:
        return bool(self.allocation and self.allocation.blinded)

    @property
    def why_gated(self) -> str | None:
        """Why these terms allow no movement without a cue, if they do not."""
        if self.assist and self.assist.mode == "complete":
            return "The robot completes movements only within cues."
        return "The robot makes missed movements only in cued training." if self.moves_after_miss else None

    def require_consistent(self) -> None:
        """Both arms of a trial are refused alike, so that no error names the arm."""
        if self.moves_after_miss and not self.assist:
            raise UserError(
                "The robot makes a missed cue's movement only within a range. Set the range first."
            )
        if self.allocation and not (self.assist and self.assist.mode == "complete"):
            raise UserError(
                "A trial with a sham arm needs the patient's range, with the robot completing each movement. "
                "Set the range first."
            )
        if self.allocation and self.arm:
            raise UserError("A trial with a sham arm is armed only by a person. Leave out --arm.")


class About(Settings):
    """What a session ran with, for its record. `protocol` is that of a session from the console.

    `devices` has the sources and the links to the robot, and `leads` what starts each movement.
    """

    software: str | None = None
    protocol: dict[str, Any] | None = None
    devices: dict[str, str] = Field(default_factory=dict)
    verdict: str | None = None
    leads: dict[str, str] = Field(default_factory=dict)


class InForce(Settings):
    """The settings that can change during a session, as they stand."""

    limits: Limits
    sensitivity: float
    dose: Dose | None

    def describe(self, earlier: "InForce | None") -> str:
        """Each setting that differs from the `earlier` ones, by its name in a set-up file."""
        before = earlier._words() if earlier else []
        return ", ".join(words for words in self._words() if words not in before)

    def _words(self) -> list[str]:
        values = self.limits.model_dump() | {"sensitivity": self.sensitivity}
        dose = " ".join(f"{name} {value}".removesuffix(".0") for name, value in self.dose or ()) or "none"
        return [*(f"{name} {str(value).lower()}" for name, value in values.items()), f"dose ({dose})"]
