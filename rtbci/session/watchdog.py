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
_AFTER_A_BURST = " The last of it came in a burst: if it always does, have it sent in smaller chunks."
_BURSTS = (
    "The {} arrives in bursts, {:.1f} s apart. Have its program send smaller chunks, or lower the latency "
    "timer of its USB port. Longer silence_ms and late_ms in [safety] also do, but stop the robot later."
)
_CLOCK = (
    "The {} arrives steadily, but its time stamps are {:.1f} s {} this computer's clock. "
    "The device's clock does not match, or its program holds the samples back."
)
_PAUSE_S = 0.1  # a silence this long ends a run of chunks
_STEADY_S = 1.0
_USUAL_LAG_S = 0.125


@dataclass
class _Watch:
    heard: float
    alive: float
    complaint: str = _SILENT
    newest_t: float | None = None
    newest: Array | None = None
    run_heard: float = -math.inf  # when the present run of chunks began to arrive
    run_t: float = math.inf  # the time of its first sample
    earlier_burst_s: float = 0.0  # the signal in the run before, if that was a burst

    @property
    def burst_s(self) -> float:
        """The signal in the present run if it came much faster than it was made, and else 0."""
        signal_s = 0.0 if self.newest_t is None else self.newest_t - self.run_t
        return signal_s if signal_s >= max(_PAUSE_S, 2 * (self.heard - self.run_heard)) else 0.0

    @property
    def bursts_s(self) -> float:
        """How far apart the bursts are, if the last two runs were such, and else 0."""
        return min(self.burst_s, self.earlier_burst_s)


class Watchdog:
    """A stream shows life when some channel goes from one finite value to another.

    `lost` holds the streams that have shown none for `patience_s`, each with the cause in plain words.
    One that comes in bursts further apart than that stays lost.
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
        if t - watch.heard >= _PAUSE_S or watch.newest_t is None:
            watch.earlier_burst_s, watch.run_heard, watch.run_t = watch.burst_s, t, float(chunk.times[0])
        changed = _last_change(chunk.samples, watch.newest)
        watch.heard, watch.newest, watch.newest_t = t, chunk.samples[-1], float(chunk.times[-1])
        if changed is None:
            watch.complaint = _FROZEN if np.isfinite(watch.newest).any() else _NOT_FINITE
            return
        watch.alive = max(watch.alive, t - max(0.0, watch.newest_t - float(chunk.times[changed])))
        watch.complaint = _SILENT
        bursting = watch.earlier_burst_s >= self._patience_s and (
            watch.burst_s or t < watch.run_heard + _PAUSE_S
        )
        if not bursting:
            self.lost.pop(chunk.kind, None)
        elif chunk.kind in self.lost and watch.burst_s >= self._patience_s:
            self.lost[chunk.kind] = self._cause(chunk.kind)

    def check(self, t: float) -> list[str]:
        """The causes of the losses that are new."""
        for kind in self.lost:
            watch = self._watches[kind]
            if watch.burst_s and t > watch.heard + 2 * watch.burst_s:  # so bursts were not the cause
                self.lost[kind] = watch.complaint.format(KIND_NAMES[kind])
        new = {
            kind: self._cause(kind)
            for kind, watch in self._watches.items()
            if kind not in self.lost and t >= watch.alive + self._patience_s
        }
        self.lost |= new
        return list(new.values())

    def why_late(self) -> str:
        """What in the way that samples arrive would make decisions late, or "" if nothing does."""
        for kind, watch in self._watches.items():
            if watch.bursts_s > _USUAL_LAG_S:
                return _BURSTS.format(KIND_NAMES[kind], watch.bursts_s)
            lag_s = 0.0 if watch.newest_t is None else watch.heard - watch.newest_t
            if abs(lag_s) > _USUAL_LAG_S and watch.heard - watch.run_heard >= _STEADY_S:
                return _CLOCK.format(KIND_NAMES[kind], abs(lag_s), "behind" if lag_s > 0 else "ahead of")
        return ""

    def _cause(self, kind: Kind) -> str:
        watch, name = self._watches[kind], KIND_NAMES[kind]
        if watch.complaint != _SILENT or watch.burst_s < self._patience_s / 2:
            return watch.complaint.format(name)
        if watch.bursts_s >= 0.9 * self._patience_s:
            return _BURSTS.format(name, watch.bursts_s)
        return _SILENT.format(name) + _AFTER_A_BURST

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


def _last_change(samples: Array, before: Array | None) -> int | None:
    """The last row in which some channel goes from one finite value to another."""
    if len(samples) > 1 and 0 < abs(samples.item(-1, 0) - samples.item(-2, 0)) < math.inf:  # as is usual
        return -1
    rows = np.concatenate((samples[:1] if before is None else before[None], samples))
    finite = np.isfinite(rows)
    changes = np.flatnonzero(((rows[1:] != rows[:-1]) & finite[1:] & finite[:-1]).any(axis=1))
    return int(changes[-1]) if len(changes) else None
