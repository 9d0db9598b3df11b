"""Plain CSV and TSV: a header, then one row a sample, with optional time and label columns."""

import re
from itertools import compress

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.text import quoted
from rtbci.stream.channels import microvolts_per
from rtbci_drivers.files.contents import Block, Channel, Contents, Unreadable, check_size
from rtbci_drivers.files.labels import column_markers, label_key
from rtbci_drivers.files.settings import FileSettings
from rtbci_drivers.files.table import Row, Table, is_missing, is_number
from rtbci_drivers.files.timeline import period_of, steady_times

_SECONDS_PER = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_TIME = re.compile(r"(?i)t|times?|time[ _]?stamps?|seconds|zeit")
_COUNTER = re.compile(r"(?i)|#|n|index|sample|sample[ _]?(index|number)|counter|unnamed: 0")
_LABEL = re.compile(r"(?i)labels?|class|trial[ _]?type|annotations?|condition|cue")
_MARKER = re.compile(r"(?i)markers?|events?")
_LEAST_LIKELY_HZ = 20  # below this, times with no unit are more likely to be milliseconds or a count


def read_plain_table(table: Table, settings: FileSettings) -> Contents:
    header, units, numeric = _layout(table)
    titles = table.above(header.line)
    stated = re.search(r"(?i)\bunits?\W+(\w+)", titles)
    channels = [_channel(cell, unit, stated[1] if stated else "") for cell, unit in _paired(header, units)]
    names = [channel.name for channel in channels]
    timed = next((i for i in numeric if _TIME.fullmatch(names[i])), None)
    labelled = [
        i
        for i, name in enumerate(names)
        if _LABEL.fullmatch(name)
        or (
            i not in numeric
            and (_MARKER.fullmatch(name) or label_key(name) == label_key(settings.labels or "\0"))
        )
    ]
    signals = [i for i in numeric if i not in labelled and not _TIME.fullmatch(names[i])]
    signals = [i for i in signals if not _COUNTER.fullmatch(names[i])]
    if not signals:
        raise table.fault(header.line, "no column holds a signal. Give a table with one row for each sample.")
    # An empty marker cell at a row's end may be left off; a signal's may not.
    needed = max((i + 1 for i in signals if not _MARKER.fullmatch(names[i])), default=0)
    wanted = signals if timed is None else [*signals, timed]
    numbers, texts, lines = table.columns((units or header).line, len(names), wanted, labelled, needed)
    if (
        timed is not None and not (filled := np.asarray(~np.isnan(numbers).all(axis=1))).all()
    ):  # rows of dashes
        numbers, lines, texts = numbers[filled], lines[filled], [list(compress(t, filled)) for t in texts]
    rate_hz = settings.rate_hz or rate_in(titles)
    if timed is not None and len(lines) > 1:
        stamps = complete_times(table, numbers[:, -1], lines)
        rate_hz, times = _clock(stamps, _SECONDS_PER.get(channels[timed].unit.lower()), rate_hz)
    elif rate_hz:
        times = np.arange(len(lines)) / rate_hz
    else:
        raise Unreadable("it gives no sampling rate, and has no time column in seconds. Give it with --rate.")
    block = Block.of([channels[i] for i in signals], rate_hz, numbers[:, : len(signals)], times)
    labels = {names[i]: column_markers(text, times, rate_hz) for i, text in zip(labelled, texts, strict=True)}
    return Contents([block], labels)


def rate_in(titles: str) -> float | None:
    """The rate that a title row such as `Sample Rate = 250 Hz` gives."""
    found = re.search(
        r"(?i)\b(?:sampl(?:e|ing)[\s_]?(?:rate|frequency)|fs|sfreq|srate)"
        r"(?:\W+Hz)?[^\w\n]+(\d+(?:[.,]\d+)?(?:e[-+]?\d{1,3})?) *(k?)",
        titles,
    )
    if not found or re.fullmatch(r"\d{1,2},\d{3}", found[1]):
        return None
    return float(found[1].replace(",", ".")) * (1000 if found[2] else 1)


def complete_times(table: Table, stamps: Array, lines: Array) -> Array:
    if len(missing := np.flatnonzero(~np.isfinite(stamps))):
        raise table.fault(lines[missing[0]], "the time is missing. Fill it in, or remove the line.")
    return stamps


def _layout(table: Table) -> tuple[Row, Row | None, list[int]]:
    """The header, the row of units below it if there is one, and the columns that hold numbers."""
    later = table.head[len(table.head) // 2 :]
    width = max(len(row.cells) for row in table.head)
    cells = [
        [row.cells[i] for row in later if i < len(row.cells) and not is_missing(row.cells[i])]
        for i in range(width)
    ]
    numeric = [i for i in range(width) if sum(map(is_number, cells[i])) > len(cells[i]) / 2]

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
    above = [row for row in above if not share(row)[0]] or above
    if not above:
        raise table.fault(
            table.head[first].line,
            "no header names the columns. Add one, or for a BrainFlow file give --board.",
        )
    has_units = len(above) > 1 and any(microvolts_per(cell.strip("()[] ")) for cell in above[-1].cells)
    header, units = (above[-2], above[-1]) if has_units else (above[-1], None)
    # A column that is empty at first is a signal that starts late, if it has a unit.
    for i, cell in enumerate(header.cells):
        if not cells[i] and _channel(cell, "", "").unit:
            numeric.append(i)
    return header, units, sorted(i for i in numeric if i < len(header.cells))


def _paired(header: Row, units: Row | None) -> list[tuple[str, str]]:
    given = [cell.strip("()[] ") for cell in units.cells] if units else []
    return list(zip(header.cells, given + [""] * len(header.cells), strict=False))


def _channel(cell: str, unit: str, usual_unit: str) -> Channel:
    """Split `C3 (uV)`, `C3 [uV]` or `C3_uV` into name and unit."""
    name = cell.strip().lstrip("#% ") or cell.strip()
    if found := re.fullmatch(r"(.*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]|(.+?)[_ /]([^_ /]+)", name):
        stem, tail = found[1] or found[3] or "", found[2] or found[4] or ""
        is_unit = microvolts_per(tail) or (_TIME.fullmatch(stem) and tail.lower() in _SECONDS_PER)
        if is_unit or (found[2] and re.fullmatch(r"(?i)g|n|nm|deg|°|%|.*/.*|a\.?u\.?|counts?", tail)):
            return Channel(stem, tail)
    return Channel(name, unit or (usual_unit if microvolts_per(usual_unit) else ""))


def _clock(stamps: Array, seconds_per: float | None, rate_hz: float | None) -> tuple[float, Array]:
    """The rate and the times, from a time column whose unit may not be given."""
    period = period_of(stamps)
    if rate_hz:
        units = [seconds_per] if seconds_per else [1.0, 1e-3, 1e-6, 1e-9, 1 / rate_hz]
        seconds_per = next((unit for unit in units if abs(period * unit * rate_hz - 1) < 0.1), None)
        if not seconds_per:
            raise Unreadable(
                f"its times are {period:.4g} apart, which does not fit {rate_hz:g} Hz. "
                "Correct the rate, or remove the time column."
            )
    elif period <= 0 or (not seconds_per and period > 1 / _LEAST_LIKELY_HZ):
        raise Unreadable(
            f"its times are {period:.4g} apart, in no stated unit. "
            f"Give the sampling rate with --rate, or name the column {quoted('time (ms)')}."
        )
    else:
        measured = 1 / (period * (seconds_per or 1))
        rate_hz = float(round(measured)) if abs(round(measured) / measured - 1) < 2e-4 else round(measured, 3)
    check_size(rate_hz=rate_hz)
    return rate_hz, steady_times((stamps - stamps[0]) * (seconds_per or 1), rate_hz)
