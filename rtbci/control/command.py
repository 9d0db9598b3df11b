"""The message to the robot, and what a link to a robot must provide."""

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

State = Literal["starting", "disarmed", "armed", "fault", "stopped"]


@dataclass(frozen=True)
class Command:
    """The whole wanted state, good for `ttl_ms`. `cause` explains a fault, a Stop or a held step."""

    t: float
    intent: str
    p: dict[str, float]
    command: str
    speed: float
    state: State
    seq: int
    session: str
    ttl_ms: int
    cause: str | None = None

    def message(self) -> dict[str, Any]:
        """The JSON object that ZeroMQ carries."""
        return dict(vars(self))


@dataclass(frozen=True)
class Acknowledgement:
    """A robot's answer to the command `seq`, heard at `t` on the local clock. Its joint runs from -1 to 1."""

    t: float
    seq: int
    state: str
    position: float | None


@dataclass(frozen=True)
class LinkReport:
    """`ready` says that the link can carry commands now; if not, `trouble` says why in plain words.

    `trouble` is also set, for one report, after a passing event that must stop a session, such as
    a restart of the robot. `acknowledgements` holds those heard since the last report.
    """

    ready: bool
    trouble: str | None = None
    acknowledgements: list[Acknowledgement] = field(default_factory=list)


class Sink(Protocol):
    """A link to a robot. It reconnects by itself, and neither `send` nor `poll` ever blocks."""

    @property
    def name(self) -> str: ...

    def send(self, command: Command) -> None: ...

    def poll(self) -> LinkReport: ...

    def close(self) -> None:
        """Deliver the last command if that can be done quickly, then let go."""
