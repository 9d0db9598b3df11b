"""`rtbci` in a process of its own, forked from one that has imported it already.

Most of a short command's time goes to imports. Tests of how a process starts and ends use `subprocess`.
"""

import contextlib
import functools
import multiprocessing
import os
import runpy
import subprocess
import sys
from multiprocessing import forkserver
from pathlib import Path


class Forked:
    """The part of Popen that the tests use. Its standard streams are files, given by their paths.

    If the first word is the Path of a Python program, that runs in place of `rtbci`.
    """

    def __init__(self, words, stdin=os.devnull, stdout=os.devnull, stderr=os.devnull, cwd=None):
        program = [] if words and isinstance(words[0], Path) else ["rtbci"]
        self.args, streams = [*program, *map(str, words)], (stdin, stdout, stderr)
        for path in (stdout, stderr):
            Path(path).write_bytes(b"")
        self._process = _context().Process(target=_run, args=(self.args, streams, cwd, dict(os.environ)))
        self._process.start()
        self.pid, self.terminate, self.kill = self._process.pid, self._process.terminate, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)


@functools.cache
def _context():
    if os.name != "posix":
        return multiprocessing.get_context("spawn")
    forkserver.set_forkserver_preload(["tests.support.imported"])
    with contextlib.chdir(Path(__file__).parents[2]):
        forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


def end_the_server():
    """And wait for it, or the time of all its children would be missing from that of the tests."""
    if _context.cache_info().currsize and os.name == "posix":
        forkserver._forkserver._stop()


def _run(words, streams, cwd, environment):
    from rtbci.app.cli import main

    os.environ.clear()
    os.environ.update(environment)
    for number, (name, path) in enumerate(zip(("stdin", "stdout", "stderr"), streams, strict=True)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND if number else os.O_RDONLY), number)
        setattr(sys, name, os.fdopen(number, "w" if number else "r", 1 if name == "stderr" else -1))
    os.chdir(cwd or ".")
    sys.argv = words
    if words[0] == "rtbci":
        main()
    else:
        runpy.run_path(words[0], run_name="__main__")
