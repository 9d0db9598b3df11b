"""What the wizard needs from the application around it, and which of its screens someone can see."""

from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from rtbci.control.assist import Assist
from rtbci.control.limits import Limits
from rtbci.control.sham import Allocation
from rtbci.decoders.settings import TrainSettings
from rtbci.session.remote import Remote
from rtbci.stream.recording import Recording
from rtbci.stream.signals import Kind, Marker
from rtbci.stream.source import Source
from rtbci_calibration.patients.choices import Choices, Prescription
from rtbci_calibration.patients.conditions import Wiring
from rtbci_calibration.patients.course import Course
from rtbci_calibration.protocols.protocol import Protocol as Exercise
from rtbci_calibration.wizard.comparison import DayCounts

Role = Literal["clinician", "patient"]
_ATTENDED_S = 1.5
_SEEN_S = 3.0


class Daemon(Protocol):
    remote: Remote

    def stop(self) -> None: ...


class SessionPlan(NamedTuple):
    """What a session runs under besides its prescription. `dose_given` is by today's earlier sessions."""

    protocol: Exercise
    allocation: Allocation | None
    cue_source: str | None
    dose_given: int


class Equipment(Protocol):
    """`read` goes to the fitting process, so it must pickle. `assist` is for a course with no range of
    its own, and `travel_deg` is the robot's scale. `cues` is the marker stream of the lab's own task.
    """

    train: TrainSettings
    assist: Assist | None
    cues: str | None
    travel_deg: float | dict[str, float] | None
    read: Callable[[Path], Recording]

    def open_sources(self, choices: Choices) -> list[Source]: ...

    def wiring(self, choices: Choices) -> dict[Kind, Wiring]:
        """How the chosen devices are set up now."""

    def first_prescription(self, limits: Limits) -> Prescription:
        """These limits, no looser than the set-up's, and the set-up's dose."""

    def mark(self, cue: Marker) -> None:
        """Pass a cue of the calibration on to other programs."""

    def last_days(self, course: Course, n_days: int) -> list[DayCounts]:
        """The course's last days with a session, oldest first."""

    def start_daemon(
        self, choices: Choices, prescription: Prescription, plan: SessionPlan, model_path: Path, record: Path
    ) -> Daemon:
        """Return once it answers. It is disarmed, and its `remote` reaches no other daemon."""

    def start_passive(
        self, choices: Choices, prescription: Prescription, labels: Sequence[str], sources: Sequence[Source]
    ) -> Daemon:
        """Open the robot's links for the passive step. Nothing moves yet."""

    def start_jog(self, choices: Choices, prescription: Prescription, labels: Sequence[str]) -> Daemon:
        """Open the robot's links for setting the range. It needs no amplifier."""


class _Sighting(NamedTuple):
    role: Role
    t: float
    has_keyboard: bool


class Presence:
    """A screen counts only for as long as it keeps saying that it is visible."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._screens: dict[Hashable, _Sighting] = {}

    def note(self, screen: Hashable, role: Role, has_keyboard: bool = True) -> None:
        self._screens[screen] = _Sighting(role, self._clock(), has_keyboard)

    def forget(self, screen: Hashable) -> Role | None:
        """The screen is hidden or closed. Returns its role, if it had been in view."""
        last = self._screens.pop(screen, None)
        return last.role if last else None

    def is_attended(self) -> bool:
        """Whether a clinician has the controls in view. The patient's screen cannot stand in."""
        return any(seen.role == "clinician" for seen in self._seen(_ATTENDED_S))

    def is_seen(self) -> bool:
        return bool(self.roles())

    def roles(self) -> set[Role]:
        return {seen.role for seen in self._seen(_SEEN_S)}

    def patient_screen_has_keyboard(self) -> bool:
        """Whether Space and Escape go to the patient's screen, where they stop the robot too."""
        return any(seen.role == "patient" and seen.has_keyboard for seen in self._seen(_ATTENDED_S))

    def _seen(self, within_s: float) -> list[_Sighting]:
        return [seen for seen in self._screens.copy().values() if self._clock() - seen.t < within_s]
