"""Opening the sources that a set-up names, and listing those it could name."""

import logging
import math
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path

from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.stream.clock import now
from rtbci.stream.signals import MODALITIES, Kind
from rtbci.stream.source import Source
from rtbci_drivers.amplifiers import plugins
from rtbci_drivers.amplifiers.amplifier import RETRY_S, Amplifier
from rtbci_drivers.amplifiers.layout import Column, Device
from rtbci_drivers.amplifiers.link import Absent
from rtbci_drivers.amplifiers.playback import Playback
from rtbci_drivers.brainflow.board import Board
from rtbci_drivers.brainflow.description import describe, inputs
from rtbci_drivers.brainflow.settings import BoardSettings
from rtbci_drivers.lsl import discovery
from rtbci_drivers.lsl.discovery import LslSource
from rtbci_drivers.simulated.source import SimulatedSource

log = logging.getLogger(__name__)

_FORMS = "lsl:NAME, brainflow:BOARD, file:PATH or sim"
_DESCRIPTIONS = {"brainflow": "BrainFlow board", "file": "Recording", "sim": "Simulated patient"}


def open_sources(
    setup: Setup, cancelled: Callable[[], bool] | None = None, timeout_s: float | None = 10
) -> list[Source]:
    """Open all or none, each offering only the kinds asked of it. The same name twice is one device.

    A device that is not there yet is awaited for `timeout_s`, or with None until `cancelled()`.
    Both end in a UserError.
    """
    if not (wanted := _wanted(setup)):
        raise UserError(f"No source is given. Give --eeg, --emg or both: {_FORMS}. See `rtbci devices`.")
    deadline, stop = now() + (math.inf if timeout_s is None else timeout_s), threading.Event()

    def await_source(name: str) -> Source | None:
        said = None
        while not stop.is_set():
            try:
                return _open(name, wanted[name], setup)
            except Absent as error:
                if now() >= deadline:
                    raise
                if str(error) != said:
                    log.warning("%s Waiting for it.", said := str(error))
            stop.wait(RETRY_S)
        return None

    with ThreadPoolExecutor() as pool:
        futures = [pool.submit(await_source, name) for name in wanted]
        try:
            while wait(futures, 0.05, FIRST_EXCEPTION).not_done:
                if any(f.done() and f.exception() for f in futures) or (cancelled and cancelled()):
                    break
        finally:
            stop.set()
    sources = [source for f in futures if not f.exception() and (source := f.result())]
    if len(sources) == len(wanted):
        return sources
    for source in sources:
        source.close()
    errors = [error for future in futures if (error := future.exception())]
    raise errors[0] if errors else UserError(f"Stopped waiting for {' and '.join(wanted)}.")


def find_devices(setup: Setup) -> list[Device]:
    """Visible LSL streams, plug-ins' devices, boards and files that the set-up names, the simulated patient.

    BrainFlow cannot search for boards, so they are described without being touched.
    """
    try:
        devices = discovery.find_devices(setup.lsl)
    except UserError as error:
        devices = [Device("lsl:", "LSL streams", problem=str(error))]
    devices += plugins.find_devices()
    named = _wanted(setup)
    named["sim"] = []
    for name, kinds in named.items():
        scheme, _, address = name.partition(":")
        own: tuple[Column, ...] = ()
        try:
            if scheme == "brainflow":
                own = inputs(address, _board_settings(setup, kinds))
                streams = describe(address, _board_settings(setup, kinds), kinds).layout.streams
            elif scheme in _DESCRIPTIONS:
                streams = _open(name, kinds, setup).streams
            else:
                continue
            devices.append(Device(name, _DESCRIPTIONS[scheme], streams, inputs=own))
        except UserError as error:
            devices.append(Device(name, _DESCRIPTIONS[scheme], problem=str(error), inputs=own))
    return devices


def _wanted(setup: Setup) -> dict[str, list[Kind]]:
    wanted: dict[str, list[Kind]] = {}
    for kind in MODALITIES:
        if name := getattr(setup, kind):
            wanted.setdefault(name, []).append(kind)
    return wanted


def _open(name: str, kinds: list[Kind], setup: Setup) -> Source:
    scheme, _, address = name.partition(":")
    if name == "sim":
        return SimulatedSource(setup.sim, kinds)
    if scheme == "lsl" and address:
        return LslSource(address, setup.lsl, kinds)
    if scheme == "brainflow" and address:
        return Amplifier(name, lambda: Board(address, _board_settings(setup, kinds), kinds))
    if scheme == "file" and address:
        from rtbci_drivers.files.read import read_recording  # slow to import

        return Playback(name, read_recording(Path(address).expanduser(), setup.files), kinds)
    drivers = plugins.installed()
    if scheme in drivers:
        return Amplifier(name, lambda: plugins.Plugin(drivers[scheme], address, kinds))
    others = "".join(f", or {other}:ADDRESS" for other in sorted(drivers))
    raise UserError(f"{name!r} is no source. Give {_FORMS}{others}. See `rtbci devices`.")


def _board_settings(setup: Setup, kinds: list[Kind]) -> BoardSettings:
    return (kinds == ["emg"] and setup.brainflow.emg_board) or setup.brainflow
