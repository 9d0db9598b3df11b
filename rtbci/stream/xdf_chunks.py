"""The chunks of an XDF file: framing and sealing them, and finding the sound ones again.

Each chunk follows a boundary chunk that holds its checksum, which is its seal. An hour's session has a
million, so they are read a block at a time, with numpy.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from rtbci.common.arrays import Array

MAGIC = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)

_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_SEAL_START = struct.pack("<BBH", 1, 22, BOUNDARY)
_BEFORE_MARK = len(_SEAL_START) + 4
_RARE = 5  # a byte of the mark that is rare in text, and in the exponents of numbers
_BLOCK_BYTES = 2**18


class XdfChunk(NamedTuple):
    """One chunk, and the bytes of the file from `start` to `end` that it takes up."""

    tag: int
    content: bytes
    start: int
    end: int


class ChunkBlock(NamedTuple):
    """Successive sound chunks, which take up the file's bytes from `start` to `end`.

    The arrays have an entry for each. What follows a chunk's stream id is `data[first:stop]`.
    """

    start: int
    end: int
    data: memoryview
    tags: Array
    streams: Array
    firsts: Array
    stops: Array

    def contents(self, which: Array) -> list[memoryview]:
        return _slices(self.data, self.firsts[which], self.stops[which])

    def samples(self, stream: int) -> bytes:
        """Those of all its chunks, without each chunk's count."""
        own = (self.tags == SAMPLES) & (self.streams == stream)
        firsts = self.firsts[own]
        return b"".join(
            _slices(self.data, firsts + 1 + np.frombuffer(self.data, np.uint8)[firsts], self.stops[own])
        )


def packed_length(length: int) -> bytes:
    return struct.pack("<BB", 1, length) if length < 256 else struct.pack("<BI", 4, length)


def unpacked_length(content: bytes | memoryview, at: int) -> tuple[int, int]:
    """The variable-length integer at `at`, and the place after it."""
    after = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : after], "little"), after


def framed(tag: int, content: bytes) -> bytes:
    return packed_length(len(content) + 2) + struct.pack("<H", tag) + content


def sealed(tag: int, content: bytes) -> bytes:
    # The mark comes last, because a reader that has lost its way goes on from the byte after it.
    return _SEAL_START + struct.pack("<I", zlib.crc32(content, tag)) + _MARK + framed(tag, content)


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


def sealed_blocks(file: BinaryIO, start: int, checked_to: int = 0) -> Iterator[ChunkBlock]:
    """The sealed chunks from `start` on, up to the first that is not as written.

    The checksums of those before the byte `checked_to` are known to hold.
    """
    size = os.fstat(file.fileno()).st_size
    while start < size:
        file.seek(start)
        data, at = file.read(_BLOCK_BYTES), _BEFORE_MARK + len(_MARK)
        if len(data) > at and len(data) < (first_end := sum(unpacked_length(data, at))) <= size - start:
            data += file.read(first_end - len(data))
        if not len((block := _sound_chunks(data, start, checked_to)).tags):
            return
        yield block
        start = block.end


def _sound_chunks(data: bytes, start: int, checked_to: int) -> ChunkBlock:
    """A mark inside a chunk ends the block after that chunk, and so does no harm."""
    raw = np.frombuffer(data + bytes(2 * len(_MARK)), np.uint8)
    words = np.ndarray(len(raw) - 3, "<u4", raw, strides=1)  # the four bytes from each byte on

    def number(at: Array, n_bytes: int) -> Array:
        return words[at].astype(np.int64) & (256**n_bytes - 1)

    marks = np.flatnonzero(raw[_RARE:] == _MARK[_RARE])
    for i, word in enumerate(np.frombuffer(_MARK, "<u4")):
        marks = marks[words[marks + 4 * i] == word]
    heads = marks + len(_MARK)
    is_long = raw[heads] == 4
    at_tags = heads + np.where(is_long, 5, 2)
    stops, tags = at_tags + np.where(is_long, number(heads + 1, 4), raw[heads + 1]), number(at_tags, 2)
    n = _n_first(
        (marks - _BEFORE_MARK == np.r_[0, stops[:-1]])
        & (number(marks - _BEFORE_MARK, 4) == int.from_bytes(_SEAL_START, "little"))
        & (is_long | (raw[heads] == 1))
        & (at_tags + 6 <= stops)
        & (stops <= len(data))
    )
    view = memoryview(data)
    if n and start + stops[n - 1] > checked_to:
        sums = map(zlib.crc32, _slices(view, at_tags[:n] + 2, stops[:n]), tags.tolist())
        n = _n_first(np.fromiter(sums, np.int64, n) == number(marks[:n] - 4, 4))
    end = start + (int(stops[n - 1]) if n else 0)
    return ChunkBlock(start, end, view, tags[:n], number(at_tags[:n] + 2, 4), at_tags[:n] + 6, stops[:n])


def _n_first(holds: Array) -> int:
    return int(np.argmin(np.r_[holds, False]))


def _slices(data: memoryview, firsts: Array, stops: Array) -> list[memoryview]:
    return [data[first:stop] for first, stop in zip(firsts.tolist(), stops.tolist(), strict=True)]
