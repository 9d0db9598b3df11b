"""What the wizard needs from the application around it, and which of its screens someone can see."""

from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, Literal, Protocol

from rtbci.control.limits import Limits
from rtbci.decoders.settings import TrainSettings
from rtbci.session.remote import Remote
from rtbci.stream.clock import now
from rtbci.stream.recording import Recording
from rtbci.stream.signals import Marker
from rtbci.stream.source import Source
from rtbci_calibration.patients import Choices

Role = Literal["clinician", "patient"]
_ATTENDED_S = 1.5
_SEEN_S = 3.0


class Daemon(Protocol):
    remote: Remote

    def stop(self) -> None: ...


class Equipment(Protocol):
    """`read` goes to the fitting process, so it must pickle."""

    train: TrainSettings
    read: Callable[[Path], Recording]

    def open_sources(self, choices: Choices) -> list[Source]: ...

    def starting_limits(self, limits: Limits) -> dict[str, Any]:
        """These limits as a patient's own, and no looser than the set-up's."""

    def mark(self, cue: Marker) -> None:
        """Pass a cue of the calibration on to other programs."""

    def start_daemon(self, choices: Choices, model_path: Path, record: Path) -> Daemon:
        """Return once it answers. It is disarmed."""

    def start_passive(self, choices: Choices, labels: Sequence[str], sources: Sequence[Source]) -> Daemon:
        """Open the robot's links for the passive step. Nothing moves yet."""


class Presence:
    """A screen counts only for as long as it keeps saying that it is visible."""

    def __init__(self) -> None:
        self._screens: dict[Hashable, tuple[Role, float]] = {}

    def note(self, screen: Hashable, role: Role) -> None:
        self._screens[screen] = role, now()

    def forget(self, screen: Hashable) -> None:
        self._screens.pop(screen, None)

    def is_attended(self) -> bool:
        """Whether a clinician has the controls in view. The patient's screen cannot stand in."""
        return "clinician" in self.roles(_ATTENDED_S)

    def is_seen(self) -> bool:
        return bool(self.roles())

    def roles(self, within_s: float = _SEEN_S) -> set[Role]:
        return {role for role, t in self._screens.copy().values() if now() - t < within_s}
