"""rtbci's own recordings: XDF files that are appended to as a session goes, and read back to the bit."""

import json
import math
import os
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast
from xml.sax.saxutils import escape

import numpy as np
from defusedxml import ElementTree

from rtbci.common.errors import UserError
from rtbci.common.text import printable
from rtbci.stream.signals import Chunk, Kind, Marker, StreamInfo

MAGIC = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
_BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")

VERSION = 1
CUES, CUE_TYPE = "cues", "Markers"
_LABEL_KEYS = (
    "label",
    "trialtype",
    "class",
    "condition",
    "cue",
    "marker",
    "description",
    "event",
    "name",
    "value",
)
_DURATION_KEYS = {"duration": 1, "durations": 1, "durationsec": 1, "durationms": 1e-3}


class XdfChunk(NamedTuple):
    """One chunk, and the bytes of the file from `start` to `end` that it takes up."""

    tag: int
    content: bytes
    start: int
    end: int


def packed_length(length: int) -> bytes:
    return struct.pack("<BB", 1, length) if length < 256 else struct.pack("<BI", 4, length)


def unpacked_length(content: bytes, at: int) -> tuple[int, int]:
    """The variable-length integer at `at`, and the place after it."""
    after = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : after], "little"), after


def framed(tag: int, content: bytes) -> bytes:
    return packed_length(len(content) + 2) + struct.pack("<H", tag) + content


def sealed(tag: int, content: bytes) -> bytes:
    return framed(BOUNDARY, _seal(tag, content)) + framed(tag, content)


def frames(file: BinaryIO, start: int = len(MAGIC)) -> Iterator[XdfChunk]:
    """The chunks from `start` on, up to the first that is cut short or is no chunk."""
    size = os.fstat(file.fileno()).st_size
    file.seek(start)
    while (width := file.read(1)) in (b"\x01", b"\x04", b"\x08"):
        length = int.from_bytes(file.read(width[0]), "little")
        end = start + 1 + width[0] + length
        if length < 2 or end > size:
            return
        yield XdfChunk(int.from_bytes(file.read(2), "little"), file.read(length - 2), start, end)
        start = end


def sealed_frames(file: BinaryIO, start: int) -> Iterator[XdfChunk]:
    """The sealed chunks from `start` on, up to the first that is not as written. Each includes its seal."""
    found = frames(file, start)
    for seal, frame in zip(found, found, strict=False):
        if seal.content != _seal(frame.tag, frame.content):
            return
        yield XdfChunk(frame.tag, frame.content, seal.start, frame.end)


def _seal(tag: int, content: bytes) -> bytes:
    # The mark comes last, because a reader that has lost its way goes on from the byte after it.
    return struct.pack("<I", zlib.crc32(content, tag)) + _BOUNDARY_MARK


@dataclass(frozen=True)
class EventStream:
    name: str
    type: str


@dataclass(frozen=True)
class Event:
    """A text of the event stream named `stream`."""

    stream: str
    t: float
    text: str


def cue_text(marker: Marker) -> str:
    """A cue as the `cues` stream holds it. Its onset is the event's time."""
    return json.dumps({"label": marker.label, "duration": marker.duration, "effort": marker.effort})


def cue_marker(t: float, text: str) -> Marker:
    """The reverse of `cue_text`, also for other programs' JSON. Any other text is a label as it stands."""
    try:
        cue = json.loads(text)
        if isinstance(cue, list) and len(cue) == 1:
            cue = cue[0]
        if isinstance(cue, str):
            return Marker(t, 0.0, cue)
        fields = {re.sub(r"[\s_-]", "", key.lower()): value for key, value in cue.items()}
        label = next(fields[key] for key in _LABEL_KEYS if isinstance(fields.get(key), str | int | float))
    except (ValueError, AttributeError, RecursionError, StopIteration):
        return Marker(t, 0.0, text)
    durations = (_amount(fields.get(key), unit_s) for key, unit_s in _DURATION_KEYS.items())
    return Marker(t, next(filter(None, durations), 0.0), str(label), _amount(fields.get("effort")))


def _amount(value: Any, unit: float = 1) -> float | None:
    """A number of 0 or more, or None."""
    try:
        return float(value) * unit if 0 <= float(value) < math.inf else None
    except (ValueError, TypeError, OverflowError):
        return None


class XdfWriter:
    """Appends to a new file that only its owner can read. Calls block, and OSError passes up."""

    def __init__(self, path: Path) -> None:
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        self._file = os.fdopen(os.open(path, flags, 0o600), "wb")
        self._spans: dict[int, tuple[float, float, int]] = {}  # first time, last time and count, by stream
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        header = _xml(_tags(version="1.0", datetime=started, rtbci=VERSION))
        self._file.write(MAGIC + framed(FILE_HEADER, header))

    def add_signal(self, info: StreamInfo) -> int:
        kind, unit = info.kind.upper(), "" if info.kind == "other" else "microvolts"
        channels = "".join(
            f"<channel>{_tags(label=c, type=kind, unit=unit)}</channel>" for c in info.channels
        )
        fields = _tags(name=kind, type=kind, channel_count=len(info.channels), channel_format="float32")
        return self._add(fields, float(info.rate_hz), f"<channels>{channels}</channels>")

    def add_events(self, name: str, type: str) -> int:
        return self._add(_tags(name=name, type=type, channel_count=1, channel_format="string"), 0, "")

    def write_chunk(self, stream: int, chunk: Chunk) -> None:
        if count := len(chunk.times):
            rows = np.empty(count, _row(chunk.samples.shape[1]))
            rows["width"], rows["t"], rows["values"] = 8, chunk.times, chunk.samples
            self._append(stream, count, rows.tobytes(), float(chunk.times[0]), float(chunk.times[-1]))

    def write_event(self, stream: int, t: float, text: str) -> None:
        content = text.encode(errors="backslashreplace")
        self._append(stream, 1, struct.pack("<Bd", 8, t) + packed_length(len(content)) + content, t, t)

    def sync(self) -> None:
        """Return once everything written is on the disk."""
        self._file.flush()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        """Write the footers and let go of the file, even if that fails. Closing twice is harmless."""
        if self._file.closed:
            return
        with self._file:
            for stream, (first, last, count) in self._spans.items():
                footer = _tags(first_timestamp=first, last_timestamp=last, sample_count=count)
                self._write(STREAM_FOOTER, stream, _xml(footer))
            self.sync()

    def _add(self, fields: str, rate_hz: float, description: str) -> int:
        stream = len(self._spans) + 1
        header = _xml(f"{fields}{_tags(nominal_srate=rate_hz)}<desc>{description}</desc>")
        self._write(STREAM_HEADER, stream, header)
        # Every stream is on the local clock already. Saying so keeps other readers from warning.
        self._write(CLOCK_OFFSET, stream, struct.pack("<dd", 0, 0))
        self._spans[stream] = (0, 0, 0)
        return stream

    def _append(self, stream: int, count: int, rows: bytes, first: float, last: float) -> None:
        earliest, _, before = self._spans[stream]
        self._write(SAMPLES, stream, packed_length(count) + rows)
        self._spans[stream] = (earliest if before else first, last, before + count)

    def _write(self, tag: int, stream: int, content: bytes) -> None:
        self._file.write(sealed(tag, struct.pack("<I", stream) + content))


class XdfReader:
    """Reads a file of `XdfWriter`, one chunk in memory at a time, up to the last chunk that is whole.

    Iterating gives each Chunk and Event in the order written. `streams` holds, by id, those met so far,
    and at first those that were added before any data. `started` is the local time of the file's making.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.streams: dict[int, StreamInfo | EventStream] = {}
        with _open(self.path) as file:
            header = _own_header(file)
        if header is None:
            raise UserError(f"{path} was not recorded by rtbci. Give the .xdf file of a session.")
        version, self.started, self._start = header
        if version > VERSION:
            raise UserError(f"{path} was recorded by a newer rtbci (version {version}). Upgrade rtbci.")
        next(iter(self), None)

    @property
    def signals(self) -> tuple[StreamInfo, ...]:
        return tuple(stream for stream in self.streams.values() if isinstance(stream, StreamInfo))

    def __iter__(self) -> Iterator[Chunk | Event]:
        for stream, frame in self.frames():
            if frame.tag == SAMPLES:
                yield self.unpack(stream, frame)

    def events(self) -> Iterator[Event]:
        """The events alone, which is quicker."""
        for stream, frame in self.frames():
            if frame.tag == SAMPLES and isinstance(self.streams[stream], EventStream):
                yield cast(Event, self.unpack(stream, frame))

    def frames(self, start: int | None = None) -> Iterator[tuple[int, XdfChunk]]:
        """Each whole chunk with its stream's id, from the top or from the `start` of an earlier frame."""
        with _open(self.path) as file:
            for frame in sealed_frames(file, start or self._start):
                stream = int.from_bytes(frame.content[:4], "little")
                if frame.tag == STREAM_HEADER:
                    self.streams[stream] = _stream(frame.content[4:])
                if stream in self.streams:
                    yield stream, frame

    def unpack(self, stream: int, frame: XdfChunk) -> Chunk | Event:
        """The content of a frame of samples."""
        info, content = self.streams[stream], frame.content
        count, at = unpacked_length(content, 4)
        if isinstance(info, EventStream):
            text = content[unpacked_length(content, at + 9)[1] :].decode()
            return Event(info.name, struct.unpack_from("<d", content, at + 1)[0], text)
        rows = np.frombuffer(content, _row(len(info.channels)), count, at)
        return Chunk(info.kind, rows["values"].copy(), rows["t"].copy())


def is_own(path: Path) -> bool:
    """Whether `XdfWriter` made this file."""
    with _open(path) as file:
        return _own_header(file) is not None


def _open(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the name and its folder.") from error


def _own_header(file: BinaryIO) -> tuple[int, str, int] | None:
    """The version, the time of making, and where the sealed chunks begin."""
    frame = next(frames(file), None) if file.read(4) == MAGIC else None
    found = frame and re.search(rb"<datetime>([ -;]*T[ -;]*)</datetime><rtbci>(\d{1,9})<", frame.content)
    return (int(found[2]), found[1].decode(), frame.end) if frame and found else None


def _stream(header: bytes) -> StreamInfo | EventStream:
    info = ElementTree.fromstring(header)
    if info.findtext("channel_format") == "string":
        return EventStream(info.findtext("name"), info.findtext("type"))
    channels = tuple(label.text or "" for label in info.iterfind("desc/channels/channel/label"))
    kind = cast(Kind, info.findtext("type").lower())
    return StreamInfo(kind, float(info.findtext("nominal_srate")), channels)


def _row(n_channels: int) -> np.dtype:
    return np.dtype([("width", "u1"), ("t", "<f8"), ("values", "<f4", (n_channels,))])


def _tags(**fields: object) -> str:
    # XML cannot hold most control characters, even escaped.
    texts = {k: re.sub("[\0-\b\v-\x1f]", lambda m: printable(m[0]), str(v)) for k, v in fields.items()}
    return "".join(f"<{name}>{escape(text)}</{name}>" for name, text in texts.items())


def _xml(fields: str) -> bytes:
    return f'<?xml version="1.0"?><info>{fields}</info>'.encode(errors="backslashreplace")
