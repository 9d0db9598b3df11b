"""Noticing that a whole device has gone silent, frozen or non-finite. Single electrodes are not its job."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rtbci.common.arrays import Array
from rtbci.stream.signals import KIND_NAMES, Chunk, Kind

_SILENT = "No {} is arriving. Check the amplifier, its cable and its program."
_FROZEN = "The {} is frozen: no channel changes. Check the leads and the amplifier."
_NOT_FINITE = "The {} holds no valid numbers. Check the amplifier and its program."


@dataclass
class _Watch:
    heard: float
    alive: float
    complaint: str = _SILENT
    newest_t: float | None = None
    newest: Array | None = None


class Watchdog:
    """A stream shows life when some channel goes from one finite value to another.

    `lost` holds the streams that have shown none for `patience_s`, each with the cause in plain words.
    """

    def __init__(self, patience_s: float) -> None:
        self.lost: dict[Kind, str] = {}
        self._patience_s = patience_s
        self._watches: dict[Kind, _Watch] = {}

    @property
    def kinds(self) -> set[Kind]:
        return set(self._watches)

    @property
    def due(self) -> float:
        """When the next stream will be lost if nothing comes."""
        alive = [watch.alive for kind, watch in self._watches.items() if kind not in self.lost]
        return min(alive, default=math.inf) + self._patience_s

    def begin(self, t: float, kinds: Iterable[Kind]) -> None:
        self._watches = {kind: _Watch(t, t) for kind in kinds}

    def hear(self, t: float, chunk: Chunk) -> None:
        watch = self._watches[chunk.kind]
        before = chunk.samples[0] if watch.newest is None else watch.newest
        rows = np.concatenate((before[None], chunk.samples))
        finite = np.isfinite(rows)
        changes = np.flatnonzero(((rows[1:] != rows[:-1]) & finite[1:] & finite[:-1]).any(axis=1))
        watch.heard, watch.newest, watch.newest_t = t, rows[-1], float(chunk.times[-1])
        if len(changes):
            watch.alive = max(watch.alive, t - max(0.0, watch.newest_t - float(chunk.times[changes[-1]])))
            watch.complaint = _SILENT
            self.lost.pop(chunk.kind, None)
        else:
            watch.complaint = _FROZEN if finite[-1].any() else _NOT_FINITE

    def check(self, t: float) -> list[str]:
        """The causes of the losses that are new."""
        new = {
            kind: watch.complaint.format(KIND_NAMES[kind])
            for kind, watch in self._watches.items()
            if kind not in self.lost and t >= watch.alive + self._patience_s
        }
        self.lost |= new
        return list(new.values())

    def flowing_since(self, t: float) -> bool:
        """Whether some stream is not lost, and all such have shown life since `t`."""
        alive = [watch.alive for kind, watch in self._watches.items() if kind not in self.lost]
        return bool(alive) and min(alive) >= t

    def silent(self, t: float) -> list[Kind]:
        """The streams from which nothing at all is coming."""
        return [kind for kind, watch in self._watches.items() if t >= watch.heard + self._patience_s]

    def horizon(self, t: float) -> float | None:
        """The signal's time up to which the silent streams can be given up; None before any sample."""
        silent = self.silent(t)
        reached = {kind: w.newest_t for kind, w in self._watches.items() if w.newest_t is not None}
        flowing = [newest_t for kind, newest_t in reached.items() if kind not in silent]
        return min(flowing, default=t - self._patience_s) if reached else None
