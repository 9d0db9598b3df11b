"""The devices that a clinician can choose from, and what stands in the way of the others."""

from collections.abc import Sequence
from dataclasses import dataclass

from serial.tools.list_ports import comports

from rtbci.app.console.saved_devices import SAVED, load_saved, saved_files
from rtbci.app.console.wiring import leads_of, stream_of
from rtbci.app.setup import Setup
from rtbci.app.sinks import SIMULATED_PORT
from rtbci.app.sources import find_devices, open_sources
from rtbci.common.errors import UserError
from rtbci.common.text import quoted
from rtbci.stream.signals import KIND_NAMES, MODALITIES, Kind
from rtbci.stream.source import Source
from rtbci_drivers.amplifiers.layout import Device
from rtbci_drivers.amplifiers.link import Absent


@dataclass(frozen=True)
class SavedDevice:
    """`setup` is None if the file cannot be read. `trouble` says why it cannot be used as it is."""

    name: str
    setup: Setup | None
    trouble: str | None

    @property
    def sources(self) -> dict[Kind, str]:
        return {kind: source for kind in MODALITIES if (source := getattr(self.setup, kind, None))}

    def channels(self, kind: Kind) -> str:
        """Such as "6 EEG channels". A file that leaves the names to the device gives no number."""
        leads = leads_of(self.setup, self.sources[kind]) if self.setup else []
        count = sum(lead.kind == kind for lead in leads)
        return f"{count or 'its own'} {KIND_NAMES[kind]} channel{'' if count == 1 else 's'}"


def saved_among(visible: Sequence[Device]) -> list[SavedDevice]:
    """Every saved device, each checked against its stream if that is among the `visible`."""
    found = []
    for name in saved_files():
        try:
            setup = load_saved(name)
            found.append(SavedDevice(name, setup, _misfit(name, setup, visible)))
        except UserError as error:
            found.append(SavedDevice(name, None, f"The saved device {name} cannot be read. {error}"))
    return found


def device_choices(site: Setup) -> dict[str, list[tuple[str, str]]]:
    """Search for what can be picked as `eeg`, `emg` and `robot`, each as (value, description).

    `unready` has the devices that need setting up, or whose file cannot be read, as (value, why).
    """
    visible, offered = find_devices(site), {}
    saved = saved_among(visible)
    for kind in MODALITIES:
        found = {
            SAVED + one.name: f"{one.name}: {'needs setting up again' if one.trouble else one.channels(kind)}"
            for one in saved
            if kind in one.sources
        }
        found |= {
            device.source: f"{device.description}: {len(stream.channels)} {KIND_NAMES[kind]} channels"
            for device in visible
            for stream in device.streams
            if stream.kind == kind
        }
        offered[str(kind)] = _with_named(found, getattr(site, kind))
    offered["robot"] = _with_named(serial_ports() | {SIMULATED_PORT: "Simulated robot"}, site.serial)
    known = {source for one in saved for source in one.sources.values()}
    unready = [(SAVED + one.name, one.trouble) for one in saved if one.trouble]
    unready += [
        (device.source, f"{device.description} needs setting up.")
        for device in visible
        if device.problem and device.inputs and not any(map(device.answers_to, known))
    ]
    return offered | {"unready": unready}


def open_chosen(setup: Setup, eeg: str | None, emg: str | None) -> list[Source]:
    """Open the set-up that was made from these choices. One that misfits opens Set up a device."""
    try:
        return open_sources(setup)
    except Absent:
        raise
    except UserError as error:
        if advice := _advice(setup, {"eeg": eeg, "emg": emg}):
            raise UserError(advice) from error
        raise


def serial_ports() -> dict[str, str]:
    """Each port's description, those on USB first."""
    return {
        port.device: f"{port.description if port.vid else 'Serial port'} ({port.device})"
        for port in sorted(comports(), key=lambda port: not port.vid)
    }


def _advice(setup: Setup, chosen: dict[Kind, str | None]) -> str | None:
    """The drivers say how to describe a device in a set-up file. The console has a screen for that."""
    if not any((source or "").startswith(("lsl:", "brainflow:")) for source in (setup.eeg, setup.emg)):
        return None
    visible = find_devices(setup)
    for saved in saved_among(visible):
        if saved.trouble and SAVED + saved.name in chosen.values():
            return saved.trouble
    for kind, choice in chosen.items():
        for device in visible:
            gives_kind = any(stream.kind == kind for stream in device.streams)
            if device.answers_to(getattr(setup, kind)) and device.inputs and not gives_kind:
                problem = device.problem or f"{device.source} has no {KIND_NAMES[kind]} channels"
                cause, name = problem.partition(". ")[0], (choice or "").partition(SAVED)[2]
                entry = f"edit {quoted(name)}" if name else "pick it"
                return f"{cause}. Go to Set up a device, and {entry}."
    return None


def _misfit(name: str, setup: Setup, visible: Sequence[Device]) -> str | None:
    for source in filter(None, (setup.eeg, setup.emg)):
        labels = stream_of(setup, source).channels
        inputs = next((device.inputs for device in visible if device.answers_to(source)), ())
        if labels and inputs and len(labels) != len(inputs):
            return (
                f"{quoted(name)} was saved with {len(labels)} inputs, and its stream now has {len(inputs)}. "
                "Edit it under Set up a device."
            )
    return None


def _with_named(found: dict[str, str], named: str | None) -> list[tuple[str, str]]:
    """What the set-up names is on offer even if no search can find it, as with most BrainFlow boards."""
    return list((({named: named} if named else {}) | found).items())
