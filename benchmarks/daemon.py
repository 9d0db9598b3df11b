"""What the live daemon costs: time until it can be armed, processor, memory and latency, while recording.

    python benchmarks/daemon.py [MODEL] [--seconds 30] [--large] [--console]

`rtbci simulate` streams the simulated patient over LSL from another process, at 32 + 2 channels and 1 kHz.
With --large it has 128 + 16 channels at 2 kHz, and with --console the session is open in headless Chromium.
With no MODEL, the default decoder is trained on that patient first. Needs Linux. The last line is JSON.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np

from rtbci.app.setup import load_setup
from rtbci.decoding.model import load_model, save_model
from rtbci.session.log import read_session
from rtbci.session.remote import DaemonGone, Remote
from rtbci_calibration.protocol import load_protocol
from rtbci_calibration.training import train
from rtbci_drivers.files.read import read_recording
from rtbci_drivers.simulated.patient import simulate_recording

RTBCI = [sys.executable, "-m", "rtbci"]
NAME = f"benchmark-{os.getpid()}"
LARGE = "[sim]\neeg_channels = 128\nemg_channels = 16\nrate_hz = 2000\n"


def processor_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def await_ready(daemon: subprocess.Popen[bytes]) -> None:
    while daemon.poll() is None:
        time.sleep(0.05)
        try:
            if Remote(NAME).request("status")["state"] != "starting":
                return
        except DaemonGone:
            continue
    sys.exit("The daemon ended.")


@contextmanager
def open_console(model: Path) -> Iterator[None]:
    from playwright.sync_api import sync_playwright

    from rtbci.app.console.launch import showing_session

    offline = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with (
        showing_session(NAME, load_model(model), "wrist", browser=False) as address,
        sync_playwright() as tool,
    ):
        page = tool.chromium.launch(executable_path=shutil.which("chromium"), args=offline).new_page()
        page.goto(address)
        page.get_by_text("The patient’s intent").wait_for()
        yield


def measure(
    model: Path, sources: list[str], records: Path, seconds: float, console: bool
) -> dict[str, object]:
    words = [model, *sources, "--zmq", "tcp://127.0.0.1:*", "--serial", "sim", "--record", records]
    launched = time.monotonic()
    with subprocess.Popen([*RTBCI, "run", *words, "--name", NAME, "--arm", "--headless"]) as daemon:
        try:
            await_ready(daemon)
            ready_s = time.monotonic() - launched
            with open_console(model) if console else nullcontext():
                time.sleep(1)  # the backlog of the start is no part of the steady state
                began, used_s = time.monotonic(), processor_s(daemon.pid)
                first = Remote(NAME).request("status")["seq"]
                time.sleep(seconds)
                share = (processor_s(daemon.pid) - used_s) / (time.monotonic() - began)
                memory_mb, status = peak_mb(daemon.pid), Remote(NAME).request("status")
        finally:
            daemon.terminate()
    record = Path(str(status["recording"]))
    steps = read_session(record).steps[first : status["seq"]]
    streams = [track.info for track in read_recording(record).tracks]
    p50, p99 = np.percentile([(step["sent"] - step["t"]) * 1000 for step in steps], [50, 99])
    return {
        "streamed": ", ".join(f"{len(s.channels)} {s.kind} at {s.rate_hz:g} Hz" for s in streams),
        "ready_s": round(ready_s, 2),
        "cpu_percent": round(100 * share, 1),
        "memory_mb": round(memory_mb),
        "sample_to_command_ms_p50": round(p50, 1),
        "sample_to_command_ms_p99": round(p99, 1),
        "missed_steps": status["missed_steps"],
        "state": status["state"],
        "cause": status["cause"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", type=Path, nargs="?")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--console", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        model = arguments.model or Path(scratch, "model.rtbci")
        setup = Path(scratch, "setup.toml")
        setup.write_text(LARGE if arguments.large else "")
        if not arguments.model:
            save_model(
                train([simulate_recording(load_protocol("wrist").schedule(0), load_setup(setup).sim)]), model
            )
        with subprocess.Popen(
            [*RTBCI, "simulate", "--name", NAME, "--config", setup], stdout=subprocess.PIPE, text=True
        ) as patient:
            try:
                sources = patient.stdout.readline().split() if patient.stdout else []
                print(
                    json.dumps(measure(model, sources, Path(scratch), arguments.seconds, arguments.console))
                )
            finally:
                patient.terminate()


if __name__ == "__main__":
    main()
