"""The daemon's words in the terminal. One thread does the writing, so a blocked terminal delays nothing."""

import contextlib
import logging
import queue
import shutil
import sys
import threading
from collections.abc import Iterator

from rtbci.common.text import printable
from rtbci.session.engine import Step
from rtbci.session.loop import Loop
from rtbci.session.status import Status
from rtbci.stream.signals import KIND_NAMES

_REFRESH_S = 0.25
_MOST_WAITING_LINES = 1000


def status_line(status: Status) -> str:
    intent, latency_ms = status["intent"], status["latency_ms"]
    parts = [
        f"{status['state'].upper()} {status['elapsed_s'] // 60:.0f}:{status['elapsed_s'] % 60 // 1:02.0f}",
        f"intent {intent} {status['p'][intent]:.0%}" if status["p"] else "intent not shown",
        f"robot {status['command']} {status['speed']:.2f}",
        f"set {dose['set']}/{dose['sets']}, {dose['count']}/{dose['repetitions']} reps"
        if (dose := status["dose"])
        else f"{sum(status['repetitions'].values())} reps",
        "adapted" if status["adaptation"] else "",
        "" if latency_ms is None else f"{latency_ms:.0f} ms",
        *(f"{KIND_NAMES[k]} {n['share']:.1%} lost" for k, n in status["loss"].items() if n["share"]),
        status["cause"] or "",
    ]
    return printable(" | ".join(filter(None, parts)))


class _Display(logging.Handler):
    """Shows the log and each change of state as lines, above a live status line if `live`."""

    def __init__(self, loop: Loop, live: bool) -> None:
        super().__init__(logging.INFO)
        self._loop, self._live = loop, live
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._told: tuple[str, str | None] | None = None
        self._thread = threading.Thread(target=self._keep_showing, name="display", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        self._say(self.format(record))

    def follow(self, step: Step) -> None:
        state = step.command.state
        cause = step.unready if state in ("armed", "disarmed") else step.command.cause
        if (state, cause) != self._told:
            was_armed, self._told = self._told == ("armed", None), (state, cause)
            cause = step.command.cause if was_armed else cause  # why it disarmed
            self._say(f"{state}: {cause}" if cause else state)

    def finish(self) -> None:
        self._lines.put(None)
        self._thread.join(1.0)

    def _say(self, text: str) -> None:
        if self._lines.qsize() < _MOST_WAITING_LINES:
            self._lines.put("".join(printable(line) + "\n" for line in text.splitlines()))

    def _keep_showing(self) -> None:
        shown = ""
        text: str | None = ""
        # With a stream of its own, a write that hangs holds no lock that the interpreter needs to exit.
        with (
            contextlib.suppress(OSError),  # the terminal has gone; the session has not
            open(sys.stderr.fileno(), "w", errors="backslashreplace", closefd=False) as terminal,
        ):
            while text is not None:
                try:
                    text = self._lines.get(timeout=_REFRESH_S if self._live else None)
                    line = ""
                except queue.Empty:
                    text, line = "", self._status_line()
                wipe = f"\r{' ' * len(shown)}\r" if shown else ""
                terminal.write(f"{wipe}{text or ''}{line}")
                terminal.flush()
                shown = line

    def _status_line(self) -> str:
        try:
            return status_line(self._loop.ask().result(_REFRESH_S))[: shutil.get_terminal_size().columns - 1]
        except TimeoutError:
            return "The control loop is not answering."


@contextlib.contextmanager
def displayed(loop: Loop, live: bool) -> Iterator[None]:
    """Send the log and the states to standard error, with a live status line if that is a terminal."""
    display, root = _Display(loop, live and sys.stderr.isatty()), logging.getLogger()
    others, root.handlers = root.handlers, [display]
    logging.getLogger("rtbci").setLevel(logging.INFO)
    loop.on_step.append(display.follow)
    try:
        yield
    finally:
        root.handlers = others
        display.finish()
