"""Whether the disk has room for a session's record."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from rtbci.stream.signals import StreamInfo

USUAL_SESSION_S = 3600
_EVENT_BYTES_PER_S = 25_000  # the steps, the robot's answers and the inputs
_SPARE_BYTES = 50_000_000


def bytes_per_s(streams: Iterable[StreamInfo]) -> float:
    """How fast a record of these streams grows."""
    return _EVENT_BYTES_PER_S + sum(stream.rate_hz * (9 + 4 * len(stream.channels)) for stream in streams)


def lack_of_room(folder: Path, streams: Iterable[StreamInfo]) -> str | None:
    """A warning in plain words, if a usual session of these streams would not fit."""
    free = shutil.disk_usage(folder).free
    if (room_s := max(0, free - _SPARE_BYTES) / bytes_per_s(streams)) >= USUAL_SESSION_S:
        return None
    return (
        f"The disk has {spelt_size(free)} free, which holds about {room_s // 60:.0f} minutes of this "
        "session. When it is full, the robot stops. Make room first."
    )


def spelt_size(n_bytes: int) -> str:
    return f"{n_bytes / 1e9:.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"
