"""Warnings about a device that delivers, but not what it promised."""

import logging
import math
import statistics

import numpy as np

from rtbci.stream.signals import KIND_NAMES, Chunk, Kind

log = logging.getLogger(__name__)

RATE_WINDOW_S, RATE_ERROR = 3.0, 0.1  # a received rate that is further off gets a warning
PLAUSIBLE_UV = (0.2, 2000.0)  # a median amplitude outside this suggests a wrong unit, and gets a warning


class Health:
    """Measures the received rate all along, and the amplitude of each stream's first second."""

    def __init__(self, name: str, rate_hz: float) -> None:
        self._name, self._rate_hz = name, rate_hz
        self._since, self._n_times, self._rate_was_right = math.nan, 0, True
        self._n_repairs_told = 0
        self._first: dict[Kind, list[Chunk] | None] = {}

    def count(self, n_times: int, arrival: float) -> None:
        self._n_times += n_times
        if (elapsed_s := arrival - self._since) < RATE_WINDOW_S:
            return
        received_hz = self._n_times / elapsed_s
        right = not abs(received_hz / self._rate_hz - 1) > RATE_ERROR  # also before the first window
        if self._rate_was_right and not right:
            log.warning(
                "%s delivers %.0f samples a second, not %g. Check its rate setting and its link.",
                *(self._name, received_hz, self._rate_hz),
            )
        self._since, self._n_times, self._rate_was_right = arrival, 0, right

    def count_repairs(self, n_repairs: int) -> None:
        """Speaks of the first leap of the time stamps, and then ever more rarely."""
        if n_repairs > 10 * self._n_repairs_told:
            self._n_repairs_told = n_repairs
            log.warning(
                "The time stamps of %s leap, though its samples come steadily. Their count times them.",
                self._name,
            )

    def inspect(self, chunk: Chunk) -> None:
        if (first := self._first.setdefault(chunk.kind, [])) is None:
            return
        first.append(chunk)
        if chunk.times[-1] - first[0].times[0] < 1:
            return
        self._first[chunk.kind] = None
        with np.errstate(all="ignore"):
            sizes_uv = np.concatenate([c.samples for c in first]).std(axis=0, dtype=np.float64)
        sizes_uv = sizes_uv[sizes_uv > 0]
        if len(sizes_uv) and not PLAUSIBLE_UV[0] < (size_uv := statistics.median(sizes_uv)) < PLAUSIBLE_UV[1]:
            log.warning(
                "The %s of %s measures %.2g microvolts, which is implausible. "
                "Check the electrodes, and the unit or scale in the set-up.",
                *(KIND_NAMES[chunk.kind], self._name, size_uv),
            )
