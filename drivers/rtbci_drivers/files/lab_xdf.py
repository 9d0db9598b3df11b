"""XDF files of other programs, such as LabRecorder, through pyxdf."""

import io
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf
from defusedxml import ElementTree

from rtbci.common.arrays import Array
from rtbci.common.text import quoted
from rtbci.stream import xdf_chunks as xdf
from rtbci.stream.signals import Kind, Marker
from rtbci.stream.xdf import cue_marker
from rtbci_drivers.files.contents import Block, Channel, Contents, Unreadable, check_size
from rtbci_drivers.files.timeline import resets, shifted, steady_times

MAX_XDF_BYTES = 8_000_000_000
_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}
_USUAL: dict[str, Kind] = {"eeg": "eeg", "emg": "emg", "semg": "emg"}
_log = logging.getLogger(__name__)


def read_lab_xdf(path: Path) -> Contents:
    if path.stat().st_size > MAX_XDF_BYTES:
        raise Unreadable(f"it is over the limit of {MAX_XDF_BYTES // 10**9} GB for XDF files. Export a part.")
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    # pyxdf's own smoothing of time stamps hides gaps.
    streams, _ = pyxdf.load_xdf(_whole_chunks(path), dejitter_timestamps=False)
    contents = Contents([])
    for stream, stamps in zip(streams, _without_resets(path, streams), strict=True):
        name, type_ = _field(stream["info"], "name"), _field(stream["info"], "type")
        rate_hz, values = float(_field(stream["info"], "nominal_srate")), stream["time_series"]
        if _field(stream["info"], "channel_format") != "string" and rate_hz:
            check_size(rate_hz=rate_hz)
            channels, usual = _channels(stream["info"]), _USUAL.get(type_.lower(), "other")
            values = np.reshape(values, (len(stamps), len(channels)))
            contents.blocks.append(Block.of(channels, rate_hz, values, steady_times(stamps, rate_hz), usual))
        elif type_.lower() in _USUAL:
            raise Unreadable(
                f"its stream {quoted(name)} has no sampling rate. Record it with a nominal rate."
            )
        elif type_ != "rtbci" and (isinstance(values, list) or values.shape[1] == 1):
            check_size(n_markers=len(stamps))
            contents.labels.setdefault(name, []).extend(map(_marker, stamps.tolist(), values))
    return contents


def _whole_chunks(path: Path) -> io.BytesIO:
    """The file up to its last whole chunk. Given a torn one, pyxdf makes up values."""
    row_bytes: dict[bytes, int] = {}
    with path.open("rb") as file:
        if file.read(4) != xdf.MAGIC:
            raise Unreadable("it does not begin as XDF files do. It is damaged: use another copy.")
        end, last = 0, None
        for frame in xdf.frames(file):
            if not _is_sound(frame, row_bytes):
                break
            end, last = frame.end, frame
        file.seek(end)
        # A crash can leave zeros where the end of a chunk should be.
        zeros = b"\0" if file.read(1) == b"\0" else bytes(64)
        if last and last.tag != xdf.BOUNDARY and last.content.endswith(zeros):
            end = last.start
        if not row_bytes:
            raise Unreadable("it ends or is damaged before its first stream. Use another copy.")
        if end < (size := path.stat().st_size):
            _log.warning(
                "%s is cut short or damaged at byte %d of %d. It is read up to there.", path, end, size
            )
        file.seek(0)
        return io.BytesIO(file.read(end))


def _is_sound(frame: xdf.Frame, row_bytes: dict[bytes, int]) -> bool:
    """Whether a chunk fits its stream. `row_bytes` collects each stream's sample size, 0 for text."""
    stream, content = frame.content[:4], frame.content
    if frame.tag in (xdf.FILE_HEADER, xdf.STREAM_HEADER, xdf.STREAM_FOOTER):
        try:
            info = ElementTree.fromstring(
                content[4 * (frame.tag != xdf.FILE_HEADER) :].decode(errors="replace")
            )
        except ElementTree.ParseError:
            return False
        if frame.tag == xdf.STREAM_HEADER:
            check_size(n_channels=(n_channels := int(info.findtext("channel_count"))))
            row_bytes[stream] = n_channels * _VALUE_BYTES.get(info.findtext("channel_format"), 0)
    elif frame.tag == xdf.CLOCK_OFFSET:
        return stream in row_bytes and len(content) == 20
    elif frame.tag == xdf.SAMPLES:
        if stream not in row_bytes or content[4:5] not in (b"\x01", b"\x04", b"\x08"):
            return False
        count, at = xdf.unpacked_length(content, 4)
        if not row_bytes[stream]:
            return count <= len(content)
        for _ in range(min(count, len(content))):  # each sample: 0, or 8 and a time stamp; then its values
            if at >= len(content) or content[at] not in (0, 8):
                return False
            at += 1 + content[at] + row_bytes[stream]
        return at == len(content)
    return xdf.FILE_HEADER <= frame.tag <= xdf.STREAM_FOOTER


def _without_resets(path: Path, streams: list[dict[str, Any]]) -> list[Array]:
    """Each stream's stamps, carried on past the resets that the file's clock offsets do not explain."""
    stamps = [np.asarray(stream["time_stamps"], float) for stream in streams]
    if not all(np.isfinite(s).all() for s in stamps):
        raise Unreadable("a time stamp is not a number. It is damaged: use another copy.")
    found = [resets(s) for s in stamps]
    if not any(len(places) for places, _ in found):
        return stamps
    _log.warning("%s: a clock was reset with no record of by how much. Check the markers after it.", path)
    # Streams that went back equally often share a clock, and must move together.
    common = found[int(np.argmax([len(s) for s in stamps]))][1]
    return [
        shifted(s, places, common if len(shifts) == len(common) else shifts)
        for s, (places, shifts) in zip(stamps, found, strict=True)
    ]


def _channels(info: dict[str, Any]) -> list[Channel]:
    count = int(_field(info, "channel_count"))
    described = (_field(_field(info, "desc"), "channels") or {}).get("channel", [])
    if len(described) != count:
        described = [{}] * count
    return [
        Channel(_field(c, "label") or _field(c, "name"), _field(c, "unit"), _field(c, "type"))
        for c in described
    ]


def _field(element: Any, name: str) -> Any:
    """The first child of an XML element as pyxdf gives it, or an empty text."""
    return (element.get(name) or [""])[0] or "" if isinstance(element, dict) else ""


def _marker(t: float, row: Any) -> Marker:
    return cue_marker(t, " ".join(v if isinstance(v, str) else f"{v:.10g}" for v in row))
