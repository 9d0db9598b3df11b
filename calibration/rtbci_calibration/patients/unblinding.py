"""The record of each export that asked for a blinded course's arm."""

import getpass
from datetime import datetime
from pathlib import Path
from typing import Literal

from rtbci.common.settings import Settings
from rtbci.common.storage import locked, private_folder, write_atomically
from rtbci_calibration.patients.choices import reading

UNBLINDINGS_FILE = "unblindings.json"
_LARGEST_BYTES = 20_000_000


class Unblinding(Settings):
    """`user` is the account on this computer, and `out` the place that the export was to go to."""

    asked: datetime
    user: str
    out: str


class _Unblindings(Settings):
    version: Literal[1] = 1
    unblindings: tuple[Unblinding, ...]


def unblindings_in(folder: Path) -> tuple[Unblinding, ...]:
    """Oldest first. A file that is damaged raises UserError, and is never written over."""
    if not (path := folder / UNBLINDINGS_FILE).exists():
        return ()
    with reading(path, f"{path}, the record of unblinding,", _LARGEST_BYTES) as values:
        return _Unblindings.model_validate(values).unblindings


def note_unblinding(folder: Path, out: Path) -> None:
    """In the folder of a course, or of a session that has none. Call it before any arm is written."""
    asked = Unblinding(
        asked=datetime.now().astimezone().replace(microsecond=0),
        user=getpass.getuser(),
        out=str(out.absolute()),
    )
    with locked(private_folder("locks") / "unblinding.lock", "Another export is naming the arms. Try again."):
        kept = _Unblindings(unblindings=(*unblindings_in(folder), asked))
        write_atomically(folder / UNBLINDINGS_FILE, kept.model_dump_json(indent=1).encode())
