"""What `rtbci info` says about a recording."""

import statistics
import textwrap
from typing import Any

import numpy as np

from rtbci.common.text import printable
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import KIND_NAMES, Marker

_SAMPLES_AT_ONCE = 20_000
_MOST_LABELS = 40


def as_data(recording: Recording) -> dict[str, Any]:
    return {
        "streams": [
            {"kind": t.info.kind, "rate": t.info.rate_hz, "samples": t.n_samples, "channels": t.info.channels}
            for t in recording.tracks
        ],
        "markers": [
            {"onset": round(m.onset, 9), "duration": round(m.duration, 9), "label": m.label}
            for m in recording.markers
        ],
    }


def as_text(recording: Recording) -> str:
    lines = [printable(recording.name)]
    for track in recording.tracks:
        info = track.info
        lines.append(
            f"\n{KIND_NAMES[info.kind]}: {_counted(len(info.channels), 'channel')} at {info.rate_hz:.7g} Hz, "
            f"{_counted(track.n_samples, 'sample')}{_extent(track)}"
        )
        names = ", ".join(printable(name).replace(" ", "\0") for name in info.channels)  # kept in one piece
        lines += [f"  {line}".replace("\0", " ") for line in textwrap.wrap(names, 98, break_on_hyphens=False)]
    labels: dict[str, list[Marker]] = {}
    for marker in recording.markers:
        labels.setdefault(printable(marker.label)[:60], []).append(marker)
    lines.append(f"\n{_counted(len(recording.markers), 'marker')}")
    width = max(map(len, labels), default=0)
    for label, markers in list(labels.items())[:_MOST_LABELS]:
        duration = statistics.median(marker.duration for marker in markers)
        lines.append(
            f"  {label:{width}}  {len(markers):5} x {f'{duration:.3g} s' if duration else 'no duration'}"
        )
    if len(labels) > _MOST_LABELS:
        lines.append(f"  and {len(labels) - _MOST_LABELS} more labels, which --json lists")
    return "\n".join(lines)


def _extent(track: Track) -> str:
    """When a track runs, and its breaks."""
    if not track.n_samples:
        return ""
    period, breaks, lost_s = 1 / track.info.rate_hz, 0, 0.0
    for start in range(0, track.n_samples, _SAMPLES_AT_ONCE):
        times = track.read(start, start + _SAMPLES_AT_ONCE + 1).times
        steps = np.diff(times)
        breaks += int(np.sum((steps > 1.5 * period) | (np.diff((steps <= 0).astype(int), prepend=0) > 0)))
        lost_s += float(np.sum(steps[steps > 1.5 * period] - period))
    gaps = f", {_counted(breaks, 'gap')} of {lost_s:.3g} s in all" if breaks else ""
    return f", from {track.read(0, 1).times[0]:.1f} to {times[-1] + period:.1f} s{gaps}"


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"
