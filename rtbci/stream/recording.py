"""A recording, whatever file it came from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtbci.common.arrays import Array
from rtbci.stream.signals import Chunk, Kind, Marker, StreamInfo


@dataclass(frozen=True)
class Track:
    """One recorded stream. `read(start, stop)` fetches those samples, from disk where the format allows.

    `name` is the stream's own, in a file that names them. `read_times` fetches the times alone, if it can.
    """

    info: StreamInfo
    n_samples: int
    read: Callable[[int, int], Chunk]
    name: str = ""
    read_times: Callable[[int, int], Array] | None = None

    @classmethod
    def of(cls, info: StreamInfo, samples: Array, times: Array | None = None) -> "Track":
        """Wrap samples (n_times, n_channels) held in memory. Without `times` they start at 0 with no gap."""
        values = np.asarray(samples, np.float32)
        stamps = np.arange(len(values)) / info.rate_hz if times is None else np.asarray(times, np.float64)
        return cls(info, len(values), lambda a, b: Chunk(info.kind, values[a:b], stamps[a:b]))

    def times(self, start: int, stop: int) -> Array:
        start, stop, _ = slice(start, stop).indices(self.n_samples)
        return (
            self.read_times(start, stop) if self.read_times and start < stop else self.read(start, stop).times
        )

    @property
    def end_s(self) -> float:
        """When its last sample ends. It must have one."""
        return float(self.times(-1, self.n_samples)[0] + 1 / self.info.rate_hz)

    def whole(self) -> Chunk:
        return self.read(0, self.n_samples)


@dataclass(frozen=True)
class Recording:
    """Tracks and markers on one time line that starts at 0 with the first sample and never goes back."""

    name: str
    tracks: tuple[Track, ...]
    markers: tuple[Marker, ...] = ()

    def track(self, kind: Kind) -> Track | None:
        """The track to decode for a modality: of those that hold samples, the one with most channels."""
        found = [t for t in self.tracks if t.info.kind == kind and t.n_samples]
        return max(found, key=lambda t: len(t.info.channels), default=None)
