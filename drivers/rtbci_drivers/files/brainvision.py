"""BrainVision's header, marker and data files. MNE reads the samples and the markers."""

import logging
import re
import shutil
import tempfile
from datetime import datetime
from pathlib import Path, PureWindowsPath

import mne

from rtbci.common.text import printable, quoted, read_text
from rtbci_drivers.files.channel_types import with_cap
from rtbci_drivers.files.contents import Channel, Contents, Unreadable, check_size
from rtbci_drivers.files.mne_contents import contents_of, open_raw

_log = logging.getLogger(__name__)


def read_brainvision(path: Path) -> Contents:
    content = path.read_bytes()[:10_000_000]
    header = content.decode(
        "utf-8-sig" if re.search(rb"(?i)Codepage=UTF-8", content) else "cp1252", "replace"
    )
    if re.search(r"(?im)^UseBigEndianOrder=YES", header):  # MNE would read it with its bytes swapped
        raise Unreadable("its numbers are big-endian. Export it in the byte order of a PC.")
    data = _companion(path, header, "DataFile", (".eeg", ".dat", ".seg"))
    if data is None:
        named = re.search(r"(?im)^DataFile=([^\r\n]+)", header)
        raise Unreadable(
            f"its data file {quoted(named[1] if named else path.stem + '.eeg')} is missing. Put it beside it."
        )
    markers = _companion(path, header, "MarkerFile", (".vmrk", ".amrk"))
    if markers is None and re.search(r"(?im)^MarkerFile=\S", header):
        _log.warning(
            "%s: its marker file is missing, so it has no labels. Put the .vmrk file beside it.", path
        )
    elif markers and re.search(rb"\nMk?\d*(=[^,\n]*(,[^,\n]*){0,3})?\Z", markers.read_bytes()):
        _log.warning("%s ends in mid-line, so it may be cut short. Check that no marker is missing.", markers)
    with tempfile.TemporaryDirectory() as folder:
        plain, channels = _plain_header(header)
        (copy := Path(folder, "header" + path.suffix.lower())).write_text(plain, "utf-8")
        marks = shutil.copy(markers, Path(folder, "markers.vmrk")) if markers else False  # MNE minds its case
        raw = open_raw(copy, path, overrides={"data_fname": data.resolve(), "marker_fname": marks})
    _check_brainvision(path, header, raw)
    coordinates = header.partition("[Coordinates]")[2].partition("\n[")[0]
    numbers = re.findall(r"(?m)^Ch(\d+)=0*\.?0*[1-9]", coordinates)  # a radius of 0 means no place
    placed = [channel.name for number, channel in enumerate(channels, 1) if str(number) in numbers]
    return contents_of(raw, with_cap(channels, placed), _segment_onsets(markers) if markers else {})


def _plain_header(header: str) -> tuple[str, list[Channel]]:
    """A header with channels that MNE takes as they are stored, and what the real one says of them.

    MNE refuses a file for one repeated name or missing resolution, and guesses types and units.
    """
    count = re.search(r"(?im)^NumberOfChannels=(\d{1,9})", header)
    before, *after = re.split(r"(?im)^\[Channel Infos\]", header, maxsplit=1)
    if not count or not after:
        raise Unreadable("its header does not describe its channels. It is damaged: use another copy.")
    check_size(n_channels=int(count[1]))
    stated = dict(re.findall(r"(?im)^Ch(\d+)=([^\r\n]*)", after[0].partition("\n[")[0]))
    lines, channels = [re.sub(r"(?im)^Codepage=.*", "Codepage=UTF-8", before), "[Channel Infos]"], []
    for number in range(1, int(count[1]) + 1):
        name, _, resolution, unit, *_ = (
            f.strip() for f in (stated.get(str(number), ",,?") + ",,,").split(",")
        )
        is_scaled = re.fullmatch(r"(-?[\d.]*[1-9][\d.]*([eE][-+]?\d+)?)?", resolution)
        lines.append(f"Ch{number}=ch{number},,{resolution if is_scaled and resolution else 1},V")
        channels.append(Channel(name.replace("\\1", ","), unit or "uV" if is_scaled else ""))
    return "\n".join(lines).replace("\r", "") + "\n", channels


def _companion(path: Path, header: str, field: str, suffixes: tuple[str, ...]) -> Path | None:
    """The file that a header's field names; or, as after a renaming, the header's namesake."""
    found = re.search(rf"(?im)^{field}=([^\r\n]+)", header)
    stated = found[1].strip().replace("$b", path.stem) if found else ""
    named = (
        path.parent / stated
        if (path.parent / stated).is_file()
        else beside(path, PureWindowsPath(stated).name)
    )
    namesake = next(filter(None, (beside(path, path.stem + suffix) for suffix in suffixes)), None)
    if named and namesake and named.stem != namesake.stem:
        raise Unreadable(
            f"it names {printable(named.name)}, but {printable(namesake.name)} lies beside it too. "
            f"Correct its line {field}=, or move one of the two away."
        )
    return named or namesake


def beside(path: Path, name: str) -> Path | None:
    """The file of this name in the same folder, in whatever case."""
    like = [
        other for other in path.parent.iterdir() if other.name.lower() == name.lower() and other.is_file()
    ]
    return min(like, key=lambda other: other.name != name, default=None)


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
        if ragged or (points and int(points[1]) > raw.n_times):
            _log.warning("%s: the data file is cut short. It is read up to its last whole sample.", path)


def _segment_onsets(markers: Path) -> dict[int, float]:
    """When each stretch of a paused BrainVision recording began, by its first sample. MNE drops this."""
    found = re.findall(r"=New Segment,[^,]*,(\d+),\d*,\d*,([12]\d{19})", read_text(markers))
    dates = {int(sample) - 1: datetime.strptime(date, "%Y%m%d%H%M%S%f") for sample, date in found}
    return {sample: (date - dates[0]).total_seconds() for sample, date in dates.items()} if 0 in dates else {}
