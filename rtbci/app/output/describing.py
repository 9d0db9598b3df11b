"""What `rtbci info` says about a recording."""

import statistics
import textwrap
from typing import Any

import numpy as np

from rtbci.common.text import printable, quoted
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import KIND_NAMES, Marker

_SAMPLES_AT_ONCE = 20_000
_MOST_LABELS = 40


def as_data(recording: Recording) -> dict[str, Any]:
    return {
        "streams": [
            {"kind": t.info.kind, "rate": t.info.rate_hz, "samples": t.n_samples, "channels": t.info.channels}
            | dict(zip(("gaps", "lost_s"), _losses(t), strict=True))
            | ({"name": t.name} if t.name else {})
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
        info, stream = track.info, f" of {quoted(track.name)}" if track.name else ""
        lines.append(
            f"\n{KIND_NAMES[info.kind]}{stream}: {_counted(len(info.channels), 'channel')} "
            f"at {info.rate_hz:.7g} Hz, {_counted(track.n_samples, 'sample')}{_extent(track)}"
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
    """When a track runs, and what it lost."""
    if not track.n_samples:
        return ""
    start_s, end_s = track.times(0, 1)[0], track.end_s
    gaps, lost_s = _losses(track)
    lost = (
        f", {_counted(gaps, 'gap')} of {lost_s:.3g} s in all ({100 * lost_s / (end_s - start_s):.3g}% lost)"
    )
    return f", from {start_s:.1f} to {end_s:.1f} s{lost if gaps else ''}"


def _losses(track: Track) -> tuple[int, float]:
    """The number of breaks, and the seconds lost in them."""
    period, breaks, lost_s = 1 / track.info.rate_hz, 0, 0.0
    for start in range(0, track.n_samples, _SAMPLES_AT_ONCE):
        steps = np.diff(track.times(start, start + _SAMPLES_AT_ONCE + 1))
        breaks += int(np.sum((steps > 1.5 * period) | (np.diff((steps <= 0).astype(int), prepend=0) > 0)))
        lost_s += float(np.sum(steps[steps > 1.5 * period] - period))
    return breaks, round(lost_s, 6)


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"
