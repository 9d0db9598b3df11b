"""A recording played in real time."""

import logging
from collections.abc import Collection

import numpy as np

from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import MODALITIES, Chunk, Kind
from rtbci_drivers.amplifiers.offer import offered
from rtbci_drivers.amplifiers.paced import PacedSource

log = logging.getLogger(__name__)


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
