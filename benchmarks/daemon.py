"""The live daemon over LSL, recording, with the simulated robot: faults, latency, processor and memory.

    python benchmarks/daemon.py [MODEL] [--seconds 30 | --minutes N] [--runs 1] [--large] [--console]
                                [--against DIR]

Another process plays a minute of the simulated patient over and over, as two LSL streams in chunks of 10 ms,
and subscribes to the commands. Latency runs from its pushing a step's last sample to its hearing the command.
There are 32 + 2 channels at 1 kHz, or with --large 128 + 16 at 2 kHz. With --console the session is open in
headless Chromium. With no MODEL, the default decoder is trained on that patient first, once for all runs.

Each run starts a new daemon and prints a line of JSON, and a last line for each checkout sums them up. The
status is 1 if this one had a fault, a missed step, or memory that grew by more than 5 MB after the first
tenth. `sender_late_ms` is the longest that the player was held up: if that is large too, the whole computer
stalled. Needs Linux.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import json
import multiprocessing
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import count
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import zmq
from checkouts import Checkout, add_against, record

from rtbci.session.remote import DaemonGone, Remote
from rtbci.stream.clock import now
from rtbci.stream.signals import STEP_S, StreamInfo
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.settings import LslSettings

NAME = f"benchmark-{os.getpid()}"
LARGE = {"eeg_channels": 128, "emg_channels": 16, "rate_hz": 2000}
CHUNK_S, LOOP_S = 0.01, 64
READY_LIMIT_S = 180
ALLOWED_GROWTH_MB = 5
PROCESSES = multiprocessing.get_context("spawn")

Signals = list[tuple[StreamInfo, np.ndarray]]
Figures = dict[str, Any]


def simulate(patient: dict[str, Any]) -> Signals:
    """The signal to play, which is not that of the calibration."""
    from rtbci_calibration.protocols.protocol import load_protocol
    from rtbci_drivers.simulated.patient import simulate_recording
    from rtbci_drivers.simulated.settings import PatientSettings

    cues = [cue for cue in load_protocol("wrist").schedule(1) if cue.onset < LOOP_S]
    played = simulate_recording(cues, PatientSettings(**patient))
    return [
        (track.info, track.read(0, round(LOOP_S * track.info.rate_hz)).samples) for track in played.tracks
    ]


def play(name: str, signals: Signals, endpoint: str, parent: Connection) -> None:
    """Stream until told to stop. Then send back each chunk's (due, pushed) and each message with its time."""
    pylsl, outlets, pushes, heard = load(LslSettings()), [], [], []
    for stream, samples in signals:
        own = f"{name}-{stream.kind}"
        info = pylsl.StreamInfo(
            own, stream.kind.upper(), len(stream.channels), stream.rate_hz, "float32", own
        )
        info.set_channel_labels(list(stream.channels))
        info.set_channel_units("microvolts")
        outlets.append((pylsl.StreamOutlet(info, max_buffered=30), samples, round(CHUNK_S * stream.rate_hz)))

    def listen() -> None:
        subscriber = zmq.Context().socket(zmq.SUB)
        subscriber.connect(endpoint)
        subscriber.subscribe(b"command ")
        while True:
            heard.append((subscriber.recv(), now()))

    threading.Thread(target=listen, daemon=True).start()
    parent.send("playing")
    start = now()
    for number in count():
        due = start + number * CHUNK_S
        time.sleep(max(0.0, due - now()))
        pushes.append((due, now()))
        for outlet, samples, size in outlets:
            outlet.push_chunk(samples[number * size % len(samples) :][:size], due)
        if number % 25 == 12 and parent.poll():
            parent.send((np.array(pushes), heard.copy()))
            return


def processor_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid: int, field: str) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def await_ready(daemon: subprocess.Popen[bytes]) -> None:
    deadline = now() + READY_LIMIT_S
    while daemon.poll() is None and now() < deadline:
        time.sleep(0.05)
        try:
            if Remote(NAME).request("status")["state"] != "starting":
                return
        except DaemonGone:
            continue
    sys.exit("The daemon did not get ready.")


@contextmanager
def open_console(model: Path) -> Iterator[None]:
    from playwright.sync_api import sync_playwright

    from rtbci.app.console.launch import showing_session
    from rtbci.pipeline.model import load_model

    offline = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with (
        showing_session(NAME, load_model(model), "wrist", browser=False) as address,
        sync_playwright() as tool,
    ):
        page = tool.chromium.launch(
            executable_path=shutil.which("chromium-headless-shell") or shutil.which("chromium"), args=offline
        ).new_page()
        page.goto(address)
        page.get_by_text("The patient’s intent").wait_for()
        yield


def watch(
    checkout: Checkout, model: Path, words: list[Any], seconds: float, console: bool
) -> tuple[Figures, float, float]:
    """What the daemon's process and status show, and when the steady state began and ended."""
    launched, resident_mb = now(), []
    with checkout.start("run", model, *words, "--name", NAME) as daemon:
        try:
            await_ready(daemon)
            ready_s = now() - launched
            with open_console(model) if console else nullcontext():
                began, used_s = now(), processor_s(daemon.pid)
                for _ in range(10):
                    time.sleep(seconds / 10)
                    resident_mb.append(memory_mb(daemon.pid, "VmRSS"))
                ended, used_s = now(), processor_s(daemon.pid) - used_s
                peak_mb, status = memory_mb(daemon.pid, "VmHWM"), Remote(NAME).request("status")
        finally:
            daemon.terminate()
    figures = {
        "ready_s": round(ready_s, 2),
        "cpu_percent": round(100 * used_s / (ended - began), 1),
        "memory_mb": round(peak_mb),
        "growth_mb": round(max(resident_mb) - resident_mb[0], 1),
        "missed_steps": status["missed_steps"],
        "repetitions": sum(status["repetitions"].values()),
        "fault": status["cause"] if status["state"] == "fault" else None,
        "state": status["state"],
    }
    return figures, began, ended


def run(
    number: int, checkout: Checkout, model: Path, signals: Signals, seconds: float, console: bool
) -> Figures:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    name, (ours, theirs) = f"{NAME}-{number}", PROCESSES.Pipe()
    player = PROCESSES.Process(target=play, args=(name, signals, endpoint, theirs), daemon=True)
    player.start()
    theirs.close()
    ours.recv()
    with tempfile.TemporaryDirectory() as records:
        words = [f"--{stream.kind}=lsl:{name}-{stream.kind}" for stream, _ in signals]
        words += ["--zmq", endpoint, "--serial", "sim", "--record", records, "--arm", "--headless"]
        figures, began, ended = watch(checkout, model, words, seconds, console)
    ours.send("stop")
    pushes, heard = ours.recv()
    player.join()

    messages = [(json.loads(frame.partition(b" ")[2])["t"], t) for frame, t in heard if began < t < ended]
    steps, arrivals = np.array([(step, t) for step, t in messages if step % STEP_S == 0]).reshape(-1, 2).T
    completing = np.searchsorted(pushes[:, 0], steps - 0.95 / signals[0][0].rate_hz)
    p50, p99 = (
        np.percentile(1000 * (arrivals - pushes[completing, 1]), [50, 99]) if len(steps) else [np.nan] * 2
    )
    steady = pushes[(began < pushes[:, 0]) & (pushes[:, 0] < ended)]
    return (
        {"checkout": checkout.name}
        | figures
        | {
            "steps": len(steps),
            "latency_ms_p50": round(float(p50), 2),
            "latency_ms_p99": round(float(p99), 2),
            "sender_late_ms": round(1000 * float(np.diff(steady).max()), 1),
        }
    )


def sum_up(runs: list[Figures], signals: Signals) -> Figures:
    usual = ("ready_s", "cpu_percent", "memory_mb", "latency_ms_p50", "latency_ms_p99")
    return {
        "checkout": runs[0]["checkout"],
        "streamed": ", ".join(f"{len(s.channels)} {s.kind} at {s.rate_hz:g} Hz" for s, _ in signals),
        "runs": len(runs),
        "faults": sum(figures["fault"] is not None for figures in runs),
        "missed_steps": sum(figures["missed_steps"] for figures in runs),
        "most_growth_mb": max(figures["growth_mb"] for figures in runs),
        "median": {name: round(statistics.median(figures[name] for figures in runs), 2) for name in usual},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", type=lambda path: Path(path).resolve(), nargs="?")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--minutes", dest="seconds", type=lambda minutes: 60 * float(minutes))
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--console", action="store_true")
    add_against(parser)
    arguments = parser.parse_args()
    checkouts, patient = arguments.checkouts, LARGE if arguments.large else {}
    signals, runs = simulate(patient), list[Figures]()
    with tempfile.TemporaryDirectory() as scratch:
        models = [arguments.model or Path(scratch, f"{n}.rtbci") for n in range(len(checkouts))]
        if not arguments.model:
            record(recording := Path(scratch, "calibration.edf"), **patient)
            for checkout, model in zip(checkouts, models, strict=True):
                checkout.run("train", recording, "--out", model)
        for checkout, model in list(zip(checkouts, models, strict=True)) * arguments.runs:
            runs.append(run(len(runs), checkout, model, signals, arguments.seconds, arguments.console))
            print(json.dumps(runs[-1]), flush=True)
    summaries = [sum_up(runs[n :: len(checkouts)], signals) for n in range(len(checkouts))]
    print(*map(json.dumps, summaries), sep="\n")
    own = summaries[0]
    sys.exit(bool(own["faults"] or own["missed_steps"] or own["most_growth_mb"] > ALLOWED_GROWTH_MB))


if __name__ == "__main__":
    main()
