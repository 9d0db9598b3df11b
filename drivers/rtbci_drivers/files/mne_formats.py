"""GDF, BrainVision and FIF, through MNE, read from disk as samples are asked for."""

import logging
import re
import warnings
from datetime import datetime
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from rtbci.common.arrays import Array
from rtbci.common.text import printable, read_text
from rtbci.stream.signals import Marker
from rtbci_drivers.files.contents import Block, Channel, Contents, Unreadable, Values, check_size
from rtbci_drivers.files.timeline import counted_times

_JOINS = ("New Segment/", "EDGE boundary", "BAD boundary")
_SIGNS_OF_DAMAGE = re.compile(r"outside (the )?data range|Invalid tag|does not match the file size|not found")
_log = logging.getLogger(__name__)


def read_with_mne(path: Path) -> Contents:
    if path.suffix.lower() in (".eeg", ".vmrk"):
        path = path.with_suffix(".vhdr")
    if path.suffix.lower() == ".gdf":
        _check_gdf(path)
    raw = _open(path)
    rate_hz, n_samples = float(raw.info["sfreq"]), int(raw.n_times)
    check_size(len(raw.ch_names), rate_hz, n_markers=len(raw.annotations))
    check_size(length_s=n_samples / rate_hz)

    def values(start: int, stop: int) -> Array:
        return raw.get_data(start=start, stop=stop, verbose="error").T

    if n_samples:
        values(n_samples - 1, n_samples)  # a file that was cut short fails now, and not in mid-use
    events = [
        ((a["onset"] - raw.first_time) * rate_hz, a["duration"], str(a["description"]))
        for a in raw.annotations
    ]
    joins = sorted({round(at) for at, _, label in events if label in _JOINS and 0 < round(at) < n_samples})
    times = _times(rate_hz, joins, _segment_onsets(path))
    markers = [
        Marker(
            float(times(sample := max(round(at), 0), sample + 1)[0] + (at - sample) / rate_hz),
            float(duration) * bool(duration > 1.5 / rate_hz),  # these formats give an instant one sample
            label.removeprefix("Comment/"),
        )
        for at, duration, label in events
        if label not in _JOINS
    ]
    block = Block(_channels(raw, path), rate_hz, n_samples, values, times, "eeg")
    return Contents([block], {"annotations": markers})


def _open(path: Path) -> mne.io.BaseRaw:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        logger = logging.getLogger("mne")
        was_disabled, logger.disabled = logger.disabled, True  # it writes to standard output
        try:
            raw = mne.io.read_raw(path, preload=False, verbose="warning")
        finally:
            logger.disabled = was_disabled
    for warning in caught:
        # A GDF file's last marker often lies just past its end, and a cut one fails to open.
        if _SIGNS_OF_DAMAGE.search(str(warning.message)) and path.suffix.lower() != ".gdf":
            _log.warning("%s may be cut short: %s", path, printable(str(warning.message)))
    if path.suffix.lower() == ".vhdr":
        _check_brainvision(path, raw)
    return raw


def _check_gdf(path: Path) -> None:
    """MNE trusts the header's sizes, and a garbled one has it work for minutes."""
    with path.open("rb") as file:
        header = file.read(256)
    if not re.match(rb"GDF \d\.\d", header) or len(header) < 256:
        raise Unreadable("it does not begin as GDF files do. It is damaged: use another copy.")
    check_size(n_channels=int.from_bytes(header[252 : 256 if header[4:5] == b"1" else 254], "little"))
    if int.from_bytes(header[236:244], "little", signed=True) > path.stat().st_size:
        raise Unreadable("it is shorter than its header says. It is damaged: use another copy.")


def _check_brainvision(path: Path, raw: mne.io.BaseRaw) -> None:
    """MNE takes the length from the data file's size, which garbles a cut file stored channel by channel."""
    header, markers = path.read_bytes().decode("latin-1"), path.with_suffix(".vmrk")
    if markers.is_file() and not markers.read_bytes().endswith(b"\n"):
        _log.warning("%s ends in mid-line, so it may be cut short. Check that no marker is missing.", markers)
    points = re.search(r"(?im)^DataPoints=(\d+)", header)
    width = 2 if re.search(r"(?im)^BinaryFormat=U?INT_16", header) else 4
    ragged = re.search(r"(?im)^DataFormat=BINARY", header) and Path(raw.filenames[0]).stat().st_size % (
        width * len(raw.ch_names)
    )
    if ragged or (points and int(points[1]) != raw.n_times):
        if re.search(r"(?im)^DataOrientation=VECTORIZED", header):
            raise Unreadable("its data file does not have the size that it should. Use another copy.")
        _log.warning("%s: the data file is cut short. It is read up to its last whole sample.", path)


def _segment_onsets(path: Path) -> dict[int, float]:
    """When each stretch of a paused BrainVision recording began, by its first sample. MNE drops this."""
    if path.suffix.lower() != ".vhdr" or not path.with_suffix(".vmrk").is_file():
        return {}
    found = re.findall(r"=New Segment,[^,]*,(\d+),\d*,\d*,([12]\d{19})", read_text(path.with_suffix(".vmrk")))
    dates = {int(sample) - 1: datetime.strptime(date, "%Y%m%d%H%M%S%f") for sample, date in found}
    return {sample: (date - dates[0]).total_seconds() for sample, date in dates.items()} if 0 in dates else {}


def _times(rate_hz: float, joins: list[int], stated: dict[int, float]) -> Values:
    """A join is a break: as long as the file states, or else of one sample."""
    starts, onsets = [0], [0.0]
    for join in joins:
        onsets.append(max(onsets[-1] + (join - starts[-1] + 1) / rate_hz, stated.get(join, 0)))
        starts.append(join)
    return counted_times(rate_hz, starts, onsets)


def _channels(raw: mne.io.BaseRaw, path: Path) -> tuple[Channel, ...]:
    channels = []
    for channel, type_ in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        in_volts = channel["unit"] == FIFF.FIFF_UNIT_V
        guessed = type_ == "eeg" and ".fif" not in path.name.lower()  # only FIF stores the types
        channels.append(Channel(channel["ch_name"], "V" if in_volts else "", "" if guessed else type_))
    if path.suffix.lower() == ".gdf":  # MNE takes a unit that it does not know for volts
        scales = np.asarray(raw._raw_extras[0]["units"])
        return tuple(
            c if scale != 1 else Channel(c.name, "", c.type)
            for c, scale in zip(channels, scales, strict=True)
        )
    return tuple(channels)
