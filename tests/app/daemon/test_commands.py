"""`rtbci run`, `ctl` and `demo` as a user meets them."""

import dataclasses
import json
import os
import re
import select
import shlex
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from rtbci import api
from rtbci.app.daemon import running
from rtbci.app.daemon.process import DaemonProcess
from rtbci.app.setup import Setup, load_setup
from rtbci.common.errors import UserError
from rtbci.pipeline.model import load_model, save_model
from rtbci.session.remote import HOST, Remote, address_file, only_name
from rtbci.stream.signals import REST, Marker
from rtbci.stream.xdf import CUE_TYPE, CUES, XdfWriter, cue_text
from tests.support.daemon import PATIENT_SAFETY, Subscriber, running_daemon
from tests.support.models import cues, simulated, simulated_model
from tests.support.robots import ROOT, free_endpoint
from tests.support.waiting import RTBCI, rtbci, wait_for

posix = pytest.mark.skipif(os.name != "posix", reason="uses signals, file modes or a pty")
ANY_PORT = "tcp://127.0.0.1:*"


def ctl(*words):
    return json.loads(rtbci("ctl", *words).stdout)


def send(name, **changes):
    """A request as `Remote` makes it, but for the changes."""
    address = json.loads(address_file(name).read_text())
    letter = {"version": 1, "secret": address["secret"], "sent": time.monotonic(), "verb": "arm"} | changes
    with socket.create_connection((HOST, address["port"])) as connection:
        connection.sendall(json.dumps(letter).encode() + b"\n")
        return json.loads(connection.makefile().readline())


@posix
def test_the_page_on_sessions_from_start_to_replay(tmp_path, private_home):
    page = (ROOT / "docs" / "sessions.md").read_text()
    run, *controls, replay, other_model = [
        shlex.split(line, comments=True) for line in re.findall(r"(?m)^rtbci (.*)", page)
    ]
    (tmp_path / "model.rtbci").write_bytes(simulated_model().read_bytes())
    (tmp_path / "other.rtbci").write_bytes(simulated_model().read_bytes())
    (tmp_path / "patient.toml").write_text(
        "[safety]\n" + "".join(f"{k} = {v}\n" for k, v in PATIENT_SAFETY.items())
    )
    endpoint = free_endpoint()
    subscriber = Subscriber(endpoint)
    daemon = subprocess.Popen([*RTBCI, *run, "--zmq", endpoint, "--config", "patient.toml"], cwd=tmp_path)
    try:
        subscriber.next(state="disarmed")
        states = [ctl(*words[1:])["state"] for words in controls]
        assert states == ["disarmed", "armed", "disarmed", "disarmed", "disarmed", "stopped"]
        subscriber.next(since=0, state="stopped")
        assert ctl("arm")["state"] == "armed"
        since = len(subscriber.heard)
        daemon.send_signal(signal.SIGINT)
        assert daemon.wait(30) == 0
        assert subscriber.next(since, state="stopped")["command"] == REST
    finally:
        daemon.kill()
        subscriber.close()
    (folder,) = (tmp_path / "records").iterdir()
    modes = {path.name: path.stat().st_mode & 0o777 for path in [folder, *folder.iterdir()]}
    files = "session.xdf", "session.figures.json", "model.rtbci", "setup.toml"
    assert modes == {folder.name: 0o700} | dict.fromkeys(files, 0o600)
    assert load_setup(folder / "setup.toml").serial == "sim"
    assert not list((private_home / "daemons").iterdir())
    steps = [json.loads(line) for line in rtbci("replay", *tmp_path.glob(replay[1])).stdout.splitlines()]
    for message in subscriber.heard:
        shared = message.keys() & steps[0].keys()
        assert {key: message[key] for key in shared} == {key: steps[message["seq"]][key] for key in shared}
    tried = rtbci("replay", *tmp_path.glob(other_model[1]), *other_model[2:], cwd=tmp_path)
    assert f"Of {len(steps)} steps, {len(steps)} have the recorded command" in tried.stderr


@posix
def test_only_its_own_account_controls_a_daemon_and_no_other_daemon_displaces_it(tmp_path):
    with running_daemon(tmp_path, record=None) as daemon:
        daemon.until(lambda status: not status["cannot_arm"])
        assert address_file(daemon.name).stat().st_mode & 0o077 == 0
        assert "only the account" in send(daemon.name, secret="0" * 64)["error"]
        assert "only the account" in send(daemon.name, secret=None)["error"]
        assert "too late" in send(daemon.name, sent=time.monotonic() - 5)["error"]
        assert "older rtbci" in send(daemon.name, version=2)["error"]
        for verb, fields in [
            ("tick", {}),
            ("cue", {"label": "flexion", "duration": -1}),
            ("arm", {"now": 1}),
        ]:
            with pytest.raises(UserError, match=next(reversed(fields), verb)):
                daemon.remote.request(verb, **fields)
        second = ["run", simulated_model(), "--eeg", "sim", "--zmq"]
        assert "running already" in rtbci(*second, ANY_PORT, "--name", daemon.name, ok=False).stderr
        assert "in use" in rtbci(*second, daemon.endpoint, ok=False).stderr
        status = daemon.remote.request("status")
        assert status["state"] == "disarmed"
        assert Path(status["recording"]).is_relative_to(Path(os.environ["RTBCI_HOME"], "sessions"))
        port = json.loads(address_file(daemon.name).read_text())["port"]
        with socket.create_connection((HOST, port)):  # a client that connects and says nothing
            assert send(daemon.name, verb="stop", sent=0, version=2)["status"]["state"] == "stopped"


@posix
def test_the_terminal_shows_a_warning_and_a_live_line_and_cannot_hold_up_the_loop(tmp_path, private_home):
    import termios

    model = load_model(simulated_model())
    summary = dataclasses.replace(model.summary, verdict="redo", reason="Mere \x1b[2Jchance.")
    save_model(dataclasses.replace(model, summary=summary), tmp_path / "poor.rtbci")
    screen, terminal = os.openpty()
    seen = bytearray()

    def shows(pattern):
        seen.extend(os.read(screen, 65536) if select.select([screen], [], [], 0.1)[0] else b"")
        return re.search(pattern, seen.decode())

    popen = {"stderr": terminal, "env": os.environ | {"PYTHONUNBUFFERED": ""}}
    options = {"model": tmp_path / "poor.rtbci", "popen": popen, "record": None}
    with running_daemon(tmp_path, "--no-record", **options) as daemon:
        wait_for(lambda: shows(r"\rDISARMED 0:\d\d \| intent \w+ \d+% \| robot rest 0.00"), "the status line")
        assert shows(r"WARNING: this model failed its calibration.*Mere \\x1b")
        termios.tcflow(terminal, termios.TCOOFF)
        daemon.move()
        assert ctl("stop")["state"] == "stopped"
        keyboard, typed_at = os.openpty()
        for answer, state in [(b"\n", "stopped"), (b"y\n", "armed")]:
            os.write(keyboard, answer)
            asked = rtbci("ctl", "arm", terminal=typed_at, ok=state == "armed")
            assert "failed its calibration" in asked.stderr
            assert daemon.remote.request("status")["state"] == state
        os.close(keyboard)
        os.close(typed_at)
        daemon.remote.request("disarm")
        assert ctl("arm")["state"] == "armed"  # a script is not asked
        assert daemon.end() == 0
    assert not list(private_home.rglob("*.xdf"))
    os.close(screen)
    os.close(terminal)


def test_on_windows_standard_input_is_never_read_before_something_has_come(monkeypatch):
    """Windows itself is imitated: a pipe that is empty twice, then holds a byte, and then breaks."""
    peeks, ended = iter([0, 0, 1]), threading.Event()
    calls = []

    def peek(handle):
        calls.append("peek")
        if (waiting := next(peeks, None)) is None:
            raise BrokenPipeError
        return waiting, 0

    monkeypatch.setitem(sys.modules, "_winapi", SimpleNamespace(PeekNamedPipe=peek))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(get_osfhandle=int))
    monkeypatch.setattr(running, "sys", SimpleNamespace(platform="win32", stdin=SimpleNamespace(fileno=int)))
    monkeypatch.setattr(running, "os", SimpleNamespace(read=lambda *_: calls.append("read") or b"x"))
    monkeypatch.setattr(running, "signal", SimpleNamespace())
    running._end_on_signals(ended.set, until_eof=True)
    assert ended.wait(30)
    assert calls == ["peek"] * 3 + ["read", "peek"]


def test_decode_takes_the_labels_as_cues_only_when_asked(tmp_path):
    recording = simulated(cues(trials=1))  # flexion from 2 s and extension from 8 s
    misleading = (Marker(2, 3, "flexion"), Marker(5, 6, "flexion"))
    signal_path = tmp_path / "cued.xdf"
    with closing(XdfWriter(signal_path)) as writer:
        for track in recording.tracks:
            writer.write_chunk(writer.add_signal(track.info), track.whole())
        stream = writer.add_events(CUES, CUE_TYPE)
        for cue in misleading:
            writer.write_event(stream, cue.onset, cue_text(cue))
    lines = rtbci("decode", simulated_model(), signal_path, "--cued").stdout.splitlines()
    moving = [step for step in map(json.loads, lines) if step["command"] != REST]
    assert all(step["moves"] == {"flexion": step["speed"]} and 2 < step["t"] < 6.5 for step in moving)
    assert len(moving) > 12
    assert "extension" in {step["command"] for step in api.decode(simulated_model(), signal_path)}


def test_the_daemon_loads_no_large_library_and_ctl_not_even_numpy():
    for module, heavy in [
        (
            "rtbci.app.daemon.running",
            {"scipy.signal", "scipy.stats", "sklearn", "mne", "matplotlib", "tensorly"},
        ),
        ("rtbci.session.remote", {"numpy", "pydantic"}),
    ]:
        code = f"import sys, {module}; print(*sys.modules)"
        assert not heavy & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_a_daemon_that_cannot_start_says_why_and_leaves_no_record(tmp_path):
    assert "--eeg" in rtbci("run", simulated_model(), ok=False).stderr
    setup = Setup(eeg="sim", emg="sim", zmq=ANY_PORT, record=tmp_path / "records", sim={"eeg_channels": 4})
    daemon = DaemonProcess(setup, simulated_model())
    try:
        daemon.start()
        wait_for(lambda: not daemon.running, "the daemon to end")
    except UserError:
        pass
    finally:
        daemon.stop()
    assert "channel" in daemon.last_words
    assert not list(setup.record.iterdir())
    with pytest.raises(UserError, match="cannot name a daemon"):
        Remote("../other")


@posix
def test_a_child_daemon_waits_for_its_device_tells_systemd_and_ends_with_its_parent(tmp_path):
    code = f"""
import os, sys, pathlib
from rtbci.app.daemon.process import DaemonProcess, Setup
setup = Setup(eeg="lsl:absent-{os.getpid()}", zmq={ANY_PORT!r})
DaemonProcess(setup, pathlib.Path(sys.argv[1]), "child").start()
print("started", flush=True)
sys.stdin.read()
os._exit(0)
"""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "n"))
        systemd.settimeout(60)
        env = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "n")}
        words, pipe = [sys.executable, "-c", code, simulated_model()], subprocess.PIPE
        with subprocess.Popen(words, stdin=pipe, stdout=pipe, env=env) as parent:
            assert parent.stdout.readline() == b"started\n"
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1\nSTATUS=starting"] * 2]
            assert "Waiting for the devices" in rtbci("ctl", "arm", ok=False).stderr
    wait_for(lambda: not address_file("child").exists(), "the daemon to end")


def test_the_demo_runs_beside_a_real_daemon_and_leaves_it_alone():
    setup = Setup(eeg="sim", emg="sim", zmq=ANY_PORT, safety=PATIENT_SAFETY)
    with DaemonProcess(setup, simulated_model()) as real:
        demo = subprocess.Popen(
            [*RTBCI, "demo", "--headless", "--seconds", "8"], stdout=subprocess.PIPE, text=True
        )
        try:
            wait_for(lambda: len(list(address_file("default").parent.glob("*.json"))) == 2, "the demo", 500)
            with pytest.raises(UserError, match="Several daemons"):
                only_name()
            outcome, _ = demo.communicate()
        finally:
            demo.kill()
        status = real.remote.request("status")
    assert demo.returncode == 0
    assert "Simulated patient" in outcome
    assert "1 of 1 cued movements assisted, 0 wrong, 0 false starts" in outcome
    lowest, highest, last = map(float, re.findall(r"[+-]\d\.\d\d", outcome.partition("Arm:")[2]))
    assert (0.6 < highest < 0.75 or -0.65 < lowest < -0.5) and abs(last) < 0.05
    assert (status["state"], status["cue"], sum(status["repetitions"].values())) == ("disarmed", None, 0)
