"""Signals that exist ahead of time, such as a recording, given out as an amplifier would."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np

from rtbci.stream.clock import now
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import MODALITIES, Chunk, Kind, StreamInfo
from rtbci_drivers.amplifiers.layout import offered

TICK_S = 1 / 64  # steps fall on multiples of this, so they wait for no tick

log = logging.getLogger(__name__)


class PacedSource(ABC):
    """A source whose own time line starts with its first `read`."""

    def __init__(self, name: str, streams: tuple[StreamInfo, ...]) -> None:
        self.name, self.streams = name, streams
        self._kinds = {stream.kind for stream in streams}
        self._period_s = max(1 / stream.rate_hz for stream in streams)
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
                self._due = (math.floor((t - self._period_s) / TICK_S) + 1) * TICK_S + self._period_s
                chunks = [] if self._closed else self._until(t - self._start)
                if chunks := [c for c in chunks if c.kind in self._kinds and len(c.times)]:
                    return [Chunk(c.kind, c.samples, c.times + self._start) for c in chunks]
            if t >= deadline:
                return []

    def close(self) -> None:
        self._closed = True


class Playback(PacedSource):
    """Plays once, gaps included, and then falls silent like an amplifier that was switched off."""

    def __init__(self, name: str, recording: Recording, kinds: Collection[Kind]) -> None:
        tracks = [track for kind in MODALITIES if (track := recording.track(kind))]
        cure = "See its channels with `rtbci info`; [files] kind says which are which."
        super().__init__(name, offered(name, (track.info for track in tracks), kinds, cure))
        self._cursors = [_Cursor(track) for track in tracks if track.info.kind in kinds]

    def _until(self, t: float) -> list[Chunk]:
        chunks = [chunk for cursor in self._cursors for chunk in cursor.until(t)]
        if chunks and all(cursor.ended for cursor in self._cursors):
            log.warning("%s has played to its end.", self.name)
        return chunks


class _Cursor:
    """Reads a track one second at a time."""

    def __init__(self, track: Track) -> None:
        self._track, self._n_read = track, 0
        self._ahead = self._next_second()

    @property
    def ended(self) -> bool:
        return self._ahead is None

    def until(self, t: float) -> list[Chunk]:
        due = []
        while (ahead := self._ahead) is not None and (n := np.searchsorted(ahead.times, t, side="right")):
            due.append(Chunk(ahead.kind, ahead.samples[:n].copy(), ahead.times[:n]))
            rest = Chunk(ahead.kind, ahead.samples[n:], ahead.times[n:])
            self._ahead = rest if len(rest.times) else self._next_second()
        return due

    def _next_second(self) -> Chunk | None:
        start = self._n_read
        self._n_read = min(start + int(self._track.info.rate_hz) + 1, self._track.n_samples)
        return self._track.read(start, self._n_read) if self._n_read > start else None
