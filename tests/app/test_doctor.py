import os
import subprocess
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from rtbci.app import checkup
from rtbci.app.setup import Setup
from rtbci.stream.signals import Chunk, StreamInfo
from rtbci_drivers.robot.publisher import ZmqPublisher
from rtbci_drivers.robot.settings import RobotSettings
from tests.support.waiting import rtbci

PATIENT = "[safety]\nsilence_ms = 5000\nlate_ms = 5000\nttl_ms = 5000\n"

posix = pytest.mark.skipif(os.name != "posix", reason="needs a pty and POSIX permissions")


def doctor(tmp_path, text, ok):
    (tmp_path / "setup.toml").write_text(text + PATIENT)
    output = rtbci("doctor", "--config", tmp_path / "setup.toml", ok=ok).stdout
    return [" ".join(line.split()) for line in output.splitlines()]


def said(lines, start, words=""):
    return any(line.startswith(start) and words in line for line in lines)


def test_a_working_set_up_passes_every_check(tmp_path):
    text = 'eeg = "brainflow:synthetic"\nemg = "sim"\nserial = "sim"\nzmq = "tcp://127.0.0.1:*"\n'
    lines = doctor(tmp_path, text, ok=True)
    for subject in ("liblsl", "BrainFlow", "Ports", "ZeroMQ", "Streams brainflow:synthetic"):
        assert said(lines, f"ok {subject}")
    assert said(lines, "ok Signal brainflow:synthetic, EEG", "of 250 samples")
    assert said(lines, "ok Signal sim, sEMG", "of 1000 samples")


def test_each_trouble_is_named_with_its_cure(tmp_path, monkeypatch):
    (broken := tmp_path / "liblsl.so").write_text("not a library")
    monkeypatch.setenv("PYLSL_LIB", str(broken))
    with closing(ZmqPublisher("tcp://127.0.0.1:*", RobotSettings())) as other:
        text = f"eeg = 'lsl:amp'\nserial = '{broken}x'\nzmq = '{other.endpoint}'\nrecord = '{broken}/x'\n"
        lines = doctor(tmp_path, text, ok=False)
    assert said(lines, "FAIL liblsl", "PYLSL_LIB")
    assert said(lines, "FAIL Ports", "Plug the device in")
    assert said(lines, "FAIL ZeroMQ", "is in use")
    assert said(lines, "FAIL Disk", "another folder")
    assert said(lines, "warn Signal", "a running session")


def test_a_stream_that_is_not_there_fails(tmp_path):
    lines = doctor(tmp_path, f"eeg = 'lsl:absent-{os.getpid()}'\nzmq = 'tcp://127.0.0.1:*'\n", ok=False)
    assert said(lines, "FAIL Signal", "absent")


def test_with_no_set_up_it_says_what_it_could_not_try(monkeypatch):
    monkeypatch.setattr(checkup, "_NAPS", 1)
    last = list(checkup.examine(Setup(zmq="tcp://127.0.0.1:*")))[-1]
    assert (last.grade, last.subject) == ("warn", "Signal")


@posix
def test_a_port_is_checked_for_access_and_usb_latency(tmp_path, monkeypatch):
    master, slave = os.openpty()
    with os.fdopen(master), os.fdopen(slave):
        setup = Setup(serial=os.ttyname(slave))
        assert list(checkup.ports(setup))[-1].grade == "ok"
        if sys.platform == "linux":
            with subprocess.Popen(["sleep", "60"], stdin=slave) as holder:
                found = list(checkup.ports(setup))[-1]
                holder.kill()
            assert found.grade == "warn" and "sleep" in found.text
        (adapter := tmp_path / setup.serial.rpartition("/")[2]).mkdir()
        (adapter / "latency_timer").write_text("16\n")
        monkeypatch.setattr(checkup, "_USB_SERIAL", tmp_path)
        assert "16 ms. Install the udev rule" in list(checkup.ports(setup))[-1].text
        monkeypatch.setattr(os, "access", lambda _, mode: mode == os.F_OK)  # root may open anything
        assert "dialout" in list(checkup.ports(setup))[-1].text


@posix
def test_a_data_folder_that_others_can_read_is_a_warning(private_home):
    for mode, grade in [(0o700, "ok"), (0o755, "warn")]:
        private_home.chmod(mode)
        assert [finding.grade for finding in checkup.privacy(Setup())] == [grade]


@pytest.mark.parametrize(("free", "grade"), [(0.5e9, "FAIL"), (5e9, "warn"), (50e9, "ok")])
def test_disk_space_is_graded(tmp_path, monkeypatch, free, grade):
    monkeypatch.setattr(checkup.shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    assert checkup.disk(Setup(record=tmp_path / "not" / "yet")).grade == grade
    assert list(tmp_path.iterdir()) == []


def test_the_hours_that_fit_allow_for_the_events_beside_the_signal(tmp_path, monkeypatch):
    monkeypatch.setattr(checkup.shutil, "disk_usage", lambda _: SimpleNamespace(free=64.4e9))
    assert "about 100 h of 34 channels" in checkup.disk(Setup(record=tmp_path)).text


def test_a_computer_that_wakes_late_fails(monkeypatch):
    monkeypatch.setattr(checkup, "_NAPS", 1)
    monkeypatch.setattr(checkup, "time", SimpleNamespace(sleep=lambda _: time.sleep(0.2)))
    assert checkup.scheduling(Setup()).grade == "FAIL"


class Bursts:
    """A device, said to run at 1 kHz, that sends `size` samples every `period_s` of its own time."""

    name, streams = "bursts", (StreamInfo("eeg", 1000, ("C3",)),)

    def __init__(self, size, period_s):
        self.size, self.period_s, self.t = size, period_s, 0.0

    def read(self, timeout_s):
        self.t += self.period_s
        return [Chunk("eeg", np.zeros((self.size, 1)), np.zeros(self.size))] if self.size else []

    def close(self):
        pass


@pytest.mark.parametrize(
    ("size", "period_s", "grade", "words"),
    [
        (100, 0.1, "ok", "1000 of 1000"),
        (250, 0.25, "FAIL", "smaller chunks"),
        (5, 0.01, "FAIL", "500 of 1000"),
        (0, 0.1, "FAIL", "switched on"),
    ],
)
def test_delivery_is_graded_by_rate_and_pauses(monkeypatch, size, period_s, grade, words):
    source = Bursts(size, period_s)
    monkeypatch.setattr(checkup, "now", lambda: source.t)
    (finding,) = checkup.delivery(source, silence_ms=200)
    assert finding.grade == grade
    assert words in finding.text
