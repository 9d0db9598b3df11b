"""Patients' folders, and the choices remembered from one session to the next.

patients/CODE/choices.json
patients/CODE/calibrations/YYYYMMDD-HHMMSS/{trials.json, calibration.xdf, model.rtbci}
patients/CODE/sessions/
"""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.storage import private_folder, write_atomically
from rtbci.common.text import read_text
from rtbci.control.limits import Limits
from rtbci.control.therapy import Dose

MODEL_FILE = "model.rtbci"
_CHOICES_FILE = "choices.json"
_CODE = re.compile(r"[A-Z0-9][A-Z0-9_-]{0,23}")
_WINDOWS_DEVICE = re.compile(r"(COM|LPT)\d")
_LARGEST_CHOICES_BYTES = 100_000

Trouble = Literal["tone", "reflex", "spasms", "drive_noise"]


class Choices(Settings):
    """The first step's choices. `robot` is a serial port, `sim`, or None for ZeroMQ alone.

    `troubles` are those that the simulated patient is to have.
    """

    version: Literal[1] = 1
    patient: str = ""
    side: Literal["left", "right"] = "right"
    exercise: str = "wrist"
    eeg: str | None = None
    emg: str | None = None
    robot: str | None = None
    false_per_min: float = Field(0.5, gt=0, le=10)
    tone: bool = False
    limits: dict[str, Any] = Field(default_factory=dict)  # they win over the set-up's
    dose: Dose | None = None
    troubles: tuple[Trouble, ...] = ()


@dataclass(frozen=True)
class Patient:
    code: str

    @classmethod
    def coded(cls, text: str) -> "Patient":
        """The patient with this code, in whatever case it was typed. The code becomes a folder's name."""
        code = text.strip().upper()
        if not text.strip().isascii() or not _CODE.fullmatch(code):
            raise UserError(
                "A patient code has up to 24 letters (A to Z), digits and dashes, and nothing else. "
                "Type one such as P017."
            )
        if not any(character.isdigit() for character in code):
            raise UserError("A patient code needs a digit, so that it is not a name. Type one such as P017.")
        if _WINDOWS_DEVICE.fullmatch(code):
            raise UserError(f"Windows allows no folder called {code}. Choose another patient code.")
        return cls(code)

    @property
    def folder(self) -> Path:
        return private_folder("patients") / self.code

    def subfolder(self, *parts: str) -> Path:
        """A folder inside the patient's, made if need be."""
        return private_folder("patients", self.code, *parts)

    def calibrations(self) -> list[Path]:
        """The folders of finished and unfinished calibrations, newest first."""
        return sorted(self.folder.glob("calibrations/*/"), reverse=True)

    def sessions(self) -> list[Path]:
        """The recordings of sessions, newest first."""
        return sorted(self.folder.glob("sessions/*/*.xdf"), reverse=True)

    def choices(self) -> Choices | None:
        """None also if they cannot be read: limits must come from `recall`."""
        with suppress(UserError):
            return self.recall()
        return None

    def recall(self) -> Choices | None:
        """None for a new patient. Raises UserError if the patient's limits are not known for sure."""
        if not (path := self.folder / _CHOICES_FILE).exists() and not path.is_symlink():
            if self.sessions():
                raise UserError(f"The file with {self.code}’s limits is missing.")
            return None
        choices = _read(path, f"The file with {self.code}’s limits")
        if choices.patient != self.code:
            raise UserError(f"The file with {self.code}’s limits is another patient’s.")
        return choices

    def remember(self, choices: Choices) -> None:
        """Keep the choices for this patient's next visit, and as the last ones made on this computer.

        A file that cannot be read is kept under another name.
        """
        if (path := self.folder / _CHOICES_FILE).exists() and not self.choices():
            try:
                path.rename(path.with_stem(f"choices-unread-{datetime.now():%Y%m%d-%H%M%S-%f}"))
            except OSError as error:
                raise UserError(f"Cannot set {path} aside: {error.strerror}. Move it away.") from error
        for folder in (self.subfolder(), private_folder()):
            write_atomically(folder / _CHOICES_FILE, choices.model_dump_json(indent=1).encode())


def known_patients() -> list[Patient]:
    folders = sorted(private_folder("patients").glob("*/"))
    return [Patient(folder.name) for folder in folders if _CODE.fullmatch(folder.name)]


def last_choices() -> Choices | None:
    """They only fill in the first step, and no limit is taken from them. If unreadable, there are none."""
    with suppress(UserError):
        return _read(private_folder() / _CHOICES_FILE, "The last choices")
    return None


def _read(path: Path, what: str) -> Choices:
    try:
        values = json.loads(read_text(path, _LARGEST_CHOICES_BYTES))
        newer = values["version"] > Choices().version
        if not newer:
            Limits.model_validate(values["limits"], strict=True)
            return Choices.model_validate(values)
    except (UserError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise UserError(f"{what} is damaged.") from error
    raise UserError(f"{what} was written by a newer rtbci.")
