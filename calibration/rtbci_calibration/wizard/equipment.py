"""What the wizard needs from the application around it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

from rtbci.control.limits import Limits
from rtbci.decoders.settings import TrainSettings
from rtbci.session.remote import Remote
from rtbci.stream.recording import Recording
from rtbci.stream.signals import Marker
from rtbci.stream.source import Source
from rtbci_calibration.patients import Choices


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
