"""The devices, the robot and the daemon that a set-up gives the wizard."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from serial.tools.list_ports import comports

from rtbci.app.daemon.process import DaemonProcess
from rtbci.app.setup import Setup
from rtbci.app.sinks import SIMULATED_PORT
from rtbci.app.sources import find_devices, open_sources
from rtbci.common.errors import UserError
from rtbci.common.toml_file import checked
from rtbci.control.limits import Limits
from rtbci.stream.recording import Recording
from rtbci.stream.signals import KIND_NAMES, MODALITIES, Marker
from rtbci.stream.source import Source
from rtbci_calibration.patients import Choices, last_choices
from rtbci_drivers.files.read import read_recording
from rtbci_drivers.lsl.markers import MarkerOutlet


class Clinic:
    """`given` holds the choices made by flags. They win over the set-up, and that over those remembered."""

    def __init__(self, setup: Setup, **given: Any) -> None:
        self.train = setup.train
        self.read: Callable[[Path], Recording] = read_recording
        self._setup, self._given = setup, {name: value for name, value in given.items() if value is not None}
        self._markers: MarkerOutlet | None = None

    def suggested(self, remembered: Choices | None = None) -> Choices:
        setup, values = self._setup, (remembered or last_choices() or Choices()).model_dump()
        if setup.eeg or setup.emg:
            values |= {"eeg": setup.eeg, "emg": setup.emg}
        if setup.serial:
            values["robot"] = setup.serial
        if "false_per_min" in setup.train.model_fields_set:
            values["false_per_min"] = setup.train.false_per_min
        return checked(values | self._given, Choices)

    def devices(self) -> dict[str, list[tuple[str, str]]]:
        """Search for what can be picked as `eeg`, `emg` and `robot`, each as (value, description)."""
        devices, offered = find_devices(self._setup), {}
        for kind in MODALITIES:
            found = {
                device.source: f"{device.description}: {len(stream.channels)} {KIND_NAMES[kind]} channels"
                for device in devices
                for stream in device.streams
                if stream.kind == kind
            }
            offered[str(kind)] = _with_named(found, getattr(self._setup, kind))
        ports = {
            port.device: f"{port.description if port.vid else 'Serial port'} ({port.device})"
            for port in sorted(comports(), key=lambda port: not port.vid)  # those on USB first
        }
        offered["robot"] = _with_named(ports | {SIMULATED_PORT: "Simulated robot"}, self._setup.serial)
        return offered

    def open_sources(self, choices: Choices) -> list[Source]:
        sources = open_sources(self._chosen(choices))
        if self._setup.lsl.markers and not self._markers:
            self._markers = MarkerOutlet(self._setup.lsl)
        return sources

    def mark(self, cue: Marker) -> None:
        if self._markers:
            self._markers.cue(cue)

    def start_daemon(self, choices: Choices, model_path: Path, record: Path) -> DaemonProcess:
        if self._markers:  # the daemon has an outlet of the same name
            self._markers.close()
            self._markers = None
        try:
            limits = checked(self._setup.limits.model_dump() | choices.limits, Limits)
        except UserError:  # remembered by another version of rtbci
            limits = self._setup.limits
        setup = self._chosen(choices).model_copy(update={"record": record, "limits": limits})
        daemon = DaemonProcess(setup, model_path)
        daemon.start()
        return daemon

    def _chosen(self, choices: Choices) -> Setup:
        return self._setup.model_copy(
            update={"eeg": choices.eeg, "emg": choices.emg, "serial": choices.robot}
        )


def _with_named(found: dict[str, str], named: str | None) -> list[tuple[str, str]]:
    """What the set-up names is on offer even if no search can find it, as with most BrainFlow boards."""
    return list((({named: named} if named else {}) | found).items())
