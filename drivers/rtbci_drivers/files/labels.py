"""From what a file marks to the classes that a user means."""

import logging
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate, combinations
from pathlib import Path

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.text import listed, quoted
from rtbci.stream.channels import is_trigger
from rtbci.stream.signals import REST, WINDOW_S, Marker
from rtbci_drivers.files.contents import EVENT_PREFIX, Block, Contents, check_size
from rtbci_drivers.files.settings import FileSettings

_SAMPLES_AT_ONCE = 50_000
_SAME_EVENT_S = 0.05
_log = logging.getLogger(__name__)


def label_key(label: str) -> str:
    """Labels that differ only in case or spacing have the same key."""
    return re.sub(r"[\s\u200b\ufeff]", "", unicodedata.normalize("NFKC", label)).casefold()


def keys_of(label: str) -> tuple[str, str]:
    """What a renaming may call a label: BrainVision's `Stimulus/S 1` is also just `S1`."""
    return label_key(label), label_key(label.rpartition("/")[2])


def is_bad(marker: Marker) -> bool:
    """Whether a marker is what MNE calls a spoilt stretch, and so no class."""
    return bool(re.match(r"(?i)bad([_ ]|$)", marker.label))


def without_events(markers: Iterable[Marker]) -> list[Marker]:
    """All but the events of a session that was exported."""
    return [marker for marker in markers if not marker.label.startswith(EVENT_PREFIX)]


def chosen_markers(
    name: Path | str, contents: Contents, settings: FileSettings
) -> tuple[list[Marker], list[str]]:
    """The markers under `settings.labels`, or else the file's likeliest; and what forbids their use."""
    wanted = label_key(settings.labels or "")
    offered = contents.labels | contents.spare_labels if wanted else contents.labels
    offered = {key: without_events(found) for key, found in offered.items()}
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
        trigger_markers(block, i)
        for block in contents.blocks
        for i, c in enumerate(block.channels)
        if (label_key(c.name) == wanted if wanted else is_trigger(c.name) or is_trigger(c.type))
    ]
    noted = np.sort([marker.onset for marker in markers])
    markers += [m for m in _without_repeats(triggers) if not _has_near(noted, m.onset)]
    spare = next((key for key, found in contents.spare_labels.items() if found), None)
    if spare and not markers and not wanted:
        _log.warning("%s: the labels are taken from %s. Give --labels for another.", name, quoted(spare))
        return contents.spare_labels[spare], lacks
    return markers, lacks


def label_sources(contents: Contents) -> list[str]:
    """What `--labels` can name."""
    sources = [name for name, found in (contents.labels | contents.spare_labels).items() if found]
    channels = [channel for block in contents.blocks for channel in block.channels]
    return sources + [c.name for c in channels if is_trigger(c.name) or is_trigger(c.type)]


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
    result += _rests_between(result) if settings.rest_between else []
    return sorted(result, key=lambda marker: marker.onset)


def _rests_between(markers: list[Marker]) -> list[Marker]:
    spans = sorted((m.onset, m.onset + m.duration) for m in markers if m.duration)
    gaps = zip(accumulate((end for _, end in spans), max), (onset for onset, _ in spans[1:]), strict=False)
    return [Marker(end, onset - end, REST) for end, onset in gaps if onset - end >= WINDOW_S]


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
    Brain Products' LSL programs send -1 between changes.
    """
    markers: list[Marker] = []
    before, idle, was_zero = 0, 0, False
    for start in range(0, block.n_samples, _SAMPLES_AT_ONCE):
        stop = min(start + _SAMPLES_AT_ONCE, block.n_samples)
        levels = np.nan_to_num(block.values(start, stop, [column])[:, 0]).clip(-1e15, 1e15)
        codes = np.rint(levels).astype(np.int64) & block.channels[column].mask
        codes[codes == -1] = 0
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


def _are_trials(markers: list[Marker], settings: FileSettings) -> bool:
    """Whether markers can be a protocol's, and not just notes such as "Recording starts"."""
    markers = [marker for marker in markers if not is_bad(marker)]
    keys = {key for marker in markers for key in keys_of(marker.label)}
    if settings.rename:
        return any(label_key(old) in keys for old in settings.rename)
    return any(m.duration for m in markers) or len({m.label for m in markers}) < len(markers)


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
