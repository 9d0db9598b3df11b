"""One connection to an LSL stream."""

import contextlib
import socket
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from rtbci.common.errors import UserError
from rtbci.stream.clock import now
from rtbci.stream.signals import Kind
from rtbci_drivers.amplifiers.link import Absent, Batch
from rtbci_drivers.lsl.description import StreamDescription
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.settings import LslSettings

ANSWER_S = 3.0
BACKLOG_S = 30
FIRST_BACKLOG_S = 2.0  # more is dropped unread: merely copying a large one would leave the next behind it
PULL_SAMPLES = 1024
CORRECTION_EVERY_S = 2.0


class Inlet:
    """liblsl's own recovery and dejittering are off: the first hides a loss, and the second hides gaps.

    A closed inlet is never opened again, since it may then get no samples (sccn/liblsl issue 180).
    """

    def __init__(self, found: Any, key: str, settings: LslSettings) -> None:
        self._pylsl, self._name = load(settings), f"lsl:{key}"
        self._settings = settings
        self._inlet = self._pylsl.StreamInlet(found, max_buflen=BACKLOG_S, recover=False, as_numpy=True)
        with self._answering():
            info = self._inlet.info(ANSWER_S)
        try:
            self.description = StreamDescription(info, key)
        except UnicodeDecodeError as error:
            raise UserError(
                f"{self._name} describes itself in text that is not UTF-8. Mend its sender."
            ) from error
        self._buffer = np.empty((PULL_SAMPLES, info.channel_count()), self._inlet.np_dtype)
        self._remote = found.hostname() != socket.gethostname()
        self._correction_s, self._correction_due = 0.0, 0.0
        self._is_first = True

    def start(self, kinds: Collection[Kind]) -> None:
        self.layout = self.description.layout(self._settings, kinds)
        with self._answering():
            self._correct(ANSWER_S)
            self._inlet.open_stream(ANSWER_S)

    def pull(self, timeout_s: float) -> Batch | None:
        if self._is_first and self._inlet.samples_available() > FIRST_BACKLOG_S * self.layout.rate_hz:
            self._inlet.flush()
        self._is_first = False
        try:
            if self._inlet.samples_available():  # half the work of the call that waits
                values, stamps = self._inlet.pull_chunk(0.0, PULL_SAMPLES, self._buffer)
            else:
                values, stamps = self._inlet.pull_chunk(timeout_s, PULL_SAMPLES, self._buffer, min_samples=1)
            if len(stamps) == PULL_SAMPLES:
                parts = [(values, stamps)]
                while len(parts[-1][1]) == PULL_SAMPLES and len(parts) * PULL_SAMPLES < self._most():
                    parts.append(self._inlet.pull_chunk(0.0, PULL_SAMPLES))
                values, stamps = map(np.concatenate, zip(*parts, strict=True))
            if self._remote and now() > self._correction_due:
                with contextlib.suppress(self._pylsl.util.TimeoutError):
                    self._correct(0.0)
        except RuntimeError as error:
            raise Absent(f"{self._name} was lost.") from error
        if not len(stamps):
            return None
        counter = None if self.description.counter is None else values[:, self.description.counter]
        return Batch(values, stamps, self._correction_s, counter, delay_s=self.description.delay_s)

    def close(self) -> None:
        self._inlet = None  # pylsl lets go of the connection when it drops the object

    def _most(self) -> float:
        return BACKLOG_S * self.layout.rate_hz

    def _correct(self, timeout_s: float) -> None:
        """A stream on this computer shares its clock, and measuring that would take most of a second."""
        self._correction_due = now() + CORRECTION_EVERY_S
        if self._remote:
            self._correction_s = self._inlet.time_correction(timeout_s)

    @contextlib.contextmanager
    def _answering(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            raise Absent(
                f"{self._name} is visible but does not answer. Restart its program, and check the firewall."
            ) from error
