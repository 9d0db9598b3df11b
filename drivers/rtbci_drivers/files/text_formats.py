"""Recordings as text: telling the dialects apart, and those of OpenBCI GUI, BrainFlow and Delsys."""

import re
from pathlib import Path

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.text import quoted
from rtbci_drivers.brainflow import library
from rtbci_drivers.files.contents import Block, Channel, Contents, Unreadable, check_size
from rtbci_drivers.files.plain_table import complete_times, rate_in, read_plain_table
from rtbci_drivers.files.settings import FileSettings
from rtbci_drivers.files.table import Row, Table, is_missing, is_number
from rtbci_drivers.files.timeline import period_of, steady_times

_DELSYS_LABEL = re.compile(
    r"Label:\s*(.+?)\s+Sampling\sfrequency:\s*(\d+[.,]?\d*(?:e[-+]?\d+)?).*?\sUnit:\s*(\S*?)\s*Domain",
    re.IGNORECASE,
)


def read_text_format(path: Path, settings: FileSettings) -> Contents:
    table = Table(path)
    if not table.head:
        raise Unreadable("the file is empty. Use another copy.")
    if "%openbci" in table.text[:2000].lower():
        return _openbci(table, settings)
    if header := table.header(lambda cells: any(map(_is_delsys_time, cells))):
        return _delsys(table, header, settings)
    if settings.board and all(map(is_number, table.head[0].cells)):
        return _brainflow(table, settings.board, settings)
    return read_plain_table(table, settings)


def _openbci(table: Table, settings: FileSettings) -> Contents:
    """The GUI writes microvolts. From version 5 on, it also names its columns."""
    header = table.header(lambda cells: cells[0] == "sample index")
    first = header or table.header(lambda cells: is_number(cells[0]))
    if not first:
        raise Unreadable("it holds no samples. Use another copy.")
    titles = table.above(first.line)
    rate_hz = settings.rate_hz or rate_in(titles)
    if not rate_hz:
        raise Unreadable("it does not give its sampling rate. Give it with --rate.")
    names = [" ".join(cell.split()) for cell in header.cells] if header else _old_openbci_names(first, titles)
    keys = [name.lower() for name in names]
    used = [i for i, key in enumerate(keys) if not re.match("not used|other|.*formatted", key)]
    numbers, _, lines = table.columns(first.line - (not header), len(names), used, needed=used[-1] + 1)
    columns = {keys[i]: numbers[:, n] for n, i in enumerate(used)}
    stamps = complete_times(table, columns["timestamp"], lines) if "timestamp" in columns else None
    if stamps is not None and len(stamps) and stamps[0] > 1e11:  # some versions count milliseconds
        stamps = stamps / 1000
    kept = [n for n, i in enumerate(used) if keys[i] not in ("sample index", "timestamp")]
    channels = [
        Channel(name, "uV", "eeg", certain=True)
        if name.lower().startswith("exg")
        else Channel(name, type="other")
        for name in (names[used[n]] for n in kept)
    ]
    times = _arrival_times(stamps, columns["sample index"], rate_hz)
    return Contents([Block.of(channels, rate_hz, numbers[:, kept], times)])


def _old_openbci_names(first: Row, titles: str) -> list[str]:
    """Up to version 4: the counter, the channels, three more inputs, the time of day, and a time stamp."""
    clock = next((i for i, cell in enumerate(first.cells) if ":" in cell), len(first.cells))
    stated = re.search(r"(?i)number of channels\s*=\s*(\d+)", titles)
    count = min(int(stated[1]), clock - 1) if stated else clock - 4
    inputs = [f"EXG Channel {i}" for i in range(count)] + [f"Aux {i}" for i in range(clock - count - 1)]
    return ["Sample Index", *inputs, "Timestamp (Formatted)", "Timestamp"][: len(first.cells)]


def _brainflow(table: Table, board: str, settings: FileSettings) -> Contents:
    """BrainFlow's files have no header: the board's description says what each column is."""
    key, board_id = library.find_board(board)
    layout = library.load().BoardShim.get_board_descr(board_id)
    width, first = layout["num_rows"], table.head[0]
    if len(first.cells) != width:
        raise table.fault(
            first.line, f"it has {len(first.cells)} cells, and {key} writes {width}. Check --board."
        )
    numbers, _, lines = table.columns(0, width, range(width), needed=width)
    is_ant = key.startswith("ant_neuro")  # its driver passes on volts
    unit, eeg = "V" if is_ant else "uV", layout.get("eeg_channels", [])
    names = (
        layout["eeg_names"].split(",") if "eeg_names" in layout else [f"EEG {i + 1}" for i in range(len(eeg))]
    )
    channels = {row: Channel(name, unit, "eeg") for row, name in zip(eeg, names, strict=False)}
    for type_ in ("emg", "accel", "gyro", "analog"):
        rows = [row for row in layout.get(f"{type_}_channels", []) if row not in channels]
        for n, row in enumerate(rows, 1):
            channels[row] = Channel(f"{type_.upper()} {n}", unit if type_ == "emg" else "", type_)
    channels[layout["marker_channel"]] = Channel("Marker", type="trigger")
    stamps = complete_times(table, numbers[:, layout["timestamp_channel"]], lines)
    rate_hz = settings.rate_hz or layout["sampling_rate"]
    if not settings.rate_hz and len(stamps) > rate_hz and abs(period_of(stamps) * rate_hz - 1) > 0.2:
        raise Unreadable(
            f"its time stamps do not fit the board's usual {rate_hz} Hz. Give its rate with --rate."
        )
    times = _arrival_times(stamps, numbers[:, layout["package_num_channel"]], rate_hz)
    return Contents([Block.of(list(channels.values()), rate_hz, numbers[:, list(channels)], times)])


def _arrival_times(stamps: Array | None, counter: Array, rate_hz: float) -> Array:
    """Times from the computer's stamps and, if it runs evenly, the board's one-byte packet counter."""
    check_size(rate_hz=rate_hz)
    steps, ticks = np.diff(counter) % 256, None
    step = np.median(steps) if len(steps) else 0
    if step in (1, 2) and np.mean(steps == step) > 0.9 and np.nanmax(counter) >= 254:
        ticks = np.r_[0, np.cumsum(np.maximum(np.nan_to_num(steps) // step, 1))]
    if stamps is None:
        return (np.arange(len(counter)) if ticks is None else ticks) / rate_hz
    return steady_times(stamps, rate_hz, ticks)


def _is_delsys_time(cell: str) -> bool:
    return cell.lower().replace(" ", "") == "x[s]"


def _delsys(table: Table, header: Row, settings: FileSettings) -> Contents:
    """Each channel has a time column of its own, and the slower ones end early."""
    described = {
        " ".join(name.lower().split()): (float(rate.replace(",", ".")), unit)
        for name, rate, unit in _DELSYS_LABEL.findall(table.above(header.line))
    }
    cells = [" ".join(cell.split()) for cell in header.cells]
    if not _is_delsys_time(cells[0]):
        raise table.fault(
            header.line, "each X[s] column must come before its channel. Export the file again."
        )
    first = next(table.rows(header.line), header).cells
    used = [
        i
        for i in range(len(cells))
        if i < 2 or i >= len(first) or is_number(first[i]) or is_missing(first[i])
    ]
    numbers, _, lines = table.columns(header.line, len(cells), used, needed=2)
    groups: dict[tuple[float, int, float], list[tuple[Channel, Array, Array]]] = {}
    for i, cell in enumerate(cells[i] for i in used):
        if _is_delsys_time(cell):
            filled = np.flatnonzero(~np.isnan(numbers[:, i]))
            count = filled[-1] + 1 if len(filled) else 0
            stamps = complete_times(table, numbers[:count, i], lines)
            continue
        name, unit = re.fullmatch(r"(.*?)\s*(?:\[([^]]*)\])?", cell, re.DOTALL).groups("")  # type: ignore[union-attr]
        rate_hz, unit = described.get(name.lower(), (settings.rate_hz or 0.0, unit))
        if not rate_hz and count < 2:
            raise Unreadable(f"the sampling rate of {quoted(name)} is not given. Give it with --rate.")
        rate_hz = rate_hz or round(1 / period_of(stamps), 3)
        channel = Channel(name, unit, "emg" if re.search(r"(?i)\bEMG\b(?!.*:)", name) else "other")
        key = (rate_hz, count, stamps[0] if count else 0)
        groups.setdefault(key, []).append((channel, numbers[:count, i], stamps))
    blocks = []
    for (rate_hz, _, _), group in groups.items():
        check_size(rate_hz=rate_hz)
        channels, values, times = zip(*group, strict=True)
        blocks.append(Block.of(channels, rate_hz, np.column_stack(values), steady_times(times[0], rate_hz)))
    return Contents(blocks)
