"""The devices, the robot and the daemon that a set-up gives the wizard."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rtbci.app.console import saved_devices
from rtbci.app.console.device_editor import serial_ports
from rtbci.app.daemon.process import DaemonProcess
from rtbci.app.passive import PassiveStep
from rtbci.app.setup import Setup
from rtbci.app.sinks import SIMULATED_PORT
from rtbci.app.sources import find_devices, open_sources
from rtbci.common.errors import UserError
from rtbci.common.toml_file import checked
from rtbci.control.limits import GENTLEST, Limits
from rtbci.stream.recording import Recording
from rtbci.stream.signals import KIND_NAMES, MODALITIES, Marker
from rtbci.stream.source import Source
from rtbci_calibration.patients import Choices, Patient, Trouble, last_choices
from rtbci_calibration.protocol import load_protocol
from rtbci_drivers.files.read import read_recording
from rtbci_drivers.lsl.markers import MarkerOutlet

_CAUTIOUS_PER_MIN = 0.2
_TROUBLES: dict[Trouble, dict[str, float]] = {
    "tone": {"tone": 0.5},
    "reflex": {"reflex": 0.5},
    "spasms": {"spasms_per_min": 2.0},
    "drive_noise": {"drive_noise": 0.5},
}


class Clinic:
    """`given` holds the choices made by flags. They win over the set-up, and that over those remembered."""

    def __init__(self, setup: Setup, **given: Any) -> None:
        self.setup, self.train = setup, setup.train
        self.free_devices: Callable[[], None] = lambda: None  # of whoever is setting one up
        self.read: Callable[[Path], Recording] = read_recording
        self._given = {name: value for name, value in given.items() if value is not None}
        self._markers: MarkerOutlet | None = None

    def suggested(self, remembered: Choices | None = None) -> Choices:
        setup, values = self.setup, (remembered or last_choices() or Choices()).model_dump()
        if setup.eeg or setup.emg:
            values |= {"eeg": setup.eeg, "emg": setup.emg}
        if setup.serial:
            values["robot"] = setup.serial
        if "false_per_min" in setup.train.model_fields_set:
            values["false_per_min"] = setup.train.false_per_min
        return checked(values | self._given, Choices)

    def suggested_for(self, patient: Patient) -> Choices:
        """Where the patient's own choices cannot be read, they start from the fewest false starts."""
        try:
            remembered = patient.recall() or Choices()
        except UserError:
            remembered = (last_choices() or Choices()).model_copy(update={"false_per_min": _CAUTIOUS_PER_MIN})
        return self.suggested(remembered).model_copy(update={"patient": patient.code})

    def devices(self) -> dict[str, list[tuple[str, str]]]:
        """Search for what can be picked as `eeg`, `emg` and `robot`, each as (value, description).

        `unready` has the devices that need setting up, or whose file cannot be read, as (value, why).
        """
        devices, offered, saved, unready = find_devices(self.setup), {}, {}, []
        for name in saved_devices.saved_files():
            try:
                saved[name] = saved_devices.load_saved(name)
            except UserError as error:
                unready.append(
                    (saved_devices.SAVED + name, f"The saved device {name} cannot be read. {error}")
                )
        known = {source for setup in saved.values() for source in (setup.eeg, setup.emg)}
        unready += [
            (device.source, f"{device.description} needs setting up.")
            for device in devices
            if device.problem and device.inputs and device.source not in known
        ]
        for kind in MODALITIES:
            found = {
                saved_devices.SAVED + name: f"{name}: {count} {KIND_NAMES[kind]} channels"
                for name, setup in saved.items()
                if (count := sum(lead.kind == kind for lead in saved_devices.leads_of(setup)[0]))
            }
            found |= {
                device.source: f"{device.description}: {len(stream.channels)} {KIND_NAMES[kind]} channels"
                for device in devices
                for stream in device.streams
                if stream.kind == kind
            }
            offered[str(kind)] = _with_named(found, getattr(self.setup, kind))
        offered["robot"] = _with_named(
            serial_ports() | {SIMULATED_PORT: "Simulated robot"}, self.setup.serial
        )
        return offered | {"unready": unready}

    def open_sources(self, choices: Choices) -> list[Source]:
        """The simulated patient's spasms wait for the session: in a calibration they would pass for rest."""
        self.free_devices()
        calm = tuple(trouble for trouble in choices.troubles if trouble != "spasms")
        sources = open_sources(self.chosen(choices.model_copy(update={"troubles": calm})))
        if self.setup.lsl.markers and not self._markers:
            self._markers = MarkerOutlet(self.setup.lsl)
        return sources

    def starting_limits(self, limits: Limits) -> dict[str, Any]:
        return limits.within(self.setup.limits).model_dump(
            exclude=None if limits.cue_gated else {"cue_gated"}
        )

    def mark(self, cue: Marker) -> None:
        if self._markers:
            self._markers.cue(cue)

    def start_daemon(self, choices: Choices, model_path: Path, record: Path) -> DaemonProcess:
        if self._markers:  # the daemon has an outlet of the same name
            self._markers.close()
            self._markers = None
        safety = self.setup.safety.model_copy(update={"enforce_verdict": True})
        changes = {"record": record, "safety": safety, "dose": choices.dose or self.setup.dose}
        setup = self.chosen(choices).model_copy(update=changes)
        daemon = DaemonProcess(setup, model_path)
        daemon.start()
        return daemon

    def start_passive(
        self, choices: Choices, labels: Sequence[str], sources: Sequence[Source]
    ) -> PassiveStep:
        return PassiveStep(self.chosen(choices), labels, sources)

    def chosen(self, choices: Choices) -> Setup:
        """The set-up with a patient's devices and limits."""
        setup = saved_devices.with_devices(self.setup, choices.eeg, choices.emg)
        try:
            limits = checked(setup.limits.model_dump() | choices.limits, Limits)
        except UserError:
            limits = GENTLEST.within(setup.limits)
        patient = {
            name: getattr(setup.sim, name) or size
            for trouble in choices.troubles
            for name, size in _TROUBLES[trouble].items()
        }
        if "emg_channels" not in setup.sim.model_fields_set:
            patient["emg_channels"] = 2 * len(load_protocol(choices.exercise).limbs)
        sim = setup.sim.model_copy(update=patient)
        return setup.model_copy(update={"serial": choices.robot, "limits": limits, "sim": sim})


def _with_named(found: dict[str, str], named: str | None) -> list[tuple[str, str]]:
    """What the set-up names is on offer even if no search can find it, as with most BrainFlow boards."""
    return list((({named: named} if named else {}) | found).items())
