"""The Windows build, as `make windows` installs it under Wine. The robot and the browser are Linux's."""

import contextlib
import json
import re
import signal
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from rtbci import api
from tests.support.amplifiers import unique_name
from tests.support.clinician import fill_in, heading, open_report, press, reach_verdict, set_dose
from tests.support.console import chromium, install_protocol, quick_setup, strict_page, write_setup
from tests.support.daemon import Subscriber
from tests.support.models import simulated_model
from tests.support.robots import FIRMWARE, HARNESSES, ROOT, PtyRobot, build
from tests.support.waiting import wait_for

PYTHON = Path(__file__).with_name("python")
PORTS = ROOT / "build" / "windows" / "wine" / "dosdevices"
PIPES = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)


@pytest.fixture(autouse=True)
def windows_home(private_home, tmp_path, monkeypatch):
    monkeypatch.setenv("RTBCI_HOME", f"Z:{private_home}")
    monkeypatch.chdir(tmp_path)


def python(*words):
    done = subprocess.run([PYTHON, *map(str, words)], **PIPES, encoding="cp1252")
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


def rtbci(*words):
    return python("-m", "rtbci", *words)


def ctl(verb):
    return json.loads(rtbci("ctl", verb).stdout)


@contextlib.contextmanager
def started(*words):
    """A command that runs until Ctrl-C, which must end it cleanly. `said` gathers its standard error."""
    with subprocess.Popen([PYTHON, "-m", "rtbci", *map(str, words)], **PIPES, encoding="cp1252") as process:
        process.said = []
        threading.Thread(target=process.said.extend, args=(process.stderr,), daemon=True).start()
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(60)
            finally:
                process.kill()
                print(*process.said)
    assert process.returncode == 0 and "Traceback" not in "".join(process.said)


def test_it_is_windows_and_the_doctor_finds_its_libraries():
    assert python("-c", "import sys; print(sys.platform)").stdout.strip() == "win32"
    assert python("-m", "pip", "check").stdout.startswith("No broken")
    said = subprocess.run([PYTHON, "-m", "rtbci", "doctor"], **PIPES, encoding="cp1252").stdout
    good = {line.split()[1] for line in said.splitlines() if line.startswith("ok")}
    assert {"liblsl", "BrainFlow", "Ports"} <= good, said


def test_the_demo_assists_the_simulated_patient():
    assert re.search(r"Session: +[1-9]", rtbci("demo", "--headless", "--seconds", 20).stdout)


def test_a_real_recording_is_trained_on_and_decoded_as_on_linux(recordings):
    person = recordings / "spliced" / "s01"
    said = rtbci("train", person / "calibration-1.edf", "--out", "Zoë 1.rtbci").stdout
    assert "Verdict: ready" in said
    steps = list(map(json.loads, rtbci("decode", "Zoë 1.rtbci", person / "test-1.edf").stdout.splitlines()))
    commands = np.array([step["command"] for step in steps])
    assert set(commands) == {"rest", "flexion", "extension"}
    assert commands.tolist() == [step["command"] for step in api.decode("Zoë 1.rtbci", person / "test-1.edf")]
    own = api.decode(api.train(person / "calibration-1.edf"), person / "test-1.edf")
    assert np.mean(commands == [step["command"] for step in own]) > 0.98


def test_the_daemon_leads_from_lsl_to_a_subscriber_and_a_port_and_its_record_replays(tmp_path, cleanup):
    firmware = build(tmp_path / "robot", FIRMWARE / "rtbci.c", HARNESSES / "pty_robot.c")
    robot = PtyRobot(firmware, tmp_path / "port", ["flexion", "extension"])
    cleanup.callback(robot.unplug)
    (PORTS / "com99").unlink(missing_ok=True)
    (PORTS / "com99").symlink_to(robot.port)
    name = unique_name()
    setup = quick_setup(
        eeg=f"lsl:{name}-eeg",
        emg=f"lsl:{name}-emg",
        serial="COM99",
        robot={"answer_ms": 5000},
        record="records",
    )
    subscriber = cleanup.enter_context(contextlib.closing(Subscriber(setup["zmq"])))
    config = write_setup(tmp_path, setup)
    with started("simulate", "--name", name), started("run", simulated_model(), "--config", config):
        wait_for(lambda: any(step["state"] == "disarmed" for step in subscriber.heard), "the streams", 400)
        wait_for(lambda: not ctl("status")["cannot_arm"], "the checks to pass")
        assert ctl("arm")["state"] == "armed"
        cue = "Remote().request('cue', label='flexion', duration=60)"
        python("-c", f"from rtbci.session.remote import Remote; {cue}")
        subscriber.next(since=0, command="flexion")
        wait_for(lambda: ctl("status")["position"] > 0, "the joint to move")
        assert ctl("stop")["state"] == "stopped"
        assert subscriber.next(state="stopped")["command"] == "rest"
    (record,) = tmp_path.glob("records/*/session.xdf")
    replayed = rtbci("replay", record)
    assert "match the record exactly" in replayed.stderr and '"command": "flexion"' in replayed.stdout


def test_a_visit_at_the_console(tmp_path, private_home):
    install_protocol(private_home)
    setup = quick_setup()
    with (
        started("console", "--no-browser", "--config", write_setup(tmp_path, setup)) as console,
        contextlib.closing(Subscriber(setup["zmq"])) as robot,
        chromium() as browser,
        strict_page(browser) as page,
    ):
        page.goto(console.stdout.readline().strip())
        fill_in(page)
        for step in ("Check the signal", "Continue", "Start the cues"):
            press(page, step)
        reach_verdict(page)
        heading(page, "Ready")
        press(page, "Try it out")
        press(page, "Start the session")
        set_dose(page, 1)
        assert {message["command"] for message in robot.heard} == {"rest"}
        press(page, "Arm")
        heading(page, "The dose is done")
        assert any(message["speed"] for message in robot.heard)
        press(page, "End session")
        report = open_report(page, "Session report")
        expect(report.locator(".tiles div", has_text="Repetitions").locator("b").first).to_have_text("1")
        press(page, "Close rtbci")
        assert console.wait(60) == 0
    rtbci("pack", "P017", "--out", "packed.zip")
    rtbci("delete", "P017", "--confirm", "P017")
    assert "P017" not in rtbci("patients").stdout
    rtbci("unpack", "packed.zip")
    assert "P017" in rtbci("patients").stdout
