"""The CSV exports of Delsys' EMGworks and Trigno Discover, where each channel has a rate of its own."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.text import quoted
from rtbci.stream.signals import Marker
from rtbci_drivers.files.contents import Block, Channel, Contents, Unreadable, check_size
from rtbci_drivers.files.settings import FileSettings
from rtbci_drivers.files.table import Row, Table, is_missing, is_number
from rtbci_drivers.files.table_times import complete_times
from rtbci_drivers.files.timestamps import period_of, steady_times

_EMGWORKS_TITLE = re.compile(
    r"Label:\s*(.+?)\s+Sampling\sfrequency:\s*(\d+[.,]?\d*(?:e[-+]?\d+)?).*?\sUnit:\s*(\S*?)\s*Domain",
    re.IGNORECASE,
)
_RATE = re.compile(r"(?i)\s*(\d+[.,]?\d*)\s*hz\s*")


class _Column(NamedTuple):
    """Where a channel's values are, and its times if it has any. A rate of 0 is not stated."""

    channel: Channel
    place: int
    time_place: int | None
    rate_hz: float


def read_delsys(table: Table, settings: FileSettings) -> Contents | None:
    """None if the table is not Delsys'."""
    if header := table.header(lambda cells: any(map(_is_emgworks_time, cells))):
        columns = _emgworks_columns(table, header)
        numbers, _, lines = table.columns(header.line, len(header.cells), _places(columns), needed=2)
        return Contents(_blocks(table, columns, numbers, lines, settings))
    if re.search(r"(?i)trigno\s+discover", table.text[:2000]):
        return _discover(table, settings)
    return None


def _is_emgworks_time(cell: str) -> bool:
    return "".join(cell.lower().split()) == "x[s]"


def _emgworks_columns(table: Table, header: Row) -> list[_Column]:
    """Title rows give rates and units. An X[s] column comes before the channels that it times."""
    described = {
        " ".join(name.lower().split()): (float(rate.replace(",", ".")), unit)
        for name, rate, unit in _EMGWORKS_TITLE.findall(table.above(header.line))
    }
    if not _is_emgworks_time(header.cells[0]):
        raise table.fault(
            header.line, "each X[s] column must come before its channel. Export the file again."
        )
    first, columns, time_place = next(table.rows(header.line), header).cells, [], 0
    for i, cell in enumerate(header.cells):
        if _is_emgworks_time(cell):
            time_place = i
        elif i < 2 or i >= len(first) or is_number(first[i]) or is_missing(first[i]):
            name, unit = _name_and_unit(cell, r"\[([^]]*)\]")
            rate_hz, unit = described.get(name.lower(), (0.0, unit))
            columns.append(_Column(_channel(name, unit), i, time_place, rate_hz))
    return columns


def _discover(table: Table, settings: FileSettings) -> Contents:
    """Rows of sensors, modes, channels, rates and periods head the table. Events may stand to its right."""
    at = next((n for n, row in enumerate(table.head) if any(map(_RATE.fullmatch, row.cells))), 0)
    if at < 3:
        raise Unreadable("its header has no row of sampling rates. Export it again from Trigno Discover.")
    names, rates = table.head[at - 1].cells, table.head[at].cells
    sensors = table.head[at - (3 if "mode" in table.head[at - 2].cells[0].lower() else 2)].cells
    columns, sensor = [], ""
    for i, cell in enumerate(names):
        sensor = " ".join(sensors[i].split()) if i < len(sensors) and sensors[i].strip() else sensor
        if i < len(rates) and (rate := _RATE.fullmatch(rates[i])):
            name, unit = _name_and_unit(cell, r"\(([^()]*)\)")
            timed = i > 0 and re.search(r"(?i)time\s+series", names[i - 1])
            channel = _channel(f"{sensor}: {name}", unit)
            columns.append(_Column(channel, i, i - 1 if timed else None, float(rate[1].replace(",", "."))))
    last = next(
        (row for row in table.head[at + 1 : at + 2] if re.search(r"(?i)\d ?s\b", " ".join(row.cells))), None
    )
    keys = [_tidy(cell).lower() for cell in last.cells] if last else []
    events = [keys.index(key) for key in ("label", "name", "time (s)") if key in keys]
    width = max(len(row.cells) for row in table.rows())
    numbers, texts, lines = table.columns(
        (last or table.head[at]).line, width, _places(columns), events, columns[0].place + 1
    )
    periods = [i for i, key in enumerate(keys) if re.fullmatch(r"[\d.,e-]+ ?s", key)]
    if np.isnan(numbers).all() or (last and periods != [column.place for column in columns]):
        raise Unreadable("its samples do not stand under their channels' names. Export it again.")
    markers = [
        Marker(float(t.replace(",", ".")), 0.0, next(filter(None, labels), ""))
        for *labels, t in zip(*texts, strict=True)
        if "time (s)" in keys and is_number(t)
    ]
    return Contents(_blocks(table, columns, numbers, lines, settings), {"events": markers})


def _tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).split())


def _name_and_unit(cell: str, unit: str) -> tuple[str, str]:
    text = _tidy(cell)
    found = re.search(rf" ?{unit}$", text)
    return (text[: found.start()], found[1]) if found else (text, "")


def _channel(name: str, unit: str) -> Channel:
    """The part before a colon names the sensor, whatever it measures."""
    return Channel(name, unit, "emg" if re.search(r"(?i)\bEMG\b(?!.*:)", name) else "other")


def _places(columns: list[_Column]) -> list[int]:
    return sorted({place for c in columns for place in (c.place, c.time_place) if place is not None})


def _blocks(
    table: Table, columns: list[_Column], numbers: Array, lines: Array, settings: FileSettings
) -> list[Block]:
    """The channels by rate and start. The slower ones end early."""
    read = dict(zip(_places(columns), numbers.T, strict=True))
    groups: dict[tuple[float, float], list[tuple[Channel, Array, Array]]] = {}
    for channel, place, time_place, rate_hz in columns:
        filled = np.flatnonzero(~np.isnan(read[place if time_place is None else time_place]))
        count, rate_hz = filled[-1] + 1 if len(filled) else 0, rate_hz or settings.rate_hz or 0
        if not rate_hz and count < 2:
            raise Unreadable(
                f"the sampling rate of {quoted(channel.name)} is not given. Give it with --rate."
            )
        if time_place is None:
            stamps = np.arange(count) / rate_hz
        else:
            stamps = complete_times(table, read[time_place][:count], lines)
        key = (rate_hz or round(1 / period_of(stamps), 3), stamps[0] if count else np.inf)
        groups.setdefault(key, []).append((channel, read[place], stamps))
    blocks = []
    for (rate_hz, _), group in groups.items():
        check_size(rate_hz=rate_hz)
        channels, values, times = zip(*group, strict=True)
        stamps = max(times, key=len)  # one sensor may stop a little before another
        samples = np.column_stack(values)[: len(stamps)]
        blocks.append(Block.of(channels, rate_hz, samples, steady_times(stamps, rate_hz)))
    return blocks
