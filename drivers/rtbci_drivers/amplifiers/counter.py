"""Reading a device's sample counter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtbci.common.arrays import Array

_PROOF = 32  # steps of one, with no step of none among them


class Counting(NamedTuple):
    """How a counter counts: modulo `wrap`, by one for each packet of `n_times` samples.

    A `wrap` of 0 is unknown. Such a counter must prove itself, and says nothing when it goes back.
    """

    wrap: int = 0
    n_times: int = 1


class SampleCounter:
    """Finds where a counter jumps. It is `trusted` once it is known to show every loss."""

    def __init__(self, counting: Counting) -> None:
        self.trusted = False
        self._counting = counting
        self._previous = np.nan
        self._n_proved = 0

    def runs(self, counter: Array) -> Iterator[tuple[int, slice]]:
        """Each unbroken run of samples, after the number that seem lost before it."""
        counts = np.concatenate(([self._previous], counter))
        steps, self._previous = counts[1:] - counts[:-1], counts[-1]
        lost = self._lost(steps) if self._counting.wrap else self._lost_if_proved(steps)
        start, n_lost = 0, 0
        for at in (lost >= 1).nonzero()[0].tolist():
            if at > start:
                yield n_lost, slice(start, at)
            start, n_lost = at, int(lost[at])
        yield n_lost, slice(start, len(counter))

    def _lost(self, steps: Array) -> Array:
        wrap, n_times = self._counting
        lost = (steps - 1) % wrap
        self.trusted = self.trusted or bool((lost == 0).any())
        if n_times > 1:
            lost[steps % wrap == 0] = 0
        return lost * n_times * self.trusted

    def _lost_if_proved(self, steps: Array) -> Array:
        proved = self._n_proved >= _PROOF
        if (steps == 0).any():  # it counts packets, or has outgrown the precision of its numbers
            self._n_proved, proved = 0, False
        elif not proved:
            self._n_proved += int((steps == 1).sum())
        return np.where(proved & np.isfinite(steps), steps - 1, 0)
