"""rtbci's own XDF files as recordings, read from disk as samples are asked for."""

import functools
import logging
from bisect import bisect_right
from pathlib import Path

import numpy as np

from rtbci.common.arrays import Array
from rtbci.stream.signals import Marker, StreamInfo
from rtbci.stream.xdf import CUE_TYPE, EventStream, XdfReader, cue_marker
from rtbci.stream.xdf_chunks import ChunkBlock
from rtbci_drivers.files.contents import Block, Channel, Contents, columns_of

_log = logging.getLogger(__name__)


class _Pages:
    """An index of one stream, with a page for each block of the file that holds samples of it."""

    def __init__(self, reader: XdfReader, stream: int) -> None:
        self._reader, self._stream = reader, stream
        self._firsts: list[int] = []
        self._places: list[tuple[int, float]] = []  # the byte, and the latest time before it
        self._latest = -np.inf
        self._page, self._stretch = functools.lru_cache(1)(self._load), functools.lru_cache(1)(self._join)
        self.n_samples = 0

    def note(self, block: ChunkBlock) -> None:
        if len(rows := self._reader.rows(block, self._stream)):
            self._firsts.append(self.n_samples)
            self._places.append((block.start, self._latest))
            self._latest = max(self._latest, rows["t"].max())
            self.n_samples += len(rows)

    def read(self, part: int, start: int, stop: int) -> Array:
        """The samples (part 0) or the times (part 1). The one is mostly asked for right after the other."""
        return self._stretch(start, stop)[part]

    def _join(self, start: int, stop: int) -> list[Array]:
        first, last = (bisect_right(self._firsts, i) - 1 for i in (start, stop - 1))
        own = slice(start - self._firsts[first], stop - self._firsts[first])
        pages = map(self._page, range(first, last + 1))
        return [np.concatenate(parts)[own] for parts in zip(*pages, strict=True)]

    def _load(self, page: int) -> tuple[Array, Array]:
        byte, latest = self._places[page]
        rows = self._reader.rows(next(self._reader.blocks(byte)), self._stream)
        return rows["values"], np.maximum.accumulate(np.maximum(rows["t"], latest))


def read_session_xdf(path: Path) -> Contents:
    reader = XdfReader(path)
    pages = functools.cache(lambda stream: _Pages(reader, stream))
    labels: dict[str, list[Marker]] = {}
    size, end = path.stat().st_size, 0
    for block in reader.blocks():
        end = block.end
        for stream, info in reader.streams.items():
            if isinstance(info, StreamInfo):
                pages(stream).note(block)
        for event in reader.events_in(block, lambda info: info.type == CUE_TYPE):
            labels.setdefault(event.stream, []).append(cue_marker(event.t, event.text))
    if end < size:
        _log.warning("%s is cut short or damaged at byte %d of %d. It is read up to there.", path, end, size)
    blocks = []
    for stream, info in reader.streams.items():
        if not isinstance(info, EventStream):
            channels = tuple(Channel(name, "uV", info.kind, certain=True) for name in info.channels)
            values, times = (functools.partial(pages(stream).read, part) for part in (0, 1))
            blocks.append(Block(channels, info.rate_hz, pages(stream).n_samples, columns_of(values), times))
    return Contents(blocks, labels)
