"""Slow work in a process of its own, where it can neither delay a Stop nor outlive a cancel."""

import multiprocessing
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from rtbci.common.errors import UserError

Progress = Callable[[float, str], None]
WarmUp = Callable[[], None]


class Job:
    """Runs `work(progress, *arguments)`. The function, its arguments and its result must pickle.

    With a `warm_up`, that runs at once, and the work only when `result` is asked for.
    """

    def __init__(self, work: Callable[..., Any], *arguments: Any, warm_up: WarmUp | None = None) -> None:
        context = multiprocessing.get_context("spawn")
        self._messages, sending = context.Pipe()
        self._process = context.Process(target=_run, args=(sending, work, arguments, warm_up))
        self._process.start()
        sending.close()
        self._held = warm_up is not None
        self.progress = (0.0, "Starting")

    def result(self) -> Any:
        """Wait for the end, keeping `progress` up to date. Raises UserError if the work failed."""
        try:
            if self._held:
                self._messages.send("go")
            while (message := self._messages.recv())[0] == "progress":
                self.progress = message[1]
        except (EOFError, OSError):
            message = ("error", "The calculation ended unexpectedly. Close other programs and try again.")
        finally:
            self._messages.close()
            self.cancel()
            self._process.join()
        if message[0] == "error":
            raise UserError(message[1])
        return message[1]

    def cancel(self) -> None:
        self._process.terminate()


def _run(
    sending: Connection, work: Callable[..., Any], arguments: tuple[Any, ...], warm_up: WarmUp | None
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then cancels
    one_at_a_time = threading.Lock()

    def progress(share: float, doing: str) -> None:
        with one_at_a_time:
            sending.send(("progress", (share, doing)))

    if warm_up:
        with suppress(UserError):  # the work will meet it again, and report it
            warm_up()
        try:
            sending.recv()
        except (EOFError, OSError):  # the parent is gone
            return
    try:
        sending.send(("result", work(progress, *arguments)))
    except UserError as error:
        sending.send(("error", str(error)))
