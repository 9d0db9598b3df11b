"""Everything that can happen to a session. The engine learns of the world through these alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from rtbci.common.settings import Settings
from rtbci.control.command import LinkReport
from rtbci.control.dose import Dose
from rtbci.pipeline.pipeline import Pipeline
from rtbci.stream.signals import Chunk, StreamInfo


class Arm(Settings):
    verb: Literal["arm"] = "arm"
    supervised: bool = False


class Disarm(Settings):
    """`unattended` says that the console is going away, and that nobody pressed Disarm."""

    verb: Literal["disarm"] = "disarm"
    unattended: bool = False


class Stop(Settings):
    verb: Literal["stop"] = "stop"


class Heartbeat(Settings):
    verb: Literal["heartbeat"] = "heartbeat"


class Cue(Settings):
    """Ask the patient for `label`, from now and for `duration` seconds or until the next cue.

    In a `catch` cue the robot would assist `label`, and the patient is told to stay relaxed. Another
    program's cue has its own `stamp` on the local clock, and may have `extra` fields. Both are recorded.
    """

    verb: Literal["cue"] = "cue"
    label: str = Field(max_length=200)
    duration: float = Field(gt=0, le=3600)
    effort: float | None = Field(default=None, ge=0, le=1)
    catch: bool = False
    stamp: float | None = None
    extra: dict[str, Any] = Field(default_factory=dict)


class RefusedCue(Settings):
    """Another program's cue could not be used, or none can come. That ends the cue in force.

    With no `why`, cues can come again.
    """

    verb: Literal["refused-cue"] = "refused-cue"
    why: str | None


class Set(Settings):
    """`limits` holds only those that are to change."""

    verb: Literal["set"] = "set"
    limits: dict[str, Any] = Field(default_factory=dict)
    sensitivity: float | None = Field(default=None, ge=0, le=1)


class Prescribe(Settings):
    """Begin this dose, or with None a free session. With `keep_count`, change the dose under way."""

    verb: Literal["dose"] = "dose"
    dose: Dose | None
    keep_count: bool = False


class Undo(Settings):
    """Take the decoder back to its calibration."""

    verb: Literal["undo"] = "undo"


class ConfirmRange(Settings):
    """A person has seen that the joint is where the robot says, and so that the range still holds."""

    verb: Literal["confirm-range"] = "confirm-range"


class Passive(Settings):
    """Have the robot move the relaxed limb. `confirmed` says that the clinician has agreed to that."""

    verb: Literal["passive"] = "passive"
    confirmed: bool = False


class Jog(Settings):
    """The clinician holds the button for this movement. With `press` they have just pressed it."""

    verb: Literal["jog"] = "jog"
    movement: str = Field(max_length=200)
    press: bool = False


class LinkChange(Settings):
    """A change in what a link to the robot reports."""

    verb: Literal["link"] = "link"
    name: str
    ready: bool
    trouble: str | None = None
    note: str | None = None


class Joints(Settings):
    """Where the robot on a link says that its joints are. It may answer without saying."""

    verb: Literal["joints"] = "joints"
    link: str
    position: float | None = None
    positions: dict[str, float] = Field(default_factory=dict)


class Failure(Settings):
    """Something broke. After a `lasting` failure this run cannot be armed again."""

    verb: Literal["failure"] = "failure"
    cause: str
    lasting: bool = False

    @classmethod
    def of(cls, place: str, error: Exception) -> "Failure":
        return cls(cause=f"An unexpected error in {place}: {type(error).__name__}: {error}.")


class Shutdown(Settings):
    verb: Literal["shutdown"] = "shutdown"


class Tick(Settings):
    """The time has come to say what is due. No other event yields commands."""

    verb: Literal["tick"] = "tick"


@dataclass(frozen=True)
class Connected:
    """The devices are open, and `pipeline` has compiled its kernels."""

    streams: tuple[StreamInfo, ...]
    pipeline: Pipeline


@dataclass(frozen=True)
class Samples:
    """`heard` is when the newest of these samples reached this computer."""

    heard: float
    chunk: Chunk


_Asked = Arm | Disarm | Stop | Heartbeat | Cue | Set | Prescribe | Undo | ConfirmRange | Passive | Jog
Request = Annotated[_Asked, Field(discriminator="verb")]
Notice = Annotated[
    _Asked | RefusedCue | LinkChange | Joints | Failure | Shutdown | Tick, Field(discriminator="verb")
]
Event = Notice | Connected | Samples


def news(name: str, report: LinkReport, known: LinkChange | None) -> Iterator[LinkChange | Joints]:
    """What the report of the link `name` adds to what is `known` of it."""
    if not known or (known.ready, known.trouble, known.note) != (report.ready, report.trouble, report.note):
        yield LinkChange(name=name, ready=report.ready, trouble=report.trouble, note=report.note)
    for answer in report.acknowledgements[-1:]:
        yield Joints(link=name, position=answer.position, positions=answer.positions)


def complaint(error: ValidationError) -> str:
    """What is wrong with a request, on one line."""
    return " ".join(f"{'.'.join(map(str, e['loc'])) or 'The request'}: {e['msg']}." for e in error.errors())
