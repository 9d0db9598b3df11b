"""A source made from any driver's link: it fits the clock, picks the channels and reconnects."""

import logging
import math
import threading
import time
from collections.abc import Callable

import numpy as np

from rtbci.common.errors import UserError
from rtbci.stream.clock import now
from rtbci.stream.clock_fit import ClockFit, Timed
from rtbci.stream.signals import STEP_S, Chunk
from rtbci_drivers.amplifiers.counter import SampleCounter
from rtbci_drivers.amplifiers.health import Health
from rtbci_drivers.amplifiers.link import Absent, Batch, Link

log = logging.getLogger(__name__)

GATHER_S = 0.03
SILENCE_S = 3.0
FIRST_SAMPLE_S = 10.0
RETRY_S = 0.25
CLOSING_S = 3.0
FIRST_BATCH_S = 1.25  # enough for a window


class Amplifier:
    """Connects at once, or raises what `connect` raises. Later connections are made off the reader's thread.

    A silent device is treated like a lost one, since neither LSL nor BrainFlow reports every loss.
    Each pull costs about the same however little it brings, so samples gather for up to `GATHER_S`,
    but never one that could complete a step. Of what has piled up before the first read, only the end is
    given out: working off the rest would put the reader behind just as its session begins.
    """

    def __init__(self, name: str, connect: Callable[[], Link]) -> None:
        self.name, self._connect = name, connect
        link = connect()
        self.streams = link.layout.streams
        self._closed, self._connected = threading.Event(), threading.Event()
        self._lock = threading.Lock()
        self._reconnecting: threading.Thread | None = None
        self._adopt(link, -math.inf)

    def read(self, timeout_s: float) -> list[Chunk]:
        deadline = now() + timeout_s
        if (wait_s := min(self._gather_until, deadline) - now()) > 0:
            time.sleep(wait_s)
        while self._connected.is_set() or self._connected.wait(max(0.0, deadline - now())):
            with self._lock:
                chunks = self._pull(max(0.0, deadline - now())) if self._connected.is_set() else []
            if chunks or now() >= deadline:
                return chunks
        return []

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            if self._connected.is_set():
                self._connected.clear()
                self._link.close()
        if self._reconnecting:
            self._reconnecting.join(CLOSING_S)

    def _adopt(self, link: Link, after: float) -> None:
        self._link, self._is_first = link, True
        self._counter: SampleCounter | None = None
        self._fit = ClockFit(link.layout.rate_hz, now(), after)
        self._health = Health(self.name, link.layout.rate_hz)
        self._lost_at, self._gather_until = now() + FIRST_SAMPLE_S, -math.inf
        self._connected.set()

    def _pull(self, timeout_s: float) -> list[Chunk]:
        try:
            batch = self._link.pull(min(timeout_s, 0.25))
            if batch is None and now() > self._lost_at:
                raise Absent(f"{self.name} has fallen silent.")
        except Absent as loss:
            chunks = self._chunks(self._fit.idle(math.inf))
            log.warning("%s Reconnecting.", loss)
            self._connected.clear()
            self._reconnecting = threading.Thread(target=self._reconnect, name="reconnect", daemon=True)
            self._reconnecting.start()
            return chunks
        arrival = now()
        timed = self._fit.idle(arrival) if batch is None else self._timed(batch, arrival)
        if timed:
            margin_s = 2 / self._link.layout.rate_hz
            next_step = math.ceil((self._fit.last_s - margin_s) / STEP_S) * STEP_S
            self._gather_until = min(arrival + GATHER_S, next_step - margin_s)
        return self._chunks(timed)

    def _timed(self, batch: Batch, arrival: float) -> list[Timed]:
        self._lost_at, self._fit.correction_s = arrival + SILENCE_S, batch.correction_s
        self._fit.delay_s = batch.delay_s
        if self._is_first:
            batch, self._is_first = (
                _newest(batch, math.ceil(FIRST_BATCH_S * self._link.layout.rate_hz)),
                False,
            )
        self._health.count(len(batch.stamps), arrival)
        self._health.count_repairs(self._fit.n_repairs)
        if batch.counter is None:
            return self._fit.feed(batch.values, batch.stamps, arrival)
        counter = self._counter = self._counter or SampleCounter(batch.counting)
        timed = []
        for n_lost, run in counter.runs(batch.counter):
            if n_lost:
                timed += self._fit.lose(n_lost, float(batch.stamps[run.start]))
            timed += self._fit.feed(batch.values[run], batch.stamps[run], arrival, counter.trusted)
        return timed

    def _chunks(self, timed: list[Timed]) -> list[Chunk]:
        if not timed:
            return []
        values, times = timed[0] if len(timed) == 1 else map(np.concatenate, zip(*timed, strict=True))
        chunks = self._link.layout.chunks(values, times)
        for chunk in chunks:
            self._health.inspect(chunk)
        return chunks

    def _reconnect(self) -> None:
        self._link.close()
        said = None
        while not self._closed.wait(RETRY_S):
            try:
                link = self._same_device()
            except UserError as error:
                if str(error) != said:
                    log.warning("%s", said := str(error))
                continue
            with self._lock:
                if self._closed.is_set():
                    link.close()
                else:
                    self._adopt(link, self._fit.last_s)
                    log.warning("%s is connected again.", self.name)
            return

    def _same_device(self) -> Link:
        link = self._connect()
        if link.layout.streams != self.streams:
            link.close()
            raise UserError(
                f"{self.name} came back with other channels or another rate. Restore them, or start again."
            )
        return link


def _newest(batch: Batch, n_times: int) -> Batch:
    counter = None if batch.counter is None else batch.counter[-n_times:]
    return batch._replace(values=batch.values[-n_times:], stamps=batch.stamps[-n_times:], counter=counter)
