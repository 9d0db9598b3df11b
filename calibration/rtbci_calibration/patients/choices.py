"""What a clinician chooses for a course: before a visit, and during its session."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.storage import private_folder, write_atomically
from rtbci.common.text import read_text
from rtbci.control.assist import Assist
from rtbci.control.dose import Dose
from rtbci.control.limits import Limits
from rtbci.session.log import SIMULATOR
from rtbci.stream.signals import MODALITIES, Kind
from rtbci_calibration.protocols.protocol import Protocol

CHOICES_FILE = "choices.json"
PRACTICE = "practice"
_LARGEST_BYTES = 100_000

Side = Literal["left", "right"]
Trouble = Literal[
    "tone",
    "reflex",
    "spasms",
    "clenches",
    "clonus",
    "drive_noise",
    "no_extension",
    "poor_sensor",
    "robot_faults",
]


class Choices(Settings):
    """The first step's choices. `robot` is a serial port, `sim`, or None for ZeroMQ alone.

    `troubles` are those that the simulated patient and robot are to have.
    """

    version: Literal[1] = 1
    patient: str = ""
    side: Side = "right"
    exercise: str = "wrist"
    eeg: str | None = None
    emg: str | None = None
    robot: str | None = None
    false_per_min: float = Field(0.5, gt=0, le=10)
    tone: bool = False
    troubles: tuple[Trouble, ...] = ()

    @classmethod
    def among(cls, values: dict[str, Any]) -> "Choices":
        """The choices in a file that holds other things too."""
        return cls.model_validate({name: values[name] for name in cls.model_fields if name in values})

    @property
    def simulated(self) -> tuple[Kind, ...]:
        """The signals that come from the simulated patient. With any, the visit is practice."""
        return simulated_among({"eeg": self.eeg, "emg": self.emg})


class Prescription(Settings):
    """What a course's sessions run with. `limits` are fields of `Limits`, and win over the set-up's.

    With no `dose` the session is free. `cues` says whether cues are given where no limit requires them.
    `assist` is the patient's range, in the positions of the robot that it was `marked_on`.
    """

    limits: dict[str, Any]
    dose: Dose | None = None
    cues: bool = True
    sensitivity: float = Field(0.5, ge=0, le=1)
    assist: Assist | None = None
    marked_on: str | None = None

    @field_validator("limits")
    @classmethod
    def _are_limits(cls, limits: dict[str, Any]) -> dict[str, Any]:
        Limits.model_validate(limits, strict=True)
        return limits

    def is_foreign_to(self, robot: str | None) -> bool:
        """Whether the range was marked on another robot, so that its positions mean nothing on this one."""
        return self.assist is not None and self.marked_on != robot


def simulated_among(sources: dict[str, Any]) -> tuple[Kind, ...]:
    return tuple(kind for kind in MODALITIES if sources.get(kind) == SIMULATOR)


def course_name(side: Side, protocol: Protocol, practice: bool) -> str:
    """The name of a course's folder, such as `left-wrist-5f0c2a91` or `right-knee-07d4b6e3-practice`."""
    return "-".join([side, protocol.exercise_id, *[PRACTICE] * practice])


def last_choices() -> Choices | None:
    """The last choices made on this computer. They only fill in the first step."""
    with suppress(UserError), reading(private_folder() / CHOICES_FILE, "The last choices") as values:
        return Choices.among(values)
    return None


def keep_as_last(choices: Choices) -> None:
    """Without the patient's code, which belongs in their own folder alone."""
    write_atomically(
        private_folder() / CHOICES_FILE, choices.model_dump_json(indent=1, exclude={"patient"}).encode()
    )


@contextmanager
def reading(path: Path, what: str, max_bytes: int = _LARGEST_BYTES) -> Iterator[dict[str, Any]]:
    """Yield a JSON file of version 1. Whatever is found wrong with it, also by the caller, is a UserError."""
    try:
        values = json.loads(read_text(path, max_bytes))
        if not (newer := values["version"] > 1):
            yield values
    except (UserError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise UserError(f"{what} is damaged.") from error
    if newer:
        raise UserError(f"{what} was written by a newer rtbci.")
