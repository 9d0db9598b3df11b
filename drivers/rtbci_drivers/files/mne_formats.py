"""GDF, BrainVision, EEGLAB and FIF, through MNE, read from disk as samples are asked for."""

import logging
import re
import shutil
import tempfile
import warnings
from dataclasses import replace
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import Any

import mne
import numpy as np

from rtbci.common.text import printable, read_text
from rtbci.stream.channels import microvolts_per, position
from rtbci_drivers.files.contents import Channel, Contents, Unreadable, check_size
from rtbci_drivers.files.mne_raw import channels_of, contents_of

_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_SIGNS_OF_DAMAGE = re.compile(r"outside (the )?data range|Invalid tag|does not match the file size|not found")
_log = logging.getLogger(__name__)


def read_with_mne(path: Path) -> Contents:
    if header := _HEADERS.get(path.suffix.lower()):
        path = _beside(path, path.stem + header) or path.with_suffix(header)
    suffix = path.suffix.lower()
    if suffix in (".vhdr", ".ahdr"):
        return _brainvision(path)
    if suffix == ".set":
        return _eeglab(path)
    if suffix == ".gdf":
        return _gdf(path)
    raw = _open(path)
    return contents_of(raw, channels_of(raw))


def _open(path: Path, **options: Any) -> mne.io.BaseRaw:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        logger = logging.getLogger("mne")
        was_disabled, logger.disabled = logger.disabled, True  # it writes to standard output
        try:
            raw = mne.io.read_raw(path, preload=False, verbose="warning", **options)
        finally:
            logger.disabled = was_disabled
    for warning in caught:
        # A GDF file's last marker often lies just past its end, and a cut one fails to open.
        if _SIGNS_OF_DAMAGE.search(str(warning.message)) and path.suffix.lower() != ".gdf":
            _log.warning("%s may be cut short: %s", path, printable(str(warning.message)))
    return raw


def _untyped(raw: mne.io.BaseRaw) -> list[Channel]:
    """MNE calls a channel EEG when the file does not say."""
    return [replace(c, type="") if c.type == "eeg" else c for c in channels_of(raw)]


def _gdf(path: Path) -> Contents:
    _check_gdf(path)
    raw = _open(path)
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
        raw = _open(path)
    except TypeError as error:
        if "trials" not in str(error):
            raise
        raise Unreadable("it is cut into epochs. Save the continuous data set from EEGLAB.") from error
    # Numbers come as 1.0, and "boundary" marks where data were cut out.
    labels = {label: re.sub(r"^(-?\d+)\.0$", r"\1", label) for label in raw.annotations.description}
    labels |= {label: "EDGE boundary" for label in labels if label in ("boundary", "-99", "-99.0")}
    raw.annotations.rename(labels, verbose="error")
    return contents_of(raw, _untyped(raw))


def _brainvision(path: Path) -> Contents:
    content = path.read_bytes()[:10_000_000]
    header = content.decode("utf-8" if re.search(rb"(?i)Codepage=UTF-8", content) else "cp1252", "replace")
    data = _companion(path, header, "DataFile", (".eeg", ".dat", ".seg"))
    markers = _companion(path, header, "MarkerFile", (".vmrk", ".amrk"))
    if markers is None and re.search(r"(?im)^MarkerFile=\S", header):
        _log.warning(
            "%s: its marker file is missing, so it has no labels. Put the .vmrk file beside it.", path
        )
    elif markers and not markers.read_bytes().endswith(b"\n"):
        _log.warning("%s ends in mid-line, so it may be cut short. Check that no marker is missing.", markers)
    with tempfile.TemporaryDirectory() as folder:
        overrides = {"marker_fname": markers is not None and _in_lower_case(markers, folder)}
        overrides |= {"data_fname": data.resolve()} if data else {}
        raw = _open(_in_lower_case(path, folder), overrides=overrides)
    _check_brainvision(path, header, raw)
    units = dict(re.findall(r"(?im)^Ch(\d+)=[^,\n]*,[^,\n]*,[^,\n]*,([^,\r\n]+)", header))
    channels = _untyped(raw)
    has_eeg = any(not channel.type for channel in channels)
    for i, (channel, described) in enumerate(zip(channels, raw.info["chs"], strict=True)):
        # MNE calls a channel misc for want of a place on the head, and leaves units that it does not know.
        type_ = channel.type if has_eeg and not position(channel.name) else ""
        unit = units.get(str(i + 1), "uV")
        channels[i] = Channel(
            channel.name, "V" if described["range"] != 1 and microvolts_per(unit) else unit, type_
        )
    return contents_of(raw, channels, _segment_onsets(markers) if markers else {})


def _companion(path: Path, header: str, field: str, suffixes: tuple[str, ...]) -> Path | None:
    """The file that a header's field names; or, as after a renaming, the header's namesake."""
    found = re.search(rf"(?im)^{field}=([^\r\n]+)", header)
    stated = found[1].strip().replace("$b", path.stem) if found else ""
    named = (
        path.parent / stated
        if (path.parent / stated).is_file()
        else _beside(path, PureWindowsPath(stated).name)
    )
    namesake = next(filter(None, (_beside(path, path.stem + suffix) for suffix in suffixes)), None)
    if named and namesake and named.stem != namesake.stem:
        raise Unreadable(
            f"it names {printable(named.name)}, but {printable(namesake.name)} lies beside it too. "
            f"Correct its line {field}=, or move one of the two away."
        )
    return named or namesake


def _beside(path: Path, name: str) -> Path | None:
    """The file of this name in the same folder, in whatever case."""
    like = [
        other for other in path.parent.iterdir() if other.name.lower() == name.lower() and other.is_file()
    ]
    return min(like, key=lambda other: other.name != name, default=None)


def _in_lower_case(path: Path, folder: str) -> Path:
    """The file, or a copy of it in `folder`, with the only kind of ending that MNE takes."""
    if path.suffix.islower():
        return path.resolve()
    return Path(shutil.copy(path, Path(folder, path.name.lower())))


def _check_brainvision(path: Path, header: str, raw: mne.io.BaseRaw) -> None:
    """MNE takes the length from the data file's size, which garbles a cut file stored channel by channel."""
    points = re.search(r"(?im)^DataPoints=(\d+)", header)
    width = 2 if re.search(r"(?im)^BinaryFormat=U?INT_16", header) else 4
    row_bytes = width * (len(raw.ch_names) + (path.suffix.lower() == ".ahdr"))
    ragged = (
        re.search(r"(?im)^DataFormat=BINARY", header) and Path(raw.filenames[0]).stat().st_size % row_bytes
    )
    if ragged or (points and int(points[1]) != raw.n_times):
        if re.search(r"(?im)^DataOrientation=VECTORIZED", header):
            raise Unreadable("its data file does not have the size that it should. Use another copy.")
        _log.warning("%s: the data file is cut short. It is read up to its last whole sample.", path)


def _segment_onsets(markers: Path) -> dict[int, float]:
    """When each stretch of a paused BrainVision recording began, by its first sample. MNE drops this."""
    found = re.findall(r"=New Segment,[^,]*,(\d+),\d*,\d*,([12]\d{19})", read_text(markers))
    dates = {int(sample) - 1: datetime.strptime(date, "%Y%m%d%H%M%S%f") for sample, date in found}
    return {sample: (date - dates[0]).total_seconds() for sample, date in dates.items()} if 0 in dates else {}
