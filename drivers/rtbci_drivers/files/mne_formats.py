"""GDF, BrainVision, EEGLAB and FIF, through MNE, read from disk as samples are asked for."""

import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from rtbci_drivers.files.brainvision import beside, read_brainvision
from rtbci_drivers.files.channel_types import with_cap
from rtbci_drivers.files.contents import Channel, Contents, Unreadable, check_size
from rtbci_drivers.files.mne_contents import channels_of, contents_of, open_raw

_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def read_with_mne(path: Path) -> Contents:
    if header := _HEADERS.get(path.suffix.lower()):
        path = beside(path, path.stem + header) or path.with_suffix(header)
    suffix = path.suffix.lower()
    if suffix in (".vhdr", ".ahdr"):
        return read_brainvision(path)
    if suffix == ".set":
        return _eeglab(path)
    if suffix == ".gdf":
        return _gdf(path)
    raw = open_raw(path)
    return contents_of(raw, channels_of(raw))


def _untyped(raw: mne.io.BaseRaw) -> tuple[Channel, ...]:
    """MNE calls a channel EEG when the file does not say."""
    placed = [channel["ch_name"] for channel in raw.info["chs"] if np.nan_to_num(channel["loc"][:3]).any()]
    return with_cap([replace(c, type="") if c.type == "eeg" else c for c in channels_of(raw)], placed)


def _gdf(path: Path) -> Contents:
    _check_gdf(path)
    raw = open_raw(path)
    scales = np.asarray(raw._raw_extras[0]["units"])  # MNE takes a unit that it does not know for volts
    return contents_of(
        raw,
        [c if scale != 1 else replace(c, unit="") for c, scale in zip(_untyped(raw), scales, strict=True)],
    )


def _check_gdf(path: Path) -> None:
    """MNE trusts the header's sizes, and a garbled one has it work for minutes."""
    with path.open("rb") as file:
        header = file.read(256)
    if not re.match(rb"GDF \d\.\d", header) or len(header) < 256:
        raise Unreadable("it does not begin as GDF files do. It is damaged: use another copy.")
    check_size(n_channels=int.from_bytes(header[252 : 256 if header[4:5] == b"1" else 254], "little"))
    if int.from_bytes(header[236:244], "little", signed=True) > path.stat().st_size:
        raise Unreadable("it is shorter than its header says. It is damaged: use another copy.")


def _eeglab(path: Path) -> Contents:
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise Unreadable("it is in MATLAB's format 7.3. In EEGLAB, save it in format 6 or 7.")
    try:
        raw = open_raw(path)
    except TypeError as error:
        if "trials" not in str(error):
            raise
        raise Unreadable("it is cut into epochs. Save the continuous data set from EEGLAB.") from error
    # Numbers come as 1.0, and "boundary" marks where data were cut out.
    labels = {label: re.sub(r"^(-?\d+)\.0$", r"\1", label) for label in raw.annotations.description}
    labels |= {label: "EDGE boundary" for label in labels if label in ("boundary", "-99", "-99.0")}
    raw.annotations.rename(labels, verbose="error")
    return contents_of(raw, _untyped(raw))
