"""Slow work in a process of its own, where it can neither delay a Stop nor outlive a cancel."""

import multiprocessing
import signal
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from rtbci.common.errors import UserError

Progress = Callable[[float, str], None]


class Job:
    """Runs `work(progress, *arguments)`. The function, its arguments and its result must pickle."""

    def __init__(self, work: Callable[..., Any], *arguments: Any) -> None:
        context = multiprocessing.get_context("spawn")
        self._messages, sending = context.Pipe(duplex=False)
        self._process = context.Process(target=_run, args=(sending, work, arguments))
        self._process.start()
        sending.close()
        self.progress = (0.0, "Starting")

    def result(self) -> Any:
        """Wait for the end, keeping `progress` up to date. Raises UserError if the work failed."""
        try:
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


def _run(sending: Connection, work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then cancels
    one_at_a_time = threading.Lock()

    def progress(share: float, doing: str) -> None:
        with one_at_a_time:
            sending.send(("progress", (share, doing)))

    try:
        sending.send(("result", work(progress, *arguments)))
    except UserError as error:
        sending.send(("error", str(error)))
