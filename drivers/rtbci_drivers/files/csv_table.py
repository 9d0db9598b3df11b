"""Plain CSV and TSV: a header, then one row a sample, with optional time, counter and label columns.

The exports of OpenViBE, DSI-Streamer, EmotivPRO and Unicorn Recorder are such tables.
"""

import re
from collections import Counter
from dataclasses import replace
from itertools import chain, compress, repeat

import numpy as np

from rtbci.common.text import quoted
from rtbci.stream.channels import is_trigger, kind_from_name, microvolts_per
from rtbci.stream.signals import Marker
from rtbci_drivers.files.contents import BOOKKEEPING, Block, Channel, Contents, Unreadable
from rtbci_drivers.files.labels import column_markers, label_key
from rtbci_drivers.files.settings import FileSettings
from rtbci_drivers.files.table import Row, Table, is_missing, is_number
from rtbci_drivers.files.table_times import (
    OTHER_UNIT,
    SECONDS_PER,
    TIME,
    TIME_OF_DAY,
    Clock,
    TableColumn,
    clocks_of,
    timed_by,
    times_and_counts,
)
from rtbci_drivers.files.triggers import PULSE_S, trigger_markers

_ROW_NUMBER = re.compile(r"(?i)|#|n|index|sample|sample[ _]?(index|number)|counter|unnamed: 0|epoch")
_LABEL = re.compile(r"(?i)labels?|class|trial[ _]?type|annotations?|condition|cue")
_LIKELY_LABEL = re.compile(
    r"(?i)(.*[ _])?(labels?|class(es)?|gestures?|movements?|motion|task|target|activity|action|restimulus)"
    r"([ _]?(id|name|code))?"
)
_BOOKKEEPING = re.compile(
    r"(?i)(subject|participant|patient|session|run|block|trial|(re)?repetition|rep)([ _]?(id|no|number))?"
)
_EVENT_FIELDS = ("event id", "event date", "event duration")  # OpenViBE's


def read_csv_table(table: Table, settings: FileSettings) -> Contents:
    header, units, numeric = _layout(table)
    titles = table.above(header.line)
    channels = _with_devices([_channel(*cells) for cells in _paired(header, units)], table, header)
    names = [channel.name for channel in channels]
    keys = [" ".join(name.lower().split()) for name in names]
    events = (
        [keys.index(key) for key in _EVENT_FIELDS if key in keys]
        if set(_EVENT_FIELDS[:2]) <= set(keys)
        else []
    )
    labelled, spare = _label_columns(names, numeric, events, settings)
    textual = [*labelled, *spare, *events]
    numeric = [i for i in numeric if i not in textual and not _BOOKKEEPING.fullmatch(names[i])]
    signals = [i for i in numeric if not (TIME.fullmatch(names[i]) or _ROW_NUMBER.fullmatch(names[i]))]
    dated = [i for i in _times_of_day(table) if i < len(names) and i not in (*numeric, *textual)]
    # An empty marker cell at a row's end may be left off; a signal's may not.
    needed = max((i + 1 for i in signals if not is_trigger(names[i])), default=0)
    worded = textual + dated
    numbers, texts, lines = table.columns((units or header).line, len(names), numeric, worded, needed)
    cells = dict(zip(worded, texts, strict=True))
    columns = [TableColumn(i, channels[i], values) for i, values in zip(numeric, numbers.T, strict=True)]
    times, counts = times_and_counts(columns)
    if not times:
        times, seconds = times_and_counts([TableColumn.of_day(i, names[i], cells[i]) for i in dated])
        counts += seconds
    if times and not (filled := np.asarray(~np.isnan(numbers).all(axis=1))).all():  # rows of dashes
        numbers, lines = numbers[filled], lines[filled]
        cells = {i: list(compress(column, filled)) for i, column in cells.items()}
        times, counts = ([c._replace(values=c.values[filled]) for c in found] for found in (times, counts))
    unmeasured = {column.place for column in times + counts}
    measured = [i for i in signals if i not in unmeasured and not is_trigger(names[i])]
    clocks = clocks_of(table, lines, times, counts, measured, settings.rate_hz or _stated_rate(keys, titles))
    owners = _owners(clocks, measured, len(names))
    unit = _stated_unit(titles)
    channels = [
        replace(channel, type=BOOKKEEPING) if i in unmeasured else replace(channel, unit=channel.unit or unit)
        for i, channel in enumerate(channels)
    ]
    contents = Contents([])
    for clock in clocks:
        if own := [i for i in signals if owners[i] is clock and all(i != c.place for c in clocks)]:
            values = numbers[: len(clock.times), [numeric.index(i) for i in own]]
            contents.blocks.append(Block.of([channels[i] for i in own], clock.rate_hz, values, clock.times))
    if not contents.blocks:
        raise table.fault(header.line, "no column holds a signal. Give a table with one row for each sample.")
    for i in labelled + spare:
        markers = _cell_markers(cells[i], owners[i], are_codes=is_trigger(names[i]))
        (contents.labels if i in labelled else contents.spare_labels)[names[i]] = markers
    if events and len(lines):
        stamps = times[0].values if times else clocks[0].times
        rows = zip(lines, clocks[0].times, stamps, *(cells[i] for i in events), strict=False)
        contents.labels[names[events[0]]] = [m for row in rows if row[3] for m in _events(table, *row)]
    return contents


def rate_in(titles: str) -> float | None:
    """The rate that a title row such as `Sample Rate = 250 Hz` gives."""
    found = re.search(
        r"(?i)\b(?:sampl(?:e|ing)[\s_]?(?:rate|frequency)|fs|sfreq|srate)"
        r"(?:[\W_]+Hz)?[^\w\n]+(?:eeg_)?(\d+(?:[.,]\d+)?(?:e[-+]?\d{1,3})?) *(k?)",
        titles,
    )
    found = found or re.match(r"\W*Devices\W+(\d+)()[,;\t ]*$", titles, re.MULTILINE)  # Vicon's
    if not found or re.fullmatch(r"\d{1,2},\d{3}", found[1]):
        return None
    return float(found[1].replace(",", ".")) * (1000 if found[2] else 1)


def _stated_rate(keys: list[str], titles: str) -> float | None:
    """OpenViBE gives it in the title of its time column."""
    found = next(filter(None, (re.fullmatch(r"time: ?([\d.,]+) ?hz", key) for key in keys)), None)
    return rate_in(f"fs {found[1]}" if found else titles)


def _stated_unit(titles: str) -> str:
    """The voltage that a title row such as `Unit: uV` gives, or an empty text."""
    stated = re.search(r"(?i)(?<![a-z])units?\W+(\w+)", titles)
    return stated[1] if stated and _is_voltage(stated[1]) else ""


def _layout(table: Table) -> tuple[Row, Row | None, list[int]]:
    """The header, the row of units below it if there is one, and the columns that hold numbers."""
    later = table.head[len(table.head) // 2 :]
    width = max(len(row.cells) for row in table.head)
    cells = [
        [row.cells[i] for row in later if i < len(row.cells) and not is_missing(row.cells[i])]
        for i in range(width)
    ]
    numeric = [i for i in range(width) if sum(map(is_number, cells[i])) > len(cells[i]) / 2]
    for row in later[:1]:  # lest a column of such cells be passed over as text
        for i, cell in enumerate(row.cells):
            if _has_unit(cell) and len(set(cells[i])) > max(len(cells[i]) / 2, 10):
                raise table.fault(row.line, f"{quoted(cell)} is no plain number. Put its unit in the header.")

    def share(row: Row) -> tuple[int, int]:
        """How many of the numeric columns hold a number, and how many hold other text."""
        found = [row.cells[i] for i in numeric if i < len(row.cells) and not is_missing(row.cells[i])]
        count = sum(map(is_number, found))
        return count, len(found) - count

    first = next(
        (n for n, row in enumerate(table.head) if share(row)[0] > len(numeric) / 2 and not share(row)[1]),
        None,
    )
    if first is None:
        raise Unreadable("it holds no table of numbers. Give a header, and one row for each sample.")
    above = [row for row in table.head[:first] if sum(share(row)) > len(numeric) / 2]
    units = table.head[first - 1] if first and _gives_units(table.head[first - 1]) else None
    if units and above and units is not above[-1]:  # as when half its columns have none
        above.append(units)
    # Channels may be named by numbers, but a row that is mostly numbers is a header only above the units.
    worded = [row for row in above if share(row)[0] < share(row)[1] or (units and row in above[-2:])]
    above = worded or above
    if not above:
        raise table.fault(
            table.head[first].line,
            "no header names the columns. Add one, or for a BrainFlow file give --board.",
        )
    has_units = len(above) > 1 and _gives_units(above[-1])
    header, units = (above[-2], above[-1]) if has_units else (above[-1], None)
    dashes = [
        row for row in table.head[:first] if row.line > header.line and set("".join(row.cells)) <= set("- ")
    ]
    units = units or next(iter(dashes), None)
    # A column that is empty at first is a signal that starts late, if it has a unit.
    for i, cell in enumerate(header.cells):
        if not cells[i] and _channel(cell, "").unit:
            numeric.append(i)
    return header, units, sorted(i for i in numeric if i < len(header.cells))


def _is_voltage(unit: str) -> bool:
    """In an LSL stream a bare 0 means volts. In a title such as `EMG 0` it numbers the channel."""
    return bool(microvolts_per(unit)) and not is_number(unit)


def _has_unit(cell: str) -> bool:
    found = re.fullmatch(r"\s*[-+]?[\d.,]+\s*(\D+?)\s*", cell)
    return bool(found and (found[1] in SECONDS_PER or _is_voltage(found[1])))


def _gives_units(row: Row) -> bool:
    cells = [cell.strip("()[] ") for cell in row.cells if not is_missing(cell)]
    return any(map(_is_voltage, cells)) or (bool(cells) and set(cells) <= set(SECONDS_PER))


def _times_of_day(table: Table) -> list[int]:
    """The columns whose cells are such as `2026-03-01 14:05:09.250`."""
    later = table.head[len(table.head) // 2 :]
    found = Counter(i for row in later for i, cell in enumerate(row.cells) if TIME_OF_DAY.search(cell))
    return sorted(i for i, count in found.items() if count > len(later) / 2)


def _owners(clocks: list[Clock], signals: list[int], width: int) -> list[Clock]:
    """The clock of each column. Sensors whose times are the same share one, and so are one stream."""
    shared = {own.place: next(c for c in clocks if np.array_equal(c.times, own.times)) for own in clocks}
    return [shared[place] for place in timed_by(list(shared), signals, range(width))]


def _with_devices(channels: list[Channel], table: Table, header: Row) -> list[Channel]:
    """A row above the header may name each device over its first column. One for sEMG gives the type."""
    row = next((row for row in reversed(table.head) if row.line < header.line), None)
    if not row or row.cells[0].strip():
        return channels
    typed, device = [], ""
    for channel, cell in zip(channels, chain(row.cells, repeat("")), strict=False):
        device = cell.strip() or device
        typed.append(replace(channel, type="EMG") if kind_from_name(device) == "emg" else channel)
    return typed


def _paired(header: Row, units: Row | None) -> list[tuple[str, str]]:
    given = [cell.strip("()[] ") for cell in units.cells] if units else []
    return list(zip(header.cells, given + [""] * len(header.cells), strict=False))


def _channel(cell: str, unit: str) -> Channel:
    """Split `C3 (uV)`, `C3 [uV]` or `C3_uV` into name and unit."""
    name = cell.strip().lstrip("#% ") or cell.strip()
    if found := re.fullmatch(r"(.*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]|(.+?)[_ /]([^_ /]+)", name):
        stem, tail = found[1] or found[3] or "", found[2] or found[4] or ""
        is_unit = _is_voltage(tail) or (tail.lower() in SECONDS_PER and TIME.fullmatch(stem))
        if is_unit or (found[2] and OTHER_UNIT.fullmatch(tail)):
            return Channel(stem, tail)
    return Channel(name, unit)


def _label_columns(
    names: list[str], numeric: list[int], events: list[int], settings: FileSettings
) -> tuple[list[int], list[int]]:
    """The columns that hold labels, and those that may. Trigger codes in every row stay a channel."""
    labelled, spare = [], []
    for i, name in enumerate(names):
        if i in events:
            continue
        is_asked = label_key(name) == label_key(settings.labels or "\0")
        if _LABEL.fullmatch(name) or (i not in numeric if is_trigger(name) else is_asked):
            labelled.append(i)
        elif _LIKELY_LABEL.fullmatch(name) and kind_from_name(name) != "emg":
            spare.append(i)
    return labelled, spare


def _cell_markers(cells: list[str], clock: Clock, are_codes: bool) -> list[Marker]:
    """Among brief pulses or trigger codes, 0 means none. Among lasting classes it is one of them."""
    spelt = {cell: re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell) for cell in set(cells)}
    cells = [spelt[cell] for cell in cells[: len(clock.times)]]
    markers = column_markers(cells, clock.times, clock.rate_hz)
    others = [marker for marker in markers if marker.label != "0"]
    idles = 0 < len(others) < len(markers) and len(cells) > clock.rate_hz
    if not idles or np.median([marker.duration for marker in others]) >= PULSE_S:
        return others if are_codes else markers
    if all(re.fullmatch(r"[1-9]\d{0,14}", marker.label) for marker in others):
        codes = np.array([[int(cell or 0)] for cell in cells])
        return trigger_markers(Block.of([Channel("")], clock.rate_hz, codes, clock.times), 0)
    return [Marker(marker.onset, 0.0, marker.label) for marker in others]


def _events(
    table: Table, line: int, t: float, stamp: float, ids: str, dates: str, lengths: str = ""
) -> list[Marker]:
    """The events of one of OpenViBE's rows, where colons join several. Each has a date of its own."""
    try:
        fields = [
            [float(part.replace(",", ".")) for part in cell.split(":")] for cell in (dates, lengths) if cell
        ]
        onsets, durations = fields if lengths else (fields[0], [0.0] * len(fields[0]))
        return [
            Marker(float(t + onset - stamp), duration, re.sub(r"[.,]0+$", "", label.strip()))
            for label, onset, duration in zip(ids.split(":"), onsets, durations, strict=True)
        ]
    except (ValueError, IndexError):
        raise table.fault(line, "each event needs an id, a date and a duration. Mend the line.") from None
