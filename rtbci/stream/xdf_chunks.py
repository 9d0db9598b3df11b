"""The framing of XDF 1.0 (github.com/sccn/xdf/wiki/Specifications): a magic word, then tagged chunks.

rtbci puts a seal before each chunk that it writes: a boundary chunk that also holds the CRC-32 of the next
chunk's content. Other readers skip it. It tells a whole chunk from one that a crash left filled with zeros.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

MAGIC = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
_BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")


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
