"""The stamps on NAME-events, against what a ZeroMQ subscriber and the cues' sender saw.

    python benchmarks/markers.py [MODEL] [--cues 12]

A real `rtbci run` has the simulated patient, who has spasms, and the simulated robot, which completes each
movement and brings the joint back. This process gives the cues on an LSL stream, every other one 300 ms after
its stamp, subscribes to the commands, and reads the markers. It ends the daemon in mid-movement. With no
MODEL, the default decoder is trained on that patient first.

A line of JSON for each kind of event gives, in milliseconds:

    off_ms    |stamp - seen|, where `seen` is the cue's own stamp, or else when the subscriber heard the
              command of the event's step. The target is 10 ms.
    late_ms   from the cue's being sent, or else from the stamp, to the marker's arrival at the inlet

The status is 1 if a marker is missing or doubled, by the record, the cues sent and the commands heard, or if
a stamp is off by more than the target.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import json
import socket
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, get_args

import zmq
from checkouts import Checkout, record

from rtbci.session.log import Session, read_session
from rtbci.session.remote import DaemonGone, Remote
from rtbci.session.timeline import EventKind, timeline
from rtbci.stream.clock import now
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.markers import TextOutlet
from rtbci_drivers.lsl.settings import LslSettings

NAME = f"benchmark-{os.getpid()}"
TARGET_MS = 10
MOVE_S, REST_S, DELAY_S = 3.0, 7.0, 0.3
WAIT_LIMIT_S = 180
SETUP = f"""
[lsl]
markers = "{NAME}"
[sim]
spasms_per_min = 3
[safety]
spasms = 20
[assist]
mode = "complete"
start = 0.0
ends = {{ flexion = 0.4, extension = -0.4 }}
"""

Fields = dict[str, Any]


class Seen(NamedTuple):
    """A cue, a command or a marker, which this process sent or heard at `t`."""

    fields: Fields
    t: float
    stamp: float = 0.0


def subscribe(endpoint: str, commands: list[Seen]) -> None:
    subscriber = zmq.Context().socket(zmq.SUB)
    subscriber.connect(endpoint)
    subscriber.subscribe(b"command ")
    while True:
        frame, t = subscriber.recv(), now()
        commands.append(Seen(json.loads(frame.partition(b" ")[2]), t))


def read_markers(inlet: Any, markers: list[Seen]) -> None:
    with suppress(RuntimeError):  # the stream ends with the daemon
        while True:
            (sample, stamp), t = inlet.pull_sample(), now()
            markers.append(Seen(json.loads(sample[0]), t, stamp))


def await_status(what: str, condition: Callable[[Fields], object]) -> None:
    deadline = now() + WAIT_LIMIT_S
    while now() < deadline:
        with suppress(DaemonGone):
            if condition(Remote(NAME).request("status")):
                return
        time.sleep(0.05)
    sys.exit(f"The daemon did not get as far as {what}.")


def give_cues(outlet: TextOutlet, n_cues: int, commands: list[Seen]) -> Iterator[Seen]:
    """Rests and movements by turns. It returns as soon as the robot answers the last of `n_cues`."""
    onset = now()
    for trial in range(n_cues):
        for label, duration in (("rest", REST_S), (("flexion", "extension")[trial // 2 % 2], MOVE_S)):
            time.sleep(max(0.0, onset + DELAY_S * (trial % 2) - now()))
            fields = {"label": label, "duration": duration, "trial": trial, "block": "A"}
            cue = Seen(fields, now(), onset)
            outlet.push(onset, json.dumps(fields))
            yield cue
            onset += duration
    while now() < onset and commands[-1].fields["phase"] != "complete":
        time.sleep(0.05)


def run(checkout: Checkout, model: Path, folder: Path, n_cues: int) -> tuple[list[Seen], ...]:
    """The cues, the commands, and the markers from Arm on."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    (setup := folder / "setup.toml").write_text(SETUP)
    pylsl, outlet = load(LslSettings()), TextOutlet(f"{NAME}-task", "Markers", LslSettings())
    commands, markers = list[Seen](), list[Seen]()
    threading.Thread(target=subscribe, args=(endpoint, commands), daemon=True).start()
    words = ["--eeg=sim", "--emg=sim", "--serial=sim", f"--cues=lsl:{NAME}-task", "--zmq", endpoint]
    words += ["--config", str(setup), "--record", str(folder), "--name", NAME, "--headless"]
    with checkout.start("run", model, *words) as daemon:
        try:
            await_status("its checks", lambda status: status["state"] == "disarmed" and commands)
            (stream,) = pylsl.resolve_byprop("name", f"{NAME}-events", timeout=WAIT_LIMIT_S)
            inlet = pylsl.StreamInlet(stream, recover=False)
            inlet.open_stream(WAIT_LIMIT_S)
            reader = threading.Thread(target=read_markers, args=(inlet, markers), daemon=True)
            reader.start()
            await_status("being ready", lambda status: outlet.has_listeners and not status["cannot_arm"])
            Remote(NAME).request("arm")
            await_status("a first step", lambda _: markers)
            cues = list(give_cues(outlet, n_cues, commands))
        finally:
            daemon.terminate()
    reader.join(WAIT_LIMIT_S)
    return cues, commands, sorted(markers, key=lambda marker: marker.stamp)


def expected_counts(session: Session, cues: list[Seen], commands: list[Seen]) -> Counter[str]:
    """How many events there must be, of the kinds that can be counted without the timeline."""
    assert session.totals
    counts = Counter(cue=len(cues), outcome=session.totals["attempts"])
    for before, after in pairwise(command.fields for command in commands):
        counts["state"] += after["state"] != before["state"] != "starting"
        for phase, prefix in (("complete", ""), ("return", "return-")):
            counts[f"{prefix}start"] += after["phase"] == phase != before["phase"]
            counts[f"{prefix}stop"] += before["phase"] == phase != after["phase"]
    return counts


def measure(session: Session, cues: list[Seen], commands: list[Seen], markers: list[Seen]) -> list[Fields]:
    """Exits if the markers are not the session's events, each once."""
    events = timeline(session)[1:]  # the first is that the checks have passed, before the inlet opened
    found = Counter(marker.fields["event"] for marker in markers)
    for kind, count in expected_counts(session, cues, commands).items():
        if found[kind] != count:
            sys.exit(f"There are {found[kind]} markers of {kind}, and should be {count}.")
    if [(m.fields["event"], m.fields["label"]) for m in markers] != [(e.kind, e.label) for e in events]:
        sys.exit(f"The markers, {dict(found)}, differ from the record's {len(events)} events.")

    heard = {command.fields["seq"]: command.t for command in commands}
    seq_at, given = {step["sent"]: step["seq"] for step in session.steps}, iter(cues)
    off_s, late_s = defaultdict(list), defaultdict(list)
    for marker, event in zip(markers, events, strict=True):
        if event.kind == "cue":
            cue = next(given)
            if marker.fields["extra"] != {key: cue.fields[key] for key in ("trial", "block")}:
                sys.exit(f"The cue {cue.fields} came back as {marker.fields}.")
            seen, due = cue.stamp, cue.t
        else:
            seen, due = heard[seq_at[event.t]], marker.stamp
        off_s[event.kind].append(abs(marker.stamp - seen))
        late_s[event.kind].append(marker.t - due)
    return [
        {"event": kind, "count": found[kind], "off_ms": in_ms(off_s[kind]), "late_ms": in_ms(late_s[kind])}
        for kind in get_args(EventKind)
    ]


def in_ms(seconds: list[float]) -> Fields | None:
    if not seconds:
        return None
    return {"median": round(1000 * statistics.median(seconds), 2), "largest": round(1000 * max(seconds), 2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", type=lambda path: Path(path).resolve(), nargs="?")
    parser.add_argument("--cues", type=int, default=12, help="how many movements are asked for")
    arguments = parser.parse_args()
    checkout = Checkout("this checkout", Path(__file__).resolve().parents[1])
    with tempfile.TemporaryDirectory() as scratch:
        model = arguments.model or Path(scratch, "model.rtbci")
        if not arguments.model:
            record(recording := Path(scratch, "calibration.edf"))
            checkout.run("train", recording, "--out", model)
        seen = run(checkout, model, Path(scratch), arguments.cues)
        lines = measure(read_session(next(Path(scratch).rglob("*.xdf"))), *seen)
    print(*map(json.dumps, lines), sep="\n")
    sys.exit(any(line["count"] and line["off_ms"]["largest"] > TARGET_MS for line in lines))


if __name__ == "__main__":
    main()
