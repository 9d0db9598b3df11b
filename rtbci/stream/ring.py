"""A preallocated ring buffer."""

import numpy as np

from rtbci.common.arrays import Array


class Ring:
    """The newest `length` rows. Each is stored twice, so that they can always be seen as one block."""

    def __init__(self, length: int, *row_shape: int) -> None:
        self._rows = np.zeros((2 * length, *row_shape), np.float32)
        self._length = length
        self._oldest = 0

    def extend(self, rows: Array) -> None:
        rows = rows[-self._length :]
        while len(rows):
            start = self._oldest
            n = min(len(rows), self._length - start)
            self._rows[start : start + n] = rows[:n]
            self._rows[start + self._length : start + self._length + n] = rows[:n]
            self._oldest = (start + n) % self._length
            rows = rows[n:]

    def view(self) -> Array:
        """Oldest first. The next `extend` changes it."""
        return self._rows[self._oldest : self._oldest + self._length]
