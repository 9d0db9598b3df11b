"""Waiting on a condition, and running the command line."""

import subprocess
import sys
import time

RTBCI = [sys.executable, "-m", "rtbci"]


def wait_for(condition, what="the condition", timeout_s=60):
    """Poll until `condition()` is truthy, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.005)
    return value


def rtbci(*words, ok=True, **options):
    """Run the command line to its end. It must succeed, or with `ok=False` fail with no traceback."""
    done = subprocess.run([*RTBCI, *map(str, words)], capture_output=True, text=True, **options)
    assert (done.returncode == 0) == ok, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done
