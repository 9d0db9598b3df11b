"""Patients' folders, and the choices remembered from one session to the next.

patients/CODE/choices.json
patients/CODE/calibrations/YYYYMMDD-HHMMSS/{trials.json, calibration.xdf, model.rtbci}
patients/CODE/sessions/
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationError

from rtbci.common.errors import UserError
from rtbci.common.places import private_folder
from rtbci.common.saving import write_atomically
from rtbci.common.settings import Settings

MODEL_FILE = "model.rtbci"
_CHOICES_FILE = "choices.json"
_CODE = re.compile(r"[A-Z0-9][A-Z0-9_-]{0,23}")
_WINDOWS_DEVICE = re.compile(r"(COM|LPT)\d")


class Choices(Settings):
    """The first step's choices. `robot` is a serial port, `sim`, or None for ZeroMQ alone."""

    version: Literal[1] = 1
    patient: str = ""
    side: Literal["left", "right"] = "right"
    exercise: str = "wrist"
    eeg: str | None = None
    emg: str | None = None
    robot: str | None = None
    false_per_min: float = Field(0.5, gt=0, le=10)
    tone: bool = False
    limits: dict[str, Any] = Field(default_factory=dict)  # those changed in a session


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
        return _recall(self.folder)

    def remember(self, choices: Choices) -> None:
        """Keep the choices for this patient's next visit, and as the last ones made on this computer."""
        for folder in (self.subfolder(), private_folder()):
            write_atomically(folder / _CHOICES_FILE, choices.model_dump_json(indent=1).encode())


def known_patients() -> list[Patient]:
    folders = sorted(private_folder("patients").glob("*/"))
    return [Patient(folder.name) for folder in folders if _CODE.fullmatch(folder.name)]


def last_choices() -> Choices | None:
    return _recall(private_folder())


def _recall(folder: Path) -> Choices | None:
    """Choices are a convenience, so a file that is damaged or from a newer rtbci counts as none."""
    try:
        return Choices.model_validate_json((folder / _CHOICES_FILE).read_bytes())
    except (OSError, ValidationError):
        return None
