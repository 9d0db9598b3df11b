"""Reading a device's sample counter."""

from collections.abc import Iterator

import numpy as np

from rtbci.common.arrays import Array


class SampleCounter:
    """Finds where a wrapping counter jumps. It is `trusted` once it has been seen to count."""

    def __init__(self) -> None:
        self.trusted = False
        self._previous: float | None = None

    def runs(self, counter: Array, wrap: int) -> Iterator[tuple[int, slice]]:
        """Each unbroken run of samples, after the number that seem lost before it (modulo `wrap`)."""
        before = counter[0] - 1 if self._previous is None else self._previous
        lost = (counter - np.concatenate([[before], counter[:-1]]) - 1) % wrap
        if not self.trusted:
            self.trusted = bool((lost[self._previous is None :] == 0).any())
        self._previous = counter[-1]
        start, n_lost = 0, 0
        for at in np.flatnonzero(lost >= 1).tolist() if self.trusted else ():
            if at > start:
                yield n_lost, slice(start, at)
            start, n_lost = at, int(lost[at])
        yield n_lost, slice(start, len(counter))
