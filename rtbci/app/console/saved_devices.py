"""Devices that were set up in the console. Each is an ordinary set-up file, `devices/NAME.toml`."""

import itertools
import re
import unicodedata
from pathlib import Path
from typing import Any

import tomli_w

from rtbci.app.setup import Setup, load_setup
from rtbci.common.errors import UserError
from rtbci.common.storage import move, private_folder, write_atomically
from rtbci.common.text import quoted
from rtbci.stream.signals import MODALITIES, Kind
from rtbci_drivers.brainflow.settings import BoardSettings, BrainFlowSettings

SAVED = "saved:"  # among a patient's choices, `saved:NAME` stands for the file's device

_NAME = re.compile(r"\w([\w ()+-]{0,38}[\w)+])?")
_WINDOWS_DEVICE = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\d", re.IGNORECASE)


class NameTaken(UserError):
    """A different device is saved as `name`."""

    def __init__(self, name: str) -> None:
        super().__init__(f"Another device is saved as {quoted(name)}. Choose another name.")
        self.name = name


def saved_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(private_folder("devices").glob("*.toml"))}


def load_saved(name: str) -> Setup:
    return load_setup(_file_of(name))


def save(name: str, setup: Setup, replace: bool) -> Path:
    """Write the file. One of that name is replaced only if asked, and then kept as `NAME.toml.old`.

    A file that already holds this set-up is left as it is, with its comments.
    """
    path = _file_for(name)
    if path.exists():
        if _holds(path, setup):
            return path
        if not replace:
            raise NameTaken(path.stem)
        write_atomically(_vacated_copy(path), _content(path))
    values = setup.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    write_atomically(path, tomli_w.dumps(values).encode())
    return path


def rename(name: str, new_name: str) -> Path:
    """Never replaces another device."""
    path, new_path = _file_of(name), _file_for(new_name)
    if new_path == path:  # at most its capitals change
        new_path = path.with_stem(_tidied(new_name))
    elif new_path.exists():
        raise NameTaken(new_path.stem)
    _move(path, new_path)
    return new_path


def delete(name: str) -> None:
    """The file is kept as `NAME.toml.old`."""
    path = _file_of(name)
    _move(path, _vacated_copy(path))


def with_devices(site: Setup, eeg: str | None, emg: str | None) -> Setup:
    """The site's set-up with these sources. Of a saved device, only what describes the device is taken."""
    sources: dict[Kind, str | None] = {"eeg": eeg, "emg": emg}
    described: dict[str, str] = {}  # each source, by the entry that was chosen for it
    streams, boards = dict(site.lsl.streams), {}
    for kind in MODALITIES:
        chosen, owner = sources[kind] or "", site
        if chosen.startswith(SAVED):
            owner = load_saved(name := chosen.removeprefix(SAVED))
            sources[kind] = getattr(owner, kind)
            if not sources[kind]:
                raise UserError(f"The device {quoted(name)} has no such electrodes. Choose another.")
            streams |= owner.lsl.streams
        if (source := sources[kind]) and described.setdefault(source, chosen) != chosen:
            raise UserError("Brain and muscles come from the same amplifier. Choose the same entry for both.")
        if source and source.startswith("brainflow:"):
            boards[kind] = (kind == "emg" and owner.brainflow.emg_board) or owner.brainflow
    changes: dict[str, Any] = {"eeg": sources["eeg"], "emg": sources["emg"]}
    changes["lsl"] = site.lsl.model_copy(update={"streams": streams})
    if boards and any(chosen.startswith(SAVED) for chosen in described.values()):
        first, *second = (board.model_dump(exclude={"emg_board"}) for board in boards.values())
        other = BoardSettings(**second[0]) if second and sources["eeg"] != sources["emg"] else None
        changes["brainflow"] = BrainFlowSettings(**first, emg_board=other)
    return site.model_copy(update=changes)


def _file_of(name: str) -> Path:
    if not (path := saved_files().get(name)):
        raise UserError(f"No device is saved as {quoted(name)}. Choose another, or set it up again.")
    return path


def _file_for(name: str) -> Path:
    """The file that has this name, in any capitals since some file systems ignore them, or else a new one."""
    files, name = saved_files(), _tidied(name)
    namesakes = (path for other, path in files.items() if _tidied(other).casefold() == name.casefold())
    if path := files.get(name) or next(namesakes, None):
        return path
    if not _NAME.fullmatch(name) or _WINDOWS_DEVICE.fullmatch(name):
        raise UserError("Name the device with up to 40 letters, digits, spaces and dashes, such as Room 2.")
    return private_folder("devices") / f"{name}.toml"


def _tidied(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split()))


def _holds(path: Path, setup: Setup) -> bool:
    try:
        return load_setup(path).model_dump() == setup.model_dump()
    except UserError:
        return False


def _vacated_copy(path: Path) -> Path:
    """`NAME.toml.old`, once any earlier copy has moved on to the first free of `.old1`, `.old2` and so on."""
    copy = path.with_suffix(".toml.old")
    if copy.exists():
        numbered = (path.with_suffix(f".toml.old{number}") for number in itertools.count(1))
        _move(copy, next(free for free in numbered if not free.exists()))
    return copy


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise UserError(f"Cannot keep a copy of {path}: {error.strerror}. Choose another name.") from error


def _move(path: Path, new_path: Path) -> None:
    try:
        move(path, new_path)
    except OSError as error:
        raise UserError(
            f"Cannot rename {path}: {error.strerror}. Close any program that has it open, and try again."
        ) from error
