"""The text files of OpenBCI's GUI, and those of BrainFlow, on which the GUI is built."""

import re
from itertools import dropwhile

import numpy as np

from rtbci.common.arrays import Array
from rtbci_drivers.brainflow import library
from rtbci_drivers.files.contents import Block, Channel, Contents, Unreadable, check_size
from rtbci_drivers.files.csv_table import rate_in
from rtbci_drivers.files.labels import column_markers
from rtbci_drivers.files.settings import FileSettings
from rtbci_drivers.files.table import Row, Table, is_number
from rtbci_drivers.files.table_times import complete_times, times_by_counter
from rtbci_drivers.files.timestamps import counter_ticks, period_of, steady_times

# The boards whose data the GUI saves as BrainFlow-RAW_*.csv. Their widths and rates tell them apart.
_GUI_BOARDS = (
    "cyton",
    "cyton_daisy",
    "ganglion",
    "synthetic",
    "cyton_wifi",
    "cyton_daisy_wifi",
    "ganglion_wifi",
)


def read_gui(table: Table, settings: FileSettings) -> Contents | None:
    """None if the GUI did not write the table. It writes microvolts."""
    if "%openbci" not in table.text[:2000].lower():
        return None
    header = table.header(lambda cells: cells[0] == "sample index")
    # Some versions have zeros in place of the names.
    first = header or table.header(lambda cells: _holds_numbers(cells) and bool("".join(cells).strip("0.,")))
    if not first:
        raise Unreadable("it holds no samples. Use another copy.")
    titles = table.above(first.line)
    rate_hz = settings.rate_hz or rate_in(titles)
    if not rate_hz:
        raise Unreadable("it does not give its sampling rate. Give it with --rate.")
    names = [" ".join(cell.split()) for cell in header.cells] if header else _unstated_names(first, titles)
    keys = [name.lower() for name in names]
    if "timestamp" in keys[:-1] and keys[after := keys.index("timestamp") + 1] == "other":
        names[after], keys[after] = "Marker Channel", "marker channel"  # as later versions call it
    noted = [i for i, key in enumerate(keys) if re.fullmatch("annotations?|labels?", key)]
    used = [
        i for i, key in enumerate(keys) if i not in noted and not re.match("not used|other|.*formatted", key)
    ]
    numbers, texts, lines = table.columns(first.line - (not header), len(names), used, noted, used[-1] + 1)
    columns = {keys[i]: numbers[:, n] for n, i in enumerate(used)}
    stamps = complete_times(table, columns["timestamp"], lines) if "timestamp" in columns else None
    if stamps is not None and len(stamps) and np.median(stamps) > 1e11:  # some versions count milliseconds
        stamps = stamps / 1000
    kept = [n for n, i in enumerate(used) if keys[i] not in ("sample index", "timestamp")]
    channels = [
        Channel(name, "uV", "eeg", certain=True)
        if name.lower().startswith("exg")
        else Channel(name, type="other")
        for name in (names[used[n]] for n in kept)
    ]
    times = _arrival_times(table, stamps, columns["sample index"], rate_hz)
    labels = {names[i]: column_markers(text, times, rate_hz) for i, text in zip(noted, texts, strict=True)}
    return Contents([Block.of(channels, rate_hz, numbers[:, kept], times)], labels)


def _holds_numbers(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) > len(cells) / 2


def _unstated_names(first: Row, titles: str) -> list[str]:
    """The counter, the channels and more inputs come first.

    Up to version 4 the time of day and a time stamp follow. Later it is a time stamp, perhaps a marker, and
    the time of day.
    """
    clock = next((i for i, cell in enumerate(first.cells) if ":" in cell), len(first.cells))
    is_stamp = [bool(re.match(r"\d{10}|\d[.,]\d+E\+?0?(9|12)$", cell.strip(), re.I)) for cell in first.cells]
    stamp = next((i for i in (clock - 1, clock - 2) if i > 1 and is_stamp[i]), clock)
    stated = re.search(r"(?i)number of channels\s*=\s*(\d+)", titles)
    count = min(int(stated[1]), stamp - 1) if stated else stamp - 4
    inputs = [f"EXG Channel {i}" for i in range(count)] + [f"Aux {i}" for i in range(stamp - count - 1)]
    ending = [*["Timestamp", "Marker Channel"][: clock - stamp], "Timestamp (Formatted)", "Timestamp"]
    return ["Sample Index", *inputs, *ending][: len(first.cells)]


def read_brainflow(table: Table, settings: FileSettings) -> Contents | None:
    """None if BrainFlow did not write the table. It has no header: the board's description stands for one."""
    first = table.header(lambda cells: len(cells) > len(table.head[-1].cells) / 2)  # below any titles
    if not (settings.board or table.path.name.startswith("BrainFlow-RAW")):
        return None
    if not first or not _holds_numbers(first.cells):
        return None
    describe = library.load().BoardShim.get_board_descr
    boards = [library.find_board(name) for name in ([settings.board] if settings.board else _GUI_BOARDS)]
    layouts = {key: describe(board_id) for key, board_id in boards}
    first, n_index = _without_pandas(table, first, {layout["num_rows"] for layout in layouts.values()})
    width = len(first.cells) - n_index
    if not (fitting := [key for key, layout in layouts.items() if layout["num_rows"] == width]):
        writes = f"{boards[0][0]} writes {layouts[boards[0][0]]['num_rows']}"
        raise table.fault(first.line, f"it has {width} cells, and {writes}. Check --board.")
    numbers, _, lines = table.columns(first.line - 1, end := n_index + width, range(n_index, end), needed=end)
    stamps = complete_times(table, numbers[:, layouts[fitting[0]]["timestamp_channel"]], lines)
    period = period_of(stamps) if len(stamps) > 1 else 0
    key = min(fitting, key=lambda key: abs(period * layouts[key]["sampling_rate"] - 1))
    layout = layouts[key]
    rate_hz = settings.rate_hz or layout["sampling_rate"]
    if not settings.rate_hz and len(stamps) > rate_hz and abs(period * rate_hz - 1) > 0.2:
        raise Unreadable(
            f"its time stamps do not fit the board's usual {rate_hz} Hz. Give its rate with --rate."
        )
    unit, eeg = (
        "V" if key.startswith("ant_neuro") else "uV",
        layout.get("eeg_channels", []),
    )  # ANT's are volts
    names = (
        layout["eeg_names"].split(",") if "eeg_names" in layout else [f"EEG {i + 1}" for i in range(len(eeg))]
    )
    if not settings.board:  # as in the GUI's own file
        names = [f"EXG Channel {i}" for i in range(len(eeg))]
    channels = {row: Channel(name, unit, "eeg", certain=True) for row, name in zip(eeg, names, strict=False)}
    for type_ in ("emg", "accel", "gyro", "analog"):
        rows = [row for row in layout.get(f"{type_}_channels", []) if row not in channels]
        for n, row in enumerate(rows, 1):
            channels[row] = Channel(f"{type_.upper()} {n}", unit if type_ == "emg" else "", type_)
    channels[layout["marker_channel"]] = Channel("Marker", type="trigger")
    times = _arrival_times(table, stamps, numbers[:, layout["package_num_channel"]], rate_hz)
    return Contents(
        [Block.of(list(channels.values()), rate_hz, numbers[:, list(channels)], times)], is_brainflow=True
    )


def _without_pandas(table: Table, first: Row, widths: set[int]) -> tuple[Row, int]:
    """pandas numbers the columns in a header, and the rows in an index.

    Returns the first row of samples, and how many cells come before a sample's first.
    """
    rows = [row for row in table.head if row.line >= first.line]
    numbered = list(dropwhile(lambda cell: not is_number(cell), map(str.strip, first.cells)))
    if len(rows) > 1 and numbered == [str(i) for i in range(len(numbered))]:
        return rows[1], len(first.cells) - len(numbered)
    has_index = [row.cells[0].strip() for row in rows] == [str(i) for i in range(len(rows))]
    return first, int(has_index and len(first.cells) not in widths and len(first.cells) - 1 in widths)


def _arrival_times(table: Table, stamps: Array | None, counter: Array, rate_hz: float) -> Array:
    """Times from the computer's stamps and, if it counts, the board's packet counter."""
    check_size(rate_hz=rate_hz)
    if stamps is None or not stamps.any():
        return times_by_counter(table.path, counter, rate_hz)
    return steady_times(stamps, rate_hz, counter_ticks(counter))
