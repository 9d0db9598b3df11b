"""Setting up a device in the console: looking at its bare inputs, and saving what is on each."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtbci.app.console import device_candidates, saved_devices
from rtbci.app.console.board_settings import BoardForm, board_of, starting_board, with_board, with_form
from rtbci.app.console.saved_devices import SAVED, NameTaken
from rtbci.app.console.wiring import Lead, UnitChoice, leads_of, rewired, stream_of, unit_of
from rtbci.app.setup import Setup
from rtbci.app.sources import open_sources
from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.common.text import quoted
from rtbci.stream.clock import now
from rtbci.stream.signals import MODALITIES, STEP_S, STEPS_PER_S, Chunk, Kind
from rtbci.stream.source import Source
from rtbci_calibration.wizard.listener import Listener
from rtbci_calibration.wizard.signal_check import thinned
from rtbci_drivers.amplifiers.layout import Column
from rtbci_drivers.amplifiers.link import Absent
from rtbci_drivers.brainflow import description
from rtbci_drivers.lsl.discovery import describe_stream
from rtbci_drivers.lsl.settings import LslSettings, StreamSettings

_TENSING_S = 8.0  # for so long it waits for a muscle to be tensed
_TENSED = 3.0  # times its resting level, for a second
_CLEAR_LEAD = 1.5  # over the next input, which hears the same muscle from further away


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
    """`setup` is the one that the leads will be written into."""

    source: str
    setup: Setup
    inputs: tuple[Column, ...]
    listener: Listener


class DeviceEditor:
    """Holds at most one device open, and only while `is_free()`. Its figures are in the device's own unit."""

    def __init__(self, site: Setup, is_free: Callable[[], bool]) -> None:
        self._site, self._is_free = site, is_free
        self._opened: _Opened | None = None
        self._turn = threading.RLock()

    def candidates(self) -> dict[str, Any]:
        return device_candidates.search(self._site)

    def open_device(
        self, source: str, saved: str | None = None, form: BoardForm | None = None
    ) -> dict[str, Any]:
        """Start reading, to set the device up anew or to edit the one that is `saved` under that name.

        Returns its inputs, and the leads and unit to start from. `n_saved_inputs` is how many inputs a
        stream had when they were named, and `kept_scales` are the inputs' scales if the unit is "kept".
        """
        with self._turn:
            self.close_device()
            self._require_free()
            setup = starting_setup(self._site, source, saved, form)
            inputs, kept_scales = self._inputs(setup, source)
            bare = open_sources(_with_bare_inputs(self._site, setup, source, inputs))[0]
            listener = Listener([_BothWays(bare)], lambda: True, lambda cue: None, now)
            self._opened = _Opened(source, setup, inputs, listener)
        return {
            "inputs": [column._asdict() for column in inputs],
            "leads": leads_of(setup, source, inputs),
            "n_saved_inputs": len(stream_of(setup, source).channels or inputs),
            "unit": unit_of(setup, source),
            "kept_scales": kept_scales,
        }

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
        self, name: str, leads: list[Lead], unit: UnitChoice = None, replace: bool = False
    ) -> dict[str, Any]:
        """Save the open device and let go of it. Returns its source, and how to choose it for each kind.

        If that would overwrite a saved device without leave to `replace` it, returns its name as `taken`.
        """
        with self._turn:
            opened = self._at_hand()
            scales = {column.place: column.scale for column in opened.inputs}
            if len({lead.place for lead in leads} & scales.keys()) < len(leads):
                raise UserError("The device has no such input. Connect to it again.")
            if not unit and any(scales[lead.place] is None for lead in leads):
                raise UserError("This device does not say its unit. Choose one.")
            setup = rewired(opened.setup, opened.source, opened.inputs, leads, unit)
            try:
                path = saved_devices.save(name, setup, replace)
            except NameTaken as taken:
                return {"taken": taken.name}
            self.close_device()
        return {"source": opened.source, "choices": {lead.kind: SAVED + path.stem for lead in leads}}

    def rename_device(self, name: str, new_name: str) -> dict[str, str]:
        """Returns the new name as it was saved."""
        with self._turn:
            self._require_free()
            return {"name": saved_devices.rename(name, new_name).stem}

    def delete_device(self, name: str) -> None:
        with self._turn:
            self._require_free()
            saved_devices.delete(name)

    def close_device(self) -> None:
        with self._turn:
            if self._opened:
                self._opened.listener.close()
            self._opened = None

    def _at_hand(self) -> _Opened:
        if not (opened := self._opened):
            raise UserError("The device is no longer connected. Connect to it again.")
        return opened

    def _require_free(self) -> None:
        if not self._is_free():
            raise UserError("Devices can be set up only between patients.")

    def _inputs(self, setup: Setup, source: str) -> tuple[tuple[Column, ...], list[float | None]]:
        """The inputs as the device describes them, and their scales in the unit that the set-up gives."""
        scheme, _, address = source.partition(":")
        if scheme == "brainflow":
            board = board_of(setup, source)
            inputs = description.inputs(address, board)
            return inputs, [board.scale] * len(inputs)
        try:
            stream = describe_stream(address, self._site.lsl)
        except Absent as error:
            raise UserError(
                f"The stream {quoted(address)} does not answer. Start its program, and try again."
            ) from error
        if not (inputs := stream.inputs()):
            raise UserError("That stream has no inputs. Choose another.")
        return inputs, [column.scale for column in stream.inputs(unit=stream_of(setup, source).unit)]


def starting_setup(site: Setup, source: str, saved: str | None, form: BoardForm | None) -> Setup:
    """The whole of the `saved` file, or else what the site's set-up says of this source."""
    scheme, _, address = source.partition(":")
    if scheme not in ("lsl", "brainflow"):
        raise UserError("Only an LSL stream or a BrainFlow board can be set up here. Choose one.")
    if saved:
        setup = saved_devices.load_saved(saved)
        if source not in (setup.eeg, setup.emg):
            raise UserError(f"{quoted(saved)} is now another device. Search again.")
    elif scheme == "lsl":
        streams = {key: stream for key, stream in site.lsl.streams.items() if key == address}
        values = site.lsl.model_dump(exclude_defaults=True) | {"streams": streams}
        setup = Setup(version=1, lsl=LslSettings(**values))
    else:
        setup = with_board(Setup(version=1), source, starting_board(site, source))
    if form and scheme == "brainflow":
        return with_board(setup, source, with_form(source, board_of(setup, source), form))
    return setup


def _with_bare_inputs(site: Setup, setup: Setup, source: str, inputs: tuple[Column, ...]) -> Setup:
    """A set-up that reads every input, unscaled. How far LSL may search is for the site alone to say."""
    if source.startswith("brainflow:"):
        rows = {str(column.place): column.place for column in inputs}
        board = board_of(setup, source).model_copy(update={"eeg": {}, "emg": rows, "scale": 1.0})
        return with_board(Setup(emg=source), source, board)
    stream = StreamSettings(channels=tuple(f"EMG {column.place}" for column in inputs), unit="1 uV")
    return Setup(
        emg=source, lsl=site.lsl.model_copy(update={"streams": {source.removeprefix("lsl:"): stream}})
    )


def _levels(listener: Listener, kind: Kind) -> Array:
    """(n_steps, n_inputs): the RMS at each of the last steps."""
    return np.nan_to_num([check.rms_uv for check in listener.check.recent(kind)]).astype(float)


def _resting(levels: Array) -> Array:
    return np.quantile(levels, 0.25, axis=0)
