"""Setting up a device in the console: looking at its bare inputs, and saving what is on each."""

import threading
import time
import tomllib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from serial.tools.list_ports import comports

from rtbci.app.console import saved_devices
from rtbci.app.console.saved_devices import SAVED, Lead, Unit
from rtbci.app.setup import Setup
from rtbci.app.sources import find_devices, open_sources
from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.stream.clock import now
from rtbci.stream.signals import MODALITIES, STEP_S, STEPS_PER_S, Chunk, Kind
from rtbci.stream.source import Source
from rtbci_calibration.wizard.listener import Listener
from rtbci_calibration.wizard.signal_check import thinned
from rtbci_drivers.amplifiers.layout import Column, Device
from rtbci_drivers.brainflow import description
from rtbci_drivers.brainflow.library import board_names
from rtbci_drivers.brainflow.settings import BoardSettings, Connection

_TENSING_S = 8.0
_TENSED = 3.0  # times its resting level, for a second
_CLEAR_LEAD = 1.5  # over the next input, which hears the same muscle from further away
_NOT_AMPLIFIERS = ("playback_file", "streaming")


class _BothWays:
    """A device's inputs as EEG and as sEMG at once, since nobody has said yet which they are."""

    def __init__(self, source: Source) -> None:
        self.name, self._source = source.name, source
        self.streams = tuple(replace(source.streams[0], kind=kind) for kind in MODALITIES)

    def read(self, timeout_s: float) -> list[Chunk]:
        return [replace(chunk, kind=kind) for chunk in self._source.read(timeout_s) for kind in MODALITIES]

    def close(self) -> None:
        self._source.close()


@dataclass(frozen=True)
class _Opened:
    source: str
    connection: Connection
    inputs: tuple[Column, ...]
    listener: Listener


class DeviceEditor:
    """Holds at most one device open, and only while `is_free()`. Its figures are in the device's own unit."""

    def __init__(self, site: Setup, is_free: Callable[[], bool]) -> None:
        self._site, self._is_free = site, is_free
        self._opened: _Opened | None = None
        self._turn = threading.RLock()

    def candidates(self) -> dict[str, Any]:
        """The LSL streams that can be seen, BrainFlow's boards, the serial ports and the common caps."""
        boards = []
        with suppress(UserError):  # streams can be set up without BrainFlow
            boards = sorted(board_names().keys() - _NOT_AMPLIFIERS)
        caps = tomllib.loads(Path(__file__).with_name("caps.toml").read_text("utf-8"))
        return {
            "streams": [
                {
                    "source": d.source,
                    "description": d.description,
                    "inputs": len(d.inputs),
                    "problem": d.problem,
                }
                for d in self._streams()
            ],
            "boards": boards,
            "ports": list(serial_ports().items()),
            "caps": {name: electrodes.split() for name, electrodes in caps.items()},
        }

    def open_device(self, source: str, connection: Connection | None = None) -> dict[str, Any]:
        """Start reading. Returns what the device says of its inputs, and the set-ups saved for it."""
        with self._turn:
            self.close_device()
            if not self._is_free():
                raise UserError("Devices can be set up only between patients.")
            connection = connection or Connection()
            inputs = self._inputs(source, connection)
            bare = [Lead(place=column.place, kind="emg", name=f"{column.place}") for column in inputs]
            setup = saved_devices.device_setup(self._site, source, connection, len(inputs), bare, "uV")
            listener = Listener([_BothWays(open_sources(setup)[0])], lambda: True, lambda cue: None)
            self._opened = _Opened(source, connection, inputs, listener)
        return {"inputs": [column._asdict() for column in inputs], "saved": _saved_for(source)}

    def readings(self) -> dict[str, Any]:
        """For each kind that an input may be: its trace, its size at rest, and its size now."""
        listener = self._at_hand().listener
        flowing = all(modality["flowing"] for modality in listener.check.modalities(now()).values())
        shown: dict[str, Any] = {"flowing": flowing, "failure": listener.failure}
        for kind in MODALITIES if flowing else ():
            checks = listener.check.recent(kind)
            levels, traces = _levels(listener, kind), thinned(checks)
            peaks = np.abs(traces).max(axis=1, keepdims=True)
            shown[kind] = {
                "traces": (traces / np.where(peaks > 0, peaks, 1)).round(2).tolist(),
                "resting": _resting(levels).tolist(),
                "now": levels[-1].tolist(),
            }
        return shown

    def find_muscle(self) -> int:
        """Wait for a muscle to be tensed, and return the place of the input that it is on."""
        opened = self._at_hand()
        opened.listener.require_signal()
        resting, deadline = _resting(_levels(opened.listener, "emg")), now() + _TENSING_S
        rises = np.zeros(1)
        while now() < deadline and self._opened is opened:
            time.sleep(STEP_S)
            held = _levels(opened.listener, "emg")[-STEPS_PER_S:].min(axis=0)
            rise = np.divide(held, resting, out=np.zeros_like(held), where=resting > 0)
            *others, most = np.sort(rise)
            if most >= max(_TENSED, _CLEAR_LEAD * max(others, default=0)):
                return opened.inputs[int(rise.argmax())].place
            rises = max(rises, rise, key=np.max)
        if rises.max() >= _TENSED:
            raise UserError("Several inputs rose together. Tense that muscle alone, gently, and try again.")
        raise UserError("No input rose. Relax for a moment, then try again and hold the muscle tense.")

    def save_device(
        self, name: str, leads: list[Lead], unit: Unit | None = None, replace: bool = False
    ) -> dict[str, Any]:
        """Save the open device and let go of it. Returns its source, and how to choose it for each kind."""
        with self._turn:
            opened = self._at_hand()
            scales = {column.place: column.scale for column in opened.inputs}
            if len({lead.place for lead in leads} & scales.keys()) < len(leads):
                raise UserError("The device has no such input. Connect to it again.")
            if not unit and any(scales[lead.place] is None for lead in leads):
                raise UserError("This device does not say its unit. Choose one.")
            setup = saved_devices.device_setup(
                self._site, opened.source, opened.connection, len(scales), leads, unit
            )
            path = saved_devices.save(name, saved_devices.with_bipolar_muscles(setup), replace)
            self.close_device()
        return {"source": opened.source, "choices": {lead.kind: SAVED + path.stem for lead in leads}}

    def close_device(self) -> None:
        with self._turn:
            if self._opened:
                self._opened.listener.close()
            self._opened = None

    def _at_hand(self) -> _Opened:
        if not (opened := self._opened):
            raise UserError("The device is no longer connected. Connect to it again.")
        return opened

    def _streams(self) -> list[Device]:
        found = find_devices(self._site.model_copy(update={"eeg": None, "emg": None}))
        return [device for device in found if device.source.startswith("lsl:")]

    def _inputs(self, source: str, connection: Connection) -> tuple[Column, ...]:
        scheme, _, address = source.partition(":")
        if scheme == "brainflow":
            return description.inputs(address, BoardSettings(**connection.model_dump()))
        device = next((device for device in self._streams() if device.source == source), None)
        if not device:
            raise UserError("That stream is gone. Start its program, and search again.")
        if not device.inputs:
            raise UserError(device.problem or "That stream has no inputs. Choose another.")
        return device.inputs


def serial_ports() -> dict[str, str]:
    """Each port's description, those on USB first."""
    return {
        port.device: f"{port.description if port.vid else 'Serial port'} ({port.device})"
        for port in sorted(comports(), key=lambda port: not port.vid)
    }


def _saved_for(source: str) -> list[dict[str, Any]]:
    found = []
    for name in saved_devices.saved_files():
        with suppress(UserError):  # the first step names a file that cannot be read
            if source in ((setup := saved_devices.load_saved(name)).eeg, setup.emg):
                leads, unit = saved_devices.leads_of(setup)
                found.append({"name": name, "leads": leads, "unit": unit})
    return found


def _levels(listener: Listener, kind: Kind) -> Array:
    """(n_steps, n_inputs): the RMS at each of the last steps."""
    return np.nan_to_num([check.rms_uv for check in listener.check.recent(kind)]).astype(float)


def _resting(levels: Array) -> Array:
    return np.quantile(levels, 0.25, axis=0)
