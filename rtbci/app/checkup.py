"""The checks of `rtbci doctor`. None sends a command or opens the robot's port, which can reset it."""

import os
import secrets
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from serial.tools.list_ports import comports

from rtbci.app.setup import Setup
from rtbci.app.sinks import SIMULATED_PORT
from rtbci.app.sources import find_devices, open_sources
from rtbci.common.errors import UserError
from rtbci.common.storage import new_file, private_folder, store_warning
from rtbci.session.room import bytes_per_s
from rtbci.stream.clock import now
from rtbci.stream.signals import KIND_NAMES, STEP_S, Kind, StreamInfo
from rtbci.stream.source import Source
from rtbci_drivers.brainflow import library as brainflow
from rtbci_drivers.lsl import library as lsl
from rtbci_drivers.ports import other_users
from rtbci_drivers.robot.port import PERMISSION_CURE, tcp_address
from rtbci_drivers.robot.publisher import ZmqPublisher

Grade = Literal["ok", "warn", "FAIL"]

_USB_SERIAL = Path("/sys/bus/usb-serial/devices")
_USUAL_STREAMS = (
    StreamInfo("eeg", 1000, tuple(map(str, range(32)))),
    StreamInfo("emg", 1000, ("flexor", "extensor")),
)
_GB_PER_HOUR = bytes_per_s(_USUAL_STREAMS) * 3600 / 1e9
_LEAST_GB, _COMFORTABLE_GB = 1, 10
_NAP_S, _NAPS = 0.005, 200
_AWAIT_DEVICE_S, _SETTLE_S, _LISTEN_S = 3.0, 1.0, 3.0
_RATE_TOLERANCE = 0.1


@dataclass(frozen=True)
class Finding:
    """FAIL would keep this set-up from running. `text` says what was found and, unless ok, what to do."""

    grade: Grade
    subject: str
    text: str


def examine(setup: Setup) -> Iterator[Finding]:
    yield _library("liblsl", "lsl:", setup, lambda: _lsl_version(setup))
    yield _library("BrainFlow", "brainflow:", setup, lambda: brainflow.load().BoardShim.get_version())
    yield from ports(setup)
    yield (endpoints := _attempt("ZeroMQ", _endpoints, setup))
    yield _attempt("Disk", disk, setup)
    yield from privacy(setup)
    yield scheduling(setup)
    yield from _visible(setup)
    if not (setup.eeg or setup.emg):
        yield Finding("warn", "Signal", "Not tried. Give --config with a set-up that names eeg or emg.")
    elif endpoints.grade == "FAIL":
        yield Finding("warn", "Signal", "Not tried, because a running session may be using the devices.")
    else:
        yield from _signals(setup)


def _attempt(subject: str, check: Callable[[Setup], Finding], setup: Setup) -> Finding:
    try:
        return check(setup)
    except UserError as error:
        return Finding("FAIL", subject, str(error))


def _library(subject: str, scheme: str, setup: Setup, version: Callable[[], str]) -> Finding:
    try:
        return Finding("ok", subject, f"Version {version()} works.")
    except UserError as error:
        needed = any(source and source.startswith(scheme) for source in (setup.eeg, setup.emg))
        return Finding("FAIL" if needed else "warn", subject, str(error))


def _lsl_version(setup: Setup) -> str:
    return "{}.{}".format(*divmod(lsl.load(setup.lsl).library_version(), 100))


def ports(setup: Setup) -> Iterator[Finding]:
    """The USB serial ports that are plugged in, then each port that the set-up names."""
    present = comports()
    usb = [f"{port.device} ({port.description}; {port.hwid})" for port in present if port.vid is not None]
    yield Finding("ok", "Ports", ", ".join(usb) or "No USB serial port is plugged in.")
    boards = filter(None, (setup.brainflow, setup.brainflow.emg_board))
    for name in (setup.serial, *(board.serial_port for board in boards)):
        if name and name == setup.serial and "://" in name:
            yield _attempt("Ports", _tcp_port, setup)
        elif name and name != SIMULATED_PORT:
            yield _port(name, [port.device for port in present])


def _tcp_port(setup: Setup) -> Finding:
    address = tcp_address(setup.serial or "", setup.robot)
    return Finding("ok", "Ports", f"{address} is allowed. `rtbci robot check` tries it.")


def _port(name: str, listed: list[str]) -> Finding:
    path, posix = Path(name), os.name == "posix"
    # On Windows, even asking for a port's file status would open it.
    if not (os.access(path, os.F_OK) and path.is_char_device() if posix else name.upper() in listed):
        cure = "Plug the device in and check the name; a name in /dev/rtbci-* comes from the udev rule."
        return Finding("FAIL", "Ports", f"There is no port {name}. {cure}")
    if posix and not os.access(path, os.R_OK | os.W_OK):
        return Finding("FAIL", "Ports", f"{name} is closed to this account. {PERMISSION_CURE}")
    if others := other_users(name):
        return Finding("warn", "Ports", f"{name}: {others}")
    if posix and (held_ms := _latency_timer_ms(path)) > 2:
        cure = "Install the udev rule, and plug the device in again."
        return Finding("warn", "Ports", f"{name} holds bytes back for {held_ms} ms. {cure}")
    return Finding("ok", "Ports", f"{name} is there, and open to this account.")


def _latency_timer_ms(port: Path) -> int:
    try:
        return int((_USB_SERIAL / port.resolve().name / "latency_timer").read_text())
    except OSError:
        return 0


def _endpoints(setup: Setup) -> Finding:
    robot = setup.robot
    ZmqPublisher(setup.zmq, robot).close()
    if robot.allow_open_network and not robot.key_file:
        cure = "Set key_file and client_keys in [robot], unless the cable leads only to the robot."
        return Finding("warn", "ZeroMQ", f"allow_open_network lets anyone listen and answer. {cure}")
    return Finding("ok", "ZeroMQ", f"Can listen on {' and '.join(filter(None, (setup.zmq, robot.replies)))}.")


def disk(setup: Setup) -> Finding:
    folder = setup.record.expanduser().absolute() if setup.record else private_folder()
    try:
        existing = next(place for place in (folder, *folder.parents) if place.exists())
        with new_file(probe := existing / f".rtbci-{secrets.token_hex(4)}") as file:
            file.write(b"rtbci")
        probe.unlink()
        free_gb = shutil.disk_usage(existing).free / 1e9
    except (OSError, StopIteration) as error:
        why = getattr(error, "strerror", "no such drive")
        return Finding("FAIL", "Disk", f"Cannot write to {folder}: {why}. Set record to another folder.")
    text = (
        f"{folder} has {free_gb:.1f} GB free, about {free_gb / _GB_PER_HOUR:.0f} h of 34 channels at 1 kHz."
    )
    if free_gb >= _COMFORTABLE_GB:
        return Finding("ok", "Disk", text)
    grade: Grade = "FAIL" if free_gb < _LEAST_GB and setup.safety.record else "warn"
    return Finding(grade, "Disk", f"{text} A full disk stops a session: move old recordings elsewhere.")


def privacy(setup: Setup) -> Iterator[Finding]:
    try:
        places = [private_folder(), setup.robot.key_file]
    except UserError as error:
        yield Finding("FAIL", "Privacy", str(error))
        return
    if warning := store_warning():
        yield Finding("warn", "Data folder", warning)
    for place in places:
        if os.name == "posix" and place and os.access(place, os.F_OK):
            if place.stat().st_mode & 0o077:
                yield Finding("warn", "Privacy", f"{place} is open to other accounts. Run chmod go= on it.")
            else:
                yield Finding("ok", "Privacy", f"{place} is closed to other accounts.")


def scheduling(setup: Setup) -> Finding:
    """How late this computer wakes a sleeper, against the slack that a command's lifetime leaves."""
    worst_s = 0.0
    for _ in range(_NAPS):
        start = now()
        time.sleep(_NAP_S)
        worst_s = max(worst_s, now() - start - _NAP_S)
    slack_s = min(setup.safety.ttl_ms / 1000 - STEP_S, setup.safety.late_ms / 1000)
    text = f"The worst of {_NAPS} wake-ups was {worst_s * 1000:.1f} ms late, of {slack_s * 1000:.0f} allowed."
    if worst_s < slack_s / 4:
        return Finding("ok", "Timing", text)
    cure = "Close other programs, plug in the mains, and switch off power saving."
    return Finding("warn" if worst_s < slack_s else "FAIL", "Timing", f"{text} {cure}")


def _visible(setup: Setup) -> Iterator[Finding]:
    devices = [device for device in find_devices(setup) if device.source != "sim"]
    for device in devices:
        kinds = ", ".join(
            f"{len(s.channels)} {KIND_NAMES[s.kind]} at {s.rate_hz:g} Hz" for s in device.streams
        )
        yield Finding(
            "warn" if device.problem else "ok", "Streams", f"{device.source}: {device.problem or kinds}"
        )
    if not devices:
        cure = "" if setup.lsl.network else " If it is on another computer, set network = true in [lsl]."
        yield Finding("warn", "Streams", f"No LSL stream is visible. Start the amplifier's program.{cure}")


def _signals(setup: Setup) -> Iterator[Finding]:
    try:
        sources = open_sources(setup, timeout_s=_AWAIT_DEVICE_S)
        with ThreadPoolExecutor() as pool:
            for findings in pool.map(lambda source: delivery(source, setup.safety.silence_ms), sources):
                yield from findings
    except UserError as error:
        yield Finding("FAIL", "Signal", str(error))


def delivery(source: Source, silence_ms: int) -> list[Finding]:
    """Listen to a source and close it: do samples come at the stated rate, and with no long pause?"""
    with closing(source):
        start = now()
        while now() < start + _SETTLE_S:
            source.read(STEP_S)
        source.read(0)
        start = t = now()
        counts: Counter[Kind] = Counter()
        heard_t = {stream.kind: start for stream in source.streams}
        pause_s = dict.fromkeys(heard_t, 0.0)
        while t < start + _LISTEN_S:
            chunks, t = source.read(STEP_S), now()
            pause_s = {kind: max(longest_s, t - heard_t[kind]) for kind, longest_s in pause_s.items()}
            for chunk in chunks:
                counts[chunk.kind] += len(chunk.times)
                heard_t[chunk.kind] = t
    findings = []
    for stream in source.streams:
        rate_hz, pause_ms = counts[stream.kind] / (t - start), pause_s[stream.kind] * 1000
        grade: Grade = "FAIL"
        if not rate_hz:
            cure = " Check that the amplifier is switched on and streaming."
        elif pause_ms >= silence_ms:
            cure = f" {silence_ms} ms is a fault: have the device send smaller chunks, or raise silence_ms."
        elif abs(rate_hz / stream.rate_hz - 1) > _RATE_TOLERANCE + pause_ms / 1000 / _LISTEN_S:
            cure = " Check the rate that is set, and the cable or radio link."
        else:
            grade, cure = "ok", ""
        text = f"{rate_hz:.0f} of {stream.rate_hz:g} samples a second, with pauses up to {pause_ms:.0f} ms."
        findings.append(Finding(grade, "Signal", f"{source.name}, {KIND_NAMES[stream.kind]}: {text}{cure}"))
    return findings
