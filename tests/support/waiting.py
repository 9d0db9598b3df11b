"""Waiting on a condition, and running the command line."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.forked import Forked

RTBCI = [sys.executable, "-m", "rtbci"]


def wait_for(condition, what="the condition", timeout_s=60):
    """Poll until `condition()` is truthy, and return its value."""
    began = time.monotonic()
    while not (value := condition()):
        waited_s = time.monotonic() - began
        assert waited_s < timeout_s, f"timed out waiting for {what}"
        time.sleep(0.005 if waited_s < 0.5 else 0.02)
    return value


def rtbci(*words, ok=True, cwd=None, input="", terminal=None):
    """Run the command line to its end. It must succeed, or with `ok=False` fail with no traceback.

    It reads the text `input`, or else the file descriptor of a `terminal`. `Forked` says what `words` may be.
    """
    with tempfile.TemporaryDirectory() as folder:
        stdin, stdout, stderr = (Path(folder, name) for name in ("in", "out", "err"))
        stdin.write_text(input)
        process = Forked(words, os.ttyname(terminal) if terminal else stdin, stdout, stderr, cwd)
        try:
            done = subprocess.CompletedProcess(words, process.wait(), stdout.read_text(), stderr.read_text())
        finally:
            process.kill()
    assert (done.returncode == 0) == ok, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done
