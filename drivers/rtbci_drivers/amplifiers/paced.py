"""Signals that exist ahead of time, given out as an amplifier would."""

import math
import time
from abc import ABC, abstractmethod

from rtbci.stream.clock import now
from rtbci.stream.signals import Chunk, StreamInfo

TICK_S = 1 / 64  # steps fall on multiples of this, so they wait for no tick


class PacedSource(ABC):
    """A source whose own time line starts with its first `read`."""

    def __init__(self, name: str, streams: tuple[StreamInfo, ...]) -> None:
        self.name, self.streams = name, streams
        self._kinds = {stream.kind for stream in streams}
        self._lead_s = max(1 / stream.rate_hz for stream in streams)
        self._start: float | None = None
        self._due = 0.0
        self._closed = False

    @abstractmethod
    def _until(self, t: float) -> list[Chunk]:
        """The samples up to `t` on the source's own time line that have not been given yet."""

    def _elapsed_s(self) -> float:
        return 0.0 if self._start is None else now() - self._start

    def read(self, timeout_s: float) -> list[Chunk]:
        if self._start is None:
            self._start = now()
        deadline = now() + timeout_s
        while True:
            time.sleep(max(0.0, min(self._due, deadline) - now()))
            if (t := now()) >= self._due:
                self._due = (math.floor((t - self._lead_s) / TICK_S) + 1) * TICK_S + self._lead_s
                chunks = [] if self._closed else self._until(t - self._start)
                if chunks := [c for c in chunks if c.kind in self._kinds and len(c.times)]:
                    return [Chunk(c.kind, c.samples, c.times + self._start) for c in chunks]
            if t >= deadline:
                return []

    def close(self) -> None:
        self._closed = True
