"""Which of the things that a file marks are its labels."""

import logging
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.text import listed, printable, quoted
from rtbci.stream.channels import is_trigger
from rtbci.stream.signals import REST, STEP_S, Marker
from rtbci_drivers.files.contents import EVENT_PREFIX, Contents, check_size
from rtbci_drivers.files.settings import FileSettings
from rtbci_drivers.files.triggers import trigger_markers

_SAME_EVENT_S = 0.05
_log = logging.getLogger(__name__)


def label_key(label: str) -> str:
    """Labels that differ only in case, spacing or a closing period have the same key."""
    return re.sub(r"[\s\u200b\ufeff]|(?<=\w)\.\s*$", "", unicodedata.normalize("NFKC", label)).casefold()


def keys_of(label: str) -> tuple[str, str]:
    """What a renaming may call a label: BrainVision's `Stimulus/S 1` is also just `S1`."""
    return label_key(label), label_key(label.rpartition("/")[2])


def is_bad(marker: Marker) -> bool:
    """Whether a marker is what MNE calls a spoilt stretch, and so no class."""
    return bool(re.match(r"(?i)bad([_ ]|$)", marker.label))


def lasts(marker: Marker) -> bool:
    """Whether a marker is long enough to be a trial as it is, and so no instant."""
    return marker.duration >= STEP_S


def without_events(markers: Iterable[Marker]) -> list[Marker]:
    """All but the events of a session that was exported."""
    return [marker for marker in markers if not marker.label.startswith(EVENT_PREFIX)]


def sourced(markers: Iterable[Marker], name: str) -> list[Marker]:
    """The markers, each saying that it is from the file, stream, channel or column of this name."""
    source = printable(name)[:60]
    return [replace(marker, source=source) for marker in markers]


def chosen_markers(
    name: Path | str, contents: Contents, settings: FileSettings
) -> tuple[list[Marker], list[str]]:
    """The markers under `settings.labels`, or else the file's likeliest; and what forbids their use."""
    wanted = label_key(settings.labels or "")
    offered = contents.labels | contents.spare_labels if wanted else contents.labels
    offered = {key: sourced(without_events(found), key) for key, found in offered.items()}
    own = {key: found for key, found in offered.items() if found and wanted in ("", label_key(key))}
    lacks = [contents.doubts[key] for key in own if key in contents.doubts]
    if like := next((pair for pair in combinations(own, 2) if _compete(own[pair[0]], own[pair[1]])), None):
        lacks.append(
            f"{listed(like)} hold the same labels at different times. "
            f"Say which is meant, as in --labels {quoted(like[0])}."
        )
    markers = _without_repeats(own.values())
    if (markers and wanted) or (not wanted and _are_trials(markers, settings)):
        return markers, lacks
    triggers = [
        sourced(trigger_markers(block, i), c.name)
        for block in contents.blocks
        for i, c in enumerate(block.channels)
        if (label_key(c.name) == wanted if wanted else is_trigger(c.name) or is_trigger(c.type))
    ]
    noted = np.sort([marker.onset for marker in markers])
    markers += [m for m in _without_repeats(triggers) if not _has_near(noted, m.onset)]
    spare = next((key for key, found in contents.spare_labels.items() if found), None)
    if spare and not markers and not wanted:
        _log.warning("%s: the labels are taken from %s. Give --labels for another.", name, quoted(spare))
        return sourced(contents.spare_labels[spare], spare), lacks
    return markers, lacks


def label_sources(contents: Contents) -> list[str]:
    """What `--labels` can name."""
    sources = [name for name, found in (contents.labels | contents.spare_labels).items() if found]
    channels = [channel for block in contents.blocks for channel in block.channels]
    return sources + [c.name for c in channels if is_trigger(c.name) or is_trigger(c.type)]


def unified(groups: Sequence[Sequence[Marker]]) -> list[tuple[Marker, ...]]:
    """Spell each class in all groups as it was first spelt."""
    spelling = {REST: REST}
    return [
        tuple(replace(m, label=spelling.setdefault(label_key(m.label), m.label)) for m in markers)
        for markers in groups
    ]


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


def _are_trials(markers: list[Marker], settings: FileSettings) -> bool:
    """Whether markers can be a protocol's, and not just notes such as "Recording starts"."""
    markers = [marker for marker in markers if not is_bad(marker)]
    keys = {key for marker in markers for key in keys_of(marker.label)}
    if settings.rename:
        return any(label_key(old) in keys for old in settings.rename)
    return any(map(lasts, markers)) or len({m.label for m in markers}) < len(markers)


def _has_near(onsets: Array, t: float) -> bool:
    first, stop = np.searchsorted(onsets, [t - _SAME_EVENT_S, t + _SAME_EVENT_S])
    return bool(stop > first)


def _without_repeats(groups: Iterable[list[Marker]]) -> list[Marker]:
    """The markers of all groups, but for those that an earlier group has too."""
    markers: list[Marker] = []
    for group in groups:
        onsets: dict[str, list[float]] = {}
        for marker in markers:
            onsets.setdefault(marker.label, []).append(marker.onset)
        known = {label: np.sort(found) for label, found in onsets.items()}
        markers += [m for m in group if m.label not in known or not _has_near(known[m.label], m.onset)]
    return markers


def _compete(first: list[Marker], second: list[Marker]) -> bool:
    """Whether two sources give the same labels over the same time, and disagree."""
    labels = [{label_key(marker.label) for marker in group} for group in (first, second)]
    starts, ends = ([pick(m.onset for m in group) for group in (first, second)] for pick in (min, max))
    alike = len(labels[0] & labels[1]) > max(map(len, labels)) / 2 and max(starts) < min(ends)
    return alike and len(_without_repeats([first, second])) > max(len(first), len(second))
