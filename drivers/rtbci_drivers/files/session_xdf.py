"""rtbci's own XDF files as recordings, read from disk as samples are asked for."""

import functools
import logging
from bisect import bisect_right
from pathlib import Path

import numpy as np

from rtbci.common.arrays import Array
from rtbci.stream.signals import Chunk, Marker, StreamInfo
from rtbci.stream.xdf import CUE_TYPE, SAMPLES, EventStream, XdfReader, cue_marker
from rtbci_drivers.files.contents import Block, Channel, Contents

_PAGE_SAMPLES = 2000
_log = logging.getLogger(__name__)


class _Pages:
    """An index of one stream: where each page of about 2000 samples begins."""

    def __init__(self, reader: XdfReader, stream: int) -> None:
        self._reader, self._stream = reader, stream
        self._firsts: list[int] = []
        self._places: list[tuple[int, float]] = []  # the byte, and the latest time before it
        self._latest = -np.inf
        self._page = functools.lru_cache(maxsize=4)(self._load)
        self.n_samples = 0

    def note(self, chunk: Chunk, byte: int) -> None:
        if not self._firsts or self.n_samples - self._firsts[-1] >= _PAGE_SAMPLES:
            self._firsts.append(self.n_samples)
            self._places.append((byte, self._latest))
        self._latest = max(self._latest, chunk.times.max())
        self.n_samples += len(chunk.times)

    def read(self, part: int, start: int, stop: int) -> Array:
        """The samples (part 0) or the times (part 1)."""
        first, last = (bisect_right(self._firsts, i) - 1 for i in (start, stop - 1))
        pages = [self._page(page)[part] for page in range(first, last + 1)]
        return np.concatenate(pages)[start - self._firsts[first] : stop - self._firsts[first]]

    def _load(self, page: int) -> tuple[Array, Array]:
        (byte, latest), chunks = self._places[page], []
        missing = min(_PAGE_SAMPLES, self.n_samples - self._firsts[page])
        for stream, frame in self._reader.frames(byte):
            if stream == self._stream and frame.tag == SAMPLES:
                chunk = self._reader.unpack(stream, frame)
                assert isinstance(chunk, Chunk)
                chunks.append(chunk)
                if (missing := missing - len(chunk.times)) <= 0:
                    break
        times = np.maximum.accumulate(np.concatenate([[latest], *(chunk.times for chunk in chunks)]))
        return np.concatenate([chunk.samples for chunk in chunks]), times[1:]


def read_session_xdf(path: Path) -> Contents:
    reader = XdfReader(path)
    pages = functools.cache(lambda stream: _Pages(reader, stream))
    labels: dict[str, list[Marker]] = {}
    size, end = path.stat().st_size, 0
    for stream, frame in reader.frames():
        info, end = reader.streams[stream], frame.end
        if frame.tag == SAMPLES and (isinstance(info, StreamInfo) or info.type == CUE_TYPE):
            item = reader.unpack(stream, frame)
            if isinstance(item, Chunk):
                pages(stream).note(item, frame.start)
            else:
                labels.setdefault(item.stream, []).append(cue_marker(item.t, item.text))
    if end < size:
        _log.warning("%s is cut short or damaged at byte %d of %d. It is read up to there.", path, end, size)
    blocks = []
    for stream, info in reader.streams.items():
        if not isinstance(info, EventStream):
            channels = tuple(Channel(name, "uV", info.kind, certain=True) for name in info.channels)
            values, times = (functools.partial(pages(stream).read, part) for part in (0, 1))
            blocks.append(Block(channels, info.rate_hz, pages(stream).n_samples, values, times))
    return Contents(blocks, labels)
