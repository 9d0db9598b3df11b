"""The tables that BIDS keeps beside a recording: its events and its channels."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from rtbci.common.text import listed
from rtbci.stream.signals import Kind, Marker
from rtbci_drivers.files.contents import Block, Unreadable, check_size
from rtbci_drivers.files.table import Row, Table

_LABEL_COLUMNS = ("trial_type", "label", "description", "value")
_log = logging.getLogger(__name__)


def beside(recording: Path, what: str) -> Path | None:
    """`X_events.tsv` or `X_channels.tsv`, for a recording `X.edf` or `X_eeg.edf`."""
    table = recording.with_name(f"{re.sub(r'_(eeg|emg)$', '', recording.stem)}_{what}.tsv")
    return table if table != recording and table.is_file() else None


def read_events(path: Path) -> list[Marker]:
    """Onsets and durations are seconds from the recording's first sample."""
    table = Table(path)
    header = table.header(lambda cells: "onset" in map(_name, cells))
    if not header:
        raise Unreadable("no row names an onset column. Begin with the header onset, duration, trial_type.")
    names = _names(header)
    named = [names.index(name) for name in _LABEL_COLUMNS if name in names]
    if not named:
        raise table.fault(header.line, f"none of {listed(names)} holds labels. Name that column trial_type.")
    numeric = [name for name in ("onset", "duration", "effort") if name in names]
    columns = [names.index(name) for name in numeric]
    numbers, texts, lines = table.columns(header.line, len(names), columns, named)
    check_size(n_markers=len(lines))
    markers = []
    for line, row, *labels in zip(lines, numbers, *texts, strict=True):
        fields = {name: float(value) for name, value in zip(numeric, row, strict=True) if not np.isnan(value)}
        if not fields and not any(labels):  # a row of dashes
            continue
        onset, duration = fields.get("onset", np.nan), fields.get("duration", 0.0)
        if not np.isfinite(onset + duration) or duration < 0:
            raise table.fault(
                line, "an event needs an onset, and a duration of 0 or more. Mend it or remove it."
            )
        label = re.sub(r"^'(?=[-+=@])", "", next(filter(None, labels), ""))  # a guard against spreadsheets
        markers.append(Marker(onset, duration, label, fields.get("effort")))
    return markers


def doubts_of_unit(path: Path, events: list[Marker], length_s: float, rate_hz: float) -> list[str]:
    """Events that overrun the signal by far, and would fill it in another unit, are not in seconds.

    Others beyond its end are only told of, since a recording may have been cut short.
    """
    beyond = sum(event.onset > length_s + 1 for event in events)
    last_s, durations = max((e.onset for e in events), default=0), [e.duration for e in events if e.duration]
    units = {"samples": rate_hz, "milliseconds": 1e3, "microseconds": 1e6}
    fitting = [unit for unit, per_s in units.items() if 0.1 * length_s < last_s / per_s <= length_s + 1]
    cure = f"Give the onsets and durations of {path.name} in seconds."
    if fitting and beyond >= len(events) / 2:
        unit = " or ".join(fitting)
        return [f"{beyond} of {len(events)} events lie beyond the end of the signal, as if in {unit}. {cure}"]
    if len(durations) > 2 and np.median(durations) > 2 * length_s + 1:
        return [f"most events last far longer than the whole signal. {cure}"]
    if 0 < beyond < len(events):
        _log.warning("%s: %d of %d events lie beyond the end of the signal.", path, beyond, len(events))
    return []


def with_channel_types(block: Block, recording: Path) -> Block:
    """The block with the types that the channel table or the file's name gives. Bad channels are `other`."""
    if not block.stream and (named := re.fullmatch(r"sub-.*_(eeg|emg)", recording.stem)):
        block = replace(block, usual=cast(Kind, named[1]))
    path = beside(recording, "channels")
    if not path:
        return block
    table = Table(path)
    header = table.header(lambda cells: {"name", "type"} <= set(cells))
    if not header:
        raise table.fault(1, "no row names the columns name and type. Add that header, or remove the file.")
    names = _names(header)
    columns = [names.index(name) for name in ("name", "type", "status") if name in names]
    rows = list(zip(*table.columns(header.line, len(names), [], columns)[1], strict=True))
    types, bad = (
        {row[0]: row[1] for row in rows},
        {row[0] for row in rows if row[-1].strip().lower() == "bad"},
    )
    if left_out := [c.name for c in block.channels if c.name in bad]:
        _log.warning("%s marks %s as bad, which is not decoded without --kind.", path, listed(left_out))
    channels = tuple(c if c.certain else replace(c, type=types.get(c.name, c.type)) for c in block.channels)
    channels = tuple(replace(c, type="other", certain=True) if c.name in bad else c for c in channels)
    return replace(block, channels=channels)


def _names(header: Row) -> list[str]:
    return [_name(cell) for cell in header.cells]


def _name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", re.sub(r"\s*[(\[]s(ec)?[)\]]$", "", cell.strip().lower()))
