"""Devices that were set up in the console. Each is an ordinary set-up file, `devices/NAME.toml`."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, get_args

import tomli_w
from pydantic import Field

from rtbci.app.setup import Setup, load_setup
from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.storage import private_folder, write_atomically
from rtbci.common.text import quoted
from rtbci.common.toml_file import checked
from rtbci.stream.channels import canonical, kind_from_name, microvolts_per, position
from rtbci.stream.signals import MODALITIES, Kind
from rtbci_drivers.brainflow.settings import BoardSettings, BrainFlowSettings, Connection
from rtbci_drivers.lsl.settings import StreamSettings

SAVED = "saved:"  # among a patient's choices, `saved:NAME` stands for the file's device

Unit = Literal["uV", "mV", "V"]
_NAME = re.compile(r"\w([\w ()+-]{0,38}[\w)+])?")
_WINDOWS_DEVICE = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\d", re.IGNORECASE)
_CYTON_INPUTS = "12345678QWERTYUI"


class Lead(Settings):
    """What is on the input at `place`, which is a stream's column or a board's row."""

    place: int = Field(ge=0)
    kind: Literal["eeg", "emg"]
    name: str = Field(max_length=40)


def device_setup(
    site: Setup,
    source: str,
    connection: Connection,
    n_inputs: int,
    leads: Sequence[Lead],
    unit: Unit | None,
) -> Setup:
    """The set-up of one LSL stream or BrainFlow board. With no `unit`, the device's own holds."""
    leads = [lead.model_copy(update={"name": " ".join(lead.name.split())}) for lead in leads]
    _require_distinct(leads)
    values: dict[str, Any] = {"version": 1} | {lead.kind: source for lead in leads}
    scheme, _, address = source.partition(":")
    if scheme == "lsl":
        labels = {lead.place: _label(lead) for lead in leads}
        channels = [labels.get(place, "") for place in range(n_inputs)]
        stream = {"channels": channels, "unit": unit and f"1 {unit}"}  # the number overrules a stream's scale
        values["lsl"] = site.lsl.model_dump(exclude_defaults=True) | {"streams": {address: stream}}
    else:
        board: dict[str, Any] = connection.model_dump(exclude_defaults=True) | {
            "scale": unit and microvolts_per(unit)
        }
        for lead in leads:
            board.setdefault(lead.kind, {})[lead.name] = lead.place
        values["brainflow"] = board
    return checked(values, Setup)


def with_bipolar_muscles(setup: Setup) -> Setup:
    """A Cyton measures each input against a shared reference, until told to use the input's own two pins."""
    board = setup.brainflow
    if not (setup.emg or "").startswith("brainflow:cyton"):
        return setup
    commands = tuple(f"x{_CYTON_INPUTS[row - 1]}060000X" for row in board.emg.values())
    return setup.model_copy(update={"brainflow": board.model_copy(update={"commands": commands})})


def saved_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(private_folder("devices").glob("*.toml"))}


def load_saved(name: str) -> Setup:
    if not (path := saved_files().get(name)):
        raise UserError(f"No device is saved as {quoted(name)}. Choose another, or set it up again.")
    return load_setup(path)


def save(name: str, setup: Setup, replace: bool) -> Path:
    """Write the file. One of that name is replaced only if asked, and then kept as `NAME.toml.old`."""
    name = unicodedata.normalize("NFC", " ".join(name.split()))
    if not _NAME.fullmatch(name) or _WINDOWS_DEVICE.fullmatch(name):
        raise UserError("Name the device with up to 40 letters, digits, spaces and dashes, such as Room 2.")
    path = private_folder("devices") / f"{name}.toml"
    for other, old in saved_files().items():
        if other.casefold() == name.casefold():
            if not replace:
                raise UserError(f"Another device is saved as {quoted(other)}. Choose another name.")
            path = old
            write_atomically(old.with_suffix(".toml.old"), old.read_bytes())
    values = setup.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    write_atomically(path, tomli_w.dumps(values).encode())
    return path


def leads_of(setup: Setup) -> tuple[list[Lead], str | None]:
    """The leads and the unit that a saved set-up holds, so that they can be changed."""
    scheme, _, address = (setup.eeg or setup.emg or "").partition(":")
    if scheme == "lsl":
        stream, leads = setup.lsl.streams.get(address, StreamSettings()), []
        for place, label in enumerate(stream.channels or ()):
            kind: Literal["eeg", "emg"] = "emg" if label.startswith("EMG ") else "eeg"
            leads += [Lead(place=place, kind=kind, name=label.removeprefix(f"{kind.upper()} ")[:40])]
        return [lead for lead in leads if lead.name], _unit_of(microvolts_per(stream.unit or ""))
    board = setup.brainflow
    leads = [Lead(place=row, kind="eeg", name=name[:40]) for name, row in board.eeg.items()]
    leads += [Lead(place=row, kind="emg", name=name[:40]) for name, row in board.emg.items()]
    return leads, _unit_of(board.scale)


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


def _unit_of(scale: float | None) -> str | None:
    return next((unit for unit in get_args(Unit) if microvolts_per(unit) == scale), None)


def _label(lead: Lead) -> str:
    """A name from which the kind can be told."""
    label = lead.name if lead.kind == "eeg" and position(lead.name) else f"{lead.kind.upper()} {lead.name}"
    if kind_from_name(label) != lead.kind:
        raise UserError(
            f"{quoted(lead.name)} would be taken for another kind of signal. Choose another name."
        )
    return label


def _require_distinct(leads: Sequence[Lead]) -> None:
    if not leads:
        raise UserError("Say which electrode or muscle is on at least one input.")
    if not all(lead.name and lead.name.isprintable() for lead in leads):
        raise UserError("An input that is in use has no name. Name it, or set it to Not used.")
    (_, key), count = Counter((lead.kind, canonical(lead.name)) for lead in leads).most_common(1)[0]
    if count > 1:
        raise UserError(f"{count} inputs are called {quoted(key)}. Give each its own name.")
