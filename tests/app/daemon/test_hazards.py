"""Things going wrong around a real daemon in mid-movement."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from rtbci.session.log import read_session
from rtbci.session.remote import DaemonGone, Remote
from rtbci.stream.signals import REST
from tests.support.daemon import running_daemon
from tests.support.robots import build
from tests.support.waiting import rtbci, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals, limits and loader")


def stays_still(daemon, fault):
    """Wait until the patient tries again, and check that nothing has moved since the fault."""
    daemon.remote.request("cue", label=REST, duration=60)
    daemon.until(lambda status: status["intent"] == REST and not status["hold"], "rest")
    daemon.remote.request("cue", label="extension", duration=60)
    daemon.until(lambda status: status["would_command"] == "extension", "another attempt")
    heard = daemon.subscriber.heard
    assert {(m["state"], m["command"]) for m in heard[heard.index(fault) :]} == {("fault", REST)}


def test_a_robot_that_stops_reading_is_a_fault(tmp_path, robot):
    with running_daemon(tmp_path, serial=str(robot.port), robot={"answer_ms": 2000}) as daemon:
        daemon.move()
        wait_for(lambda: robot.movement, "the robot to move")
        robot.process.send_signal(signal.SIGSTOP)
        try:
            fault = daemon.subscriber.next(since=0, state="fault")
        finally:
            robot.process.send_signal(signal.SIGCONT)
        assert "does not answer" in fault["cause"]
        stays_still(daemon, fault)
        assert not robot.movement


def test_a_full_disk_is_a_fault_and_what_was_written_replays(tmp_path):
    import resource

    with running_daemon(tmp_path) as daemon:
        daemon.move()
        full = daemon.recording.stat().st_size + 50_000
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (full, full))
        fault = daemon.subscriber.next(since=0, state="fault")
        assert "cannot be written" in fault["cause"]
        stays_still(daemon, fault)
        assert "cannot be written" in rtbci("ctl", "arm", ok=False).stderr
        assert daemon.end() == 0
        assert daemon.recording.stat().st_size == full
        assert "match the record exactly" in rtbci("replay", daemon.recording).stderr


def test_a_suspended_daemon_wakes_in_a_fault_and_a_killed_one_leaves_its_record(tmp_path):
    with running_daemon(tmp_path, safety={"ttl_ms": 2000}, popen={}) as daemon:
        daemon.move()
        seq = daemon.remote.request("status")["seq"]
        daemon.process.send_signal(signal.SIGSTOP)
        os.waitpid(daemon.process.pid, os.WUNTRACED)
        with pytest.raises(DaemonGone, match="did not answer"):
            Remote(daemon.name, timeout_s=2.2).request("arm")
        before = len(daemon.subscriber.heard)
        daemon.process.send_signal(signal.SIGCONT)
        fault = daemon.subscriber.next(before, state="fault")
        assert "stalled" in fault["cause"]
        stays_still(daemon, fault)
        # A command that the signal caught on its way out is the only one that can come before the fault.
        assert daemon.subscriber.heard.index(fault) - before <= 1

        daemon.process.kill()
        daemon.process.wait()
        assert "No daemon is running" in rtbci("ctl", "status", ok=False).stderr
        assert read_session(daemon.recording).steps[-1]["seq"] > seq
        streams = json.loads(rtbci("info", daemon.recording, "--json").stdout)["streams"]
        assert [(s["kind"], s["samples"] > 3000) for s in streams] == [("eeg", True), ("emg", True)]


def test_a_step_of_the_system_clock_changes_nothing(tmp_path):
    shim = build(tmp_path / "clock.so", "-shared", "-fPIC", Path(__file__).with_name("stepped_clock.c"))
    step = tmp_path / "step"
    env = os.environ | {"LD_PRELOAD": str(shim), "CLOCK_STEP_FILE": str(step)}
    with running_daemon(tmp_path, popen={"env": env}) as daemon:
        first = daemon.move()
        for seconds in (3600, -3600):
            step.write_text(str(seconds))
            words = [sys.executable, "-c", "import time; print(time.time())"]
            assert float(subprocess.check_output(words, env=env)) - step.stat().st_mtime == pytest.approx(
                seconds, abs=60
            )
            for _ in range(4):
                last = daemon.subscriber.next(command="flexion")
        since = [m for m in daemon.subscriber.heard if first["seq"] <= m["seq"] <= last["seq"]]
        assert {m["state"] for m in since} == {"armed"}
        assert all(0 <= m["heard"] - m["t"] < 60 for m in since)
        assert daemon.remote.request("stop")["state"] == "stopped"


def test_cues_that_go_unanswered_are_warned_of_once_and_the_record_replays(tmp_path):
    with running_daemon(tmp_path, sim={"extensor_weakness": 1}, limits={"cue_gated": True}) as daemon:
        daemon.arm()

        def miss_a_cue():
            for label, duration in [("extension", 1.5), (REST, 0.25)]:
                daemon.remote.request("cue", label=label, duration=duration)
                status = daemon.until(lambda status: not status["cue"], "the cue's end")
            return status["unanswered"]

        assert wait_for(miss_a_cue, "the notice", timeout_s=120) == miss_a_cue() == ["extension"]
        assert daemon.end() == 0
        assert daemon.log.count('WARNING: Cue after cue for "extension" has gone unanswered.') == 1
        assert "match the record exactly" in rtbci("replay", daemon.recording).stderr
