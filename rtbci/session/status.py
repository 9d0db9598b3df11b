"""What a daemon says of itself, in answer to every request."""

from typing import Any, TypedDict

from rtbci.control.command import State
from rtbci.decoding.decision import Problem
from rtbci.stream.signals import Kind


class CueStatus(TypedDict):
    label: str
    duration: float
    effort: float | None
    left_s: float


class LinkStatus(TypedDict):
    """`round_trip_ms` is None for a link that does not acknowledge."""

    name: str
    ready: bool
    trouble: str | None
    round_trip_ms: float | None


class Status(TypedDict):
    session: str
    state: State
    cause: str | None  # why it is in this state, or why this step is held
    cannot_arm: str | None  # why `arm` would be refused now
    supervised: bool  # armed, and disarms without heartbeats
    seq: int  # of the newest command; -1 before the first
    intent: str
    p: dict[str, float]
    command: str
    speed: float
    would_command: str  # what the robot would be told if it were armed: the try-out's feedback
    would_speed: float
    effort: float | None
    hold: str | None  # why the newest window must not move the robot
    used: list[Kind]  # the modalities behind `p`
    channels: dict[Kind, list[str]]  # of the connected devices; empty until then
    problems: dict[Kind, dict[str, Problem]]  # only the channels that have one
    lost: dict[Kind, str]  # modalities that are silent, frozen or not finite, each with the cause
    position: float | None  # the robot's joint, -1 to 1
    links: list[LinkStatus]
    latency_ms: float | None  # from the newest sample's time to the command, median of the last 5 s
    missed_steps: int
    repetitions: dict[str, int]  # movements that the robot was told to begin, by class
    elapsed_s: float
    limits: dict[str, Any]  # the fields of `Limits`
    sensitivity: float
    cue: CueStatus | None
    recording: str | None  # path of the .xdf file
