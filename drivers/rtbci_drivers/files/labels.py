"""From what a file marks to the classes that a user means."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.stream.signals import REST, Marker
from rtbci_drivers.files.contents import Block, check_size
from rtbci_drivers.files.settings import FileSettings

_SAMPLES_AT_ONCE = 50_000


def label_key(label: str) -> str:
    """Labels that differ only in case or spacing have the same key."""
    return re.sub(r"[\s\u200b\ufeff]", "", unicodedata.normalize("NFKC", label)).casefold()


def keys_of(label: str) -> tuple[str, str]:
    """What a renaming may call a label: BrainVision's `Stimulus/S 1` is also just `S1`."""
    return label_key(label), label_key(label.rpartition("/")[2])


def relabelled(markers: Iterable[Marker], settings: FileSettings) -> list[Marker]:
    """Rename and drop markers, and make trials of those that have no duration."""
    names = {label_key(new): new.strip() for new in settings.rename.values() if new.strip()}
    chooses_trials = bool(names)
    names[REST] = REST
    names |= {label_key(old): new.strip() for old, new in settings.rename.items()}
    result = []
    for marker in markers:
        name = next((names[key] for key in keys_of(marker.label) if key in names), None)
        if not marker.duration and (name or not chooses_trials):
            marker = replace(
                marker, onset=marker.onset + settings.offset_s, duration=settings.duration_s or 0.0
            )
        if label := marker.label.strip() if name is None else name:
            result.append(replace(marker, label=label))
    return sorted(result, key=lambda marker: marker.onset)


def unified(groups: Sequence[Sequence[Marker]]) -> list[tuple[Marker, ...]]:
    """Spell each class in all groups as it was first spelt."""
    spelling = {REST: REST}
    return [
        tuple(replace(m, label=spelling.setdefault(label_key(m.label), m.label)) for m in markers)
        for markers in groups
    ]


def trigger_markers(block: Block, column: int) -> list[Marker]:
    """A marker wherever a trigger channel changes to a code other than zero.

    The code at the very start counts only if the channel is ever zero: some idle at another level.
    """
    markers: list[Marker] = []
    before, idle, was_zero = 0, 0, False
    for start in range(0, block.n_samples, _SAMPLES_AT_ONCE):
        stop = min(start + _SAMPLES_AT_ONCE, block.n_samples)
        levels = np.nan_to_num(block.values(start, stop)[:, column]).clip(-1e15, 1e15)
        codes = np.rint(levels).astype(np.int64) & block.channels[column].mask
        idle, was_zero = idle if start else int(codes[0]), was_zero or not codes.all()
        changes = np.flatnonzero((np.diff(codes, prepend=before) != 0) & (codes != 0))
        check_size(n_markers=len(markers) + len(changes))
        times, before = block.times(start, stop), codes[-1]
        markers += [Marker(float(times[i]), 0.0, str(codes[i])) for i in changes]
    return markers if was_zero else [marker for marker in markers if marker.label != str(idle)]


def column_markers(labels: Sequence[str], times: Array, rate_hz: float) -> list[Marker]:
    """A marker for each run of rows with the same label. One row alone has no duration."""
    keys = list(map({label: label_key(label) for label in set(labels)}.get, labels))
    starts = [i for i in range(len(keys)) if i == 0 or keys[i] != keys[i - 1]]
    check_size(n_markers=len(starts))
    return [
        Marker(float(times[a]), float(times[b - 1] - times[a] + 1 / rate_hz) * (b - a > 1), labels[a])
        for a, b in zip(starts, [*starts[1:], len(keys)], strict=False)
        if keys[a]
    ]
