"""What a BrainFlow board's rows hold."""

from collections.abc import Collection
from dataclasses import dataclass

from rtbci.common.errors import UserError
from rtbci.stream.signals import KIND_NAMES, Kind
from rtbci_drivers.amplifiers.layout import Column, Layout
from rtbci_drivers.brainflow.library import find_board, load
from rtbci_drivers.brainflow.settings import BoardSettings

# These pass on the data of another board, which `master_board` names.
_RELAYS = ("playback_file", "streaming")
# By how much the package number rises from sample to sample. Other boards' numbers are not relied on.
_COUNTER_STEPS = {"synthetic": 1, "cyton": 1, "cyton_daisy": 2, "freeeeg32": 1, "freeeeg128": 1}
_SYNTHETIC_MUSCLES = ("flexor", "extensor")


@dataclass(frozen=True)
class Description:
    board_id: int
    master_id: int | None
    layout: Layout
    time_row: int
    counter_row: int
    counter_step: int | None


def describe(board: str, settings: BoardSettings, kinds: Collection[Kind] | None) -> Description:
    """Needs no connection. BrainFlow's own electrode names are used only for its synthetic board:
    on a real one, only the person who put the electrodes on knows where they are.
    """
    name, (short, board_id), master_id = f"brainflow:{board}", find_board(board), None
    ant = short.startswith("ant_neuro")  # its driver passes on volts
    if short in _RELAYS:
        if settings.master_board is None:
            raise UserError(f"{name} needs master_board in [brainflow]: the board that made the data.")
        short, master_id = find_board(settings.master_board)
    shim = load()
    try:
        listed = shim.BoardShim.get_board_descr(board_id if master_id is None else master_id)
        rate_hz, time_row = settings.rate_hz or listed["sampling_rate"], listed["timestamp_channel"]
    except (shim.BrainFlowError, KeyError) as error:
        raise UserError(f"BrainFlow describes no signals for {short}. Choose another board.") from error

    rows = sorted({row for kind in ("eeg", "emg", "exg") for row in listed.get(f"{kind}_channels", ())})
    if not rows:
        raise UserError(f"BrainFlow lists no EEG or sEMG for {short}. Choose another board.")
    maps: dict[Kind, dict[str, int]] = {"eeg": settings.eeg, "emg": settings.emg}
    if short == "synthetic" and not (settings.eeg or settings.emg):
        maps["eeg"] = dict(zip(listed["eeg_names"].split(","), rows[:-2], strict=False))
        maps["emg"] = dict(zip(_SYNTHETIC_MUSCLES, rows[-2:], strict=True))
    cure = (
        f"Say which electrode is on which row ({rows[0]} to {rows[-1]}) in the set-up: "
        f"C3 = {rows[0]} under [brainflow.eeg], flexor = {rows[-1]} under [brainflow.emg]."
    )
    scale = settings.scale or (1e6 if ant else 1.0)
    columns = [
        Column(row, label, kind, scale) for kind, named in maps.items() for label, row in named.items()
    ]
    for i, column in enumerate(columns):
        if column.place not in rows:
            raise UserError(f"{name} has no {KIND_NAMES[column.kind]} on row {column.place}. {cure}")
        if other := next((c for c in columns[:i] if c.place == column.place), None):
            raise UserError(f"{other.name!r} and {column.name!r} are both on row {column.place}. {cure}")
    return Description(
        board_id,
        master_id,
        Layout(name, rate_hz, columns, kinds, cure),
        time_row,
        listed.get("package_num_channel", 0),
        1 if short.startswith("ant_neuro") else _COUNTER_STEPS.get(short),
    )
