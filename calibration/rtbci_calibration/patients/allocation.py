"""Reading a patient's arm from a trial's allocation file. No message says what a cell holds."""

import csv
from pathlib import Path

from rtbci.common.errors import UserError
from rtbci.common.text import read_text
from rtbci.control.sham import TrialArm

_LARGEST_BYTES = 1_000_000
_HEADINGS = ("patient", "arm")
_ARMS: dict[str, TrialArm] = {"active": "active", "sham": "sham"}
_CURE = "Ask whoever keeps the allocation."


def arm_in(path: Path, code: str) -> TrialArm:
    """The file is a table with the columns `patient` and `arm`. Other columns and rows are passed over."""
    cells = {arm for patient, arm in _rows(path) if patient == code.casefold()}
    if not cells:
        raise UserError(f"{code} is not in the allocation file {path}. Check the code. {_CURE}")
    if len(cells) > 1:
        raise UserError(f"{code} is in {path} more than once, with different arms. {_CURE}")
    if (cell := cells.pop()) not in _ARMS:
        raise UserError(f"The arm of {code} in {path} must be either active or sham. {_CURE}")
    return _ARMS[cell]


def _rows(path: Path) -> list[tuple[str, str]]:
    """Those below the heading, whose separator is the table's."""
    lines = read_text(path, _LARGEST_BYTES).splitlines(keepends=True)
    for separator in ",;\t":
        try:
            table = csv.reader(lines, delimiter=separator, skipinitialspace=True)
            rows = [
                [cell.strip().strip("\ufeff\u200b\u200e\u200f").casefold() for cell in row] for row in table
            ]
        except csv.Error as error:
            raise UserError(f"The allocation file {path} is no table: {error}. {_CURE}") from error
        for number, row in enumerate(rows):
            if set(_HEADINGS) <= set(row):
                below = [dict(zip(row, own, strict=False)) for own in rows[number + 1 :]]
                return [(own.get("patient", ""), own.get("arm", "")) for own in below]
    raise UserError(f"The allocation file {path} needs the headings patient and arm. {_CURE}")
