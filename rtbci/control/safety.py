"""The safety states, and the only ways from one to another."""

from dataclasses import dataclass
from typing import Literal

from rtbci.control.command import State

DisarmedFor = Literal["spasms", "unattended", "dose"]


@dataclass(frozen=True)
class Safety:
    """A state and its cause in plain words. Nothing but `arm` goes to `armed`, or out of a latch."""

    state: State = "starting"
    cause: str | None = None
    disarmed_for: DisarmedFor | None = None  # the cause of a disarm that nobody asked for, as a keyword

    @property
    def latched(self) -> bool:
        return self.state in ("fault", "stopped")

    def ready(self) -> "Safety":
        return Safety("disarmed") if self.state == "starting" else self

    def arm(self) -> "Safety":
        return Safety("armed")

    def disarm(self, cause: str | None = None, disarmed_for: DisarmedFor | None = None) -> "Safety":
        return Safety("disarmed", cause, disarmed_for) if self.state == "armed" else self

    def fault(self, cause: str) -> "Safety":
        """The first cause is kept: later faults are mostly its consequences."""
        return self if self.latched else Safety("fault", cause)

    def stop(self, cause: str) -> "Safety":
        if self.state == "fault":
            return Safety("stopped", f"{cause} Before that: {self.cause}")
        return self if self.latched else Safety("stopped", cause)
