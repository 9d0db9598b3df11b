"""Reading a source on a thread of its own."""

import logging
import math
import threading

from rtbci.session import events
from rtbci.session.loop import Loop
from rtbci.stream.clock import now
from rtbci.stream.signals import STEP_S, Chunk
from rtbci.stream.source import Source

_READ_S = 0.1
_AFTER_AN_ERROR_S = 0.5
_LONGEST_PIECE_S = 2 * STEP_S
_log = logging.getLogger(__name__)


def read_into(loop: Loop, source: Source, ending: threading.Event) -> None:
    """Pass the samples to the loop until `ending` is set. An error is a fault, and reading goes on.

    A backlog is passed in pieces, so that a Stop can get in between.
    """
    sizes = {stream.kind: math.ceil(_LONGEST_PIECE_S * stream.rate_hz) for stream in source.streams}
    reported = None
    while not ending.is_set():
        try:
            chunks, heard = source.read(_READ_S), now()
            for chunk in chunks:
                for start in range(0, len(chunk.times), sizes[chunk.kind]):
                    rows = slice(start, start + sizes[chunk.kind])
                    piece = Chunk(chunk.kind, chunk.samples[rows], chunk.times[rows])
                    loop.offer(events.Samples(heard, piece))
        except Exception as error:
            failure = events.Failure.of(source.name, error)
            loop.post(failure)
            if failure != reported:
                _log.error("%s", failure.cause, exc_info=error)
            reported = failure
            ending.wait(_AFTER_AN_ERROR_S)
