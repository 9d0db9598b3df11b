"""Reading a source on a thread of its own."""

import logging
import math
import threading
from collections.abc import Iterator

import numpy as np

from rtbci.session import events
from rtbci.session.loop import Loop
from rtbci.stream.clock import now
from rtbci.stream.signals import STEP_S, STEPS_PER_S, Chunk, StreamInfo
from rtbci.stream.source import Source

_READ_S = 0.02
_LONGEST_HELD_S = 0.04
_AFTER_AN_ERROR_S = 0.5
_LONGEST_CHUNK_S = 2 * STEP_S
_log = logging.getLogger(__name__)


class Gatherer:
    """Joins one stream's small chunks between steps, but never holds back a sample that completes a step."""

    def __init__(self, stream: StreamInfo, longest_held_s: float) -> None:
        self._stream, self._longest_held_s = stream, longest_held_s
        self._held: list[Chunk] = []
        self._first_heard = self._heard = 0.0
        self._step = -math.inf  # the newest step that the samples passed on so far have surely completed

    def add(self, t: float, chunk: Chunk) -> None:
        if len(chunk.times):
            self._first_heard, self._heard = self._first_heard if self._held else t, t
            self._held.append(chunk)

    def ripe(self, t: float) -> Iterator[events.Samples]:
        """What is to be passed on now. A backlog comes in pieces, so that a Stop can get in between."""
        if not self._held:
            return
        newest = self._held[-1].times[-1]
        if newest * STEPS_PER_S // 1 == self._step and t - self._first_heard < self._longest_held_s:
            return
        self._step = (newest - 1 / self._stream.rate_hz) * STEPS_PER_S // 1
        held, self._held = self._held, []
        samples = np.concatenate([chunk.samples for chunk in held], dtype=np.float32)
        times = np.concatenate([chunk.times for chunk in held], dtype=np.float64)
        size = math.ceil(_LONGEST_CHUNK_S * self._stream.rate_hz)
        for start in range(0, len(times), size):
            piece = slice(start, start + size)
            yield events.Samples(self._heard, Chunk(self._stream.kind, samples[piece], times[piece]))


def read_into(loop: Loop, source: Source, silence_s: float, ending: threading.Event) -> None:
    """Pass the samples to the loop until `ending` is set. An error is a fault, and reading goes on."""
    gatherers = {s.kind: Gatherer(s, min(_LONGEST_HELD_S, silence_s / 5)) for s in source.streams}
    reported = None
    while not ending.is_set():
        try:
            chunks = source.read(_READ_S)
            t = now()
            for chunk in chunks:
                gatherers[chunk.kind].add(t, chunk)
            for gatherer in gatherers.values():
                for samples in gatherer.ripe(t):
                    loop.offer(samples)
        except Exception as error:
            failure = events.Failure.of(source.name, error)
            loop.post(failure)
            if failure != reported:
                _log.error("%s", failure.cause, exc_info=error)
            reported = failure
            ending.wait(_AFTER_AN_ERROR_S)
