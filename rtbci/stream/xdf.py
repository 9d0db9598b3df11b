"""rtbci's own recordings: XDF files that are appended to as a session goes, and read back to the bit."""

import functools
import json
import math
import os
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO, cast
from xml.sax.saxutils import escape

import numpy as np
from defusedxml import ElementTree

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.common.text import printable
from rtbci.stream.signals import Chunk, Kind, Marker, StreamInfo
from rtbci.stream.xdf_chunks import (
    CLOCK_OFFSET,
    FILE_HEADER,
    MAGIC,
    SAMPLES,
    STREAM_FOOTER,
    STREAM_HEADER,
    ChunkBlock,
    framed,
    frames,
    packed_length,
    sealed,
    sealed_blocks,
    unpacked_length,
)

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
    fields = {"label": marker.label, "duration": marker.duration, "effort": marker.effort}
    return json.dumps(fields | ({"extra": dict(marker.extra)} if marker.extra else {}))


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
    extra = fields["extra"] if isinstance(fields.get("extra"), dict) else {}
    return Marker(t, next(filter(None, durations), 0.0), str(label), _amount(fields.get("effort")), extra)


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
    """Reads a file of `XdfWriter`, a block at a time, up to the last chunk that is whole.

    Iterating gives each Chunk and Event in the order written. `streams` holds, by id, those met so far,
    and at first those of the file's opening. `started` is the local time of the file's making.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.streams: dict[int, StreamInfo | EventStream] = {}
        self._checked_to = 0
        with _open(self.path) as file:
            header = _own_header(file)
        if header is None:
            raise UserError(f"{path} was not recorded by rtbci. Give the .xdf file of a session.")
        version, self.started, self._start = header
        if version > VERSION:
            raise UserError(f"{path} was recorded by a newer rtbci (version {version}). Upgrade rtbci.")
        next(self.blocks(), None)

    @property
    def signals(self) -> tuple[StreamInfo, ...]:
        return tuple(stream for stream in self.streams.values() if isinstance(stream, StreamInfo))

    def __iter__(self) -> Iterator[Chunk | Event]:
        for block in self.blocks():
            own = (block.tags == SAMPLES) & np.isin(block.streams, list(self.streams))
            yield from map(self._unpack, block.streams[own].tolist(), block.contents(own))

    def events(self, is_wanted: Callable[[EventStream], bool] = lambda _: True) -> Iterator[Event]:
        """The events alone, which is far quicker."""
        return (event for block in self.blocks() for event in self.events_in(block, is_wanted))

    def blocks(self, start: int | None = None) -> Iterator[ChunkBlock]:
        """The whole chunks, from the top or from the `start` of an earlier block."""
        with _open(self.path) as file:
            for block in sealed_blocks(file, start or self._start, self._checked_to):
                self._checked_to = max(self._checked_to, block.end)
                new = block.tags == STREAM_HEADER
                for stream, header in zip(block.streams[new].tolist(), block.contents(new), strict=True):
                    self.streams[stream] = _stream(bytes(header))
                yield block

    def events_in(self, block: ChunkBlock, is_wanted: Callable[[EventStream], bool]) -> list[Event]:
        wanted = [n for n, info in self.streams.items() if isinstance(info, EventStream) and is_wanted(info)]
        own = (block.tags == SAMPLES) & np.isin(block.streams, wanted)
        return cast(list[Event], list(map(self._unpack, block.streams[own].tolist(), block.contents(own))))

    def rows(self, block: ChunkBlock, stream: int) -> Array:
        """A signal's samples in a block, with the fields `t` and `values`."""
        return np.frombuffer(
            block.samples(stream), _row(len(cast(StreamInfo, self.streams[stream]).channels))
        )

    def _unpack(self, stream: int, content: memoryview) -> Chunk | Event:
        info, (count, at) = self.streams[stream], unpacked_length(content, 0)
        if isinstance(info, EventStream):
            text = str(content[unpacked_length(content, at + 9)[1] :], "utf-8")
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


@functools.cache
def _row(n_channels: int) -> np.dtype:
    return np.dtype([("width", "u1"), ("t", "<f8"), ("values", "<f4", (n_channels,))])


def _tags(**fields: object) -> str:
    # XML cannot hold most control characters, even escaped.
    texts = {k: re.sub("[\0-\b\v-\x1f]", lambda m: printable(m[0]), str(v)) for k, v in fields.items()}
    return "".join(f"<{name}>{escape(text)}</{name}>" for name, text in texts.items())


def _xml(fields: str) -> bytes:
    return f'<?xml version="1.0"?><info>{fields}</info>'.encode(errors="backslashreplace")
