"""From a sender's clock to the local one, by what its stream declares and by what its stamps show."""

import math

_LONGEST_DELAY_S = 1.0

FUTURE_S = 0.02  # a local stamp is never further ahead of its sample's arrival
OLDEST_S = 30.0  # nor does it come from so long before the connection was made
WINDOW_S = 2.0
DEAD_BAND_S = 0.01
CREEP_S = 0.004  # the most that drift adds in one window
DELAY_S = 0.05  # a lag that grows by more at once is a backlog


def declared_delay_s(offset_mean: str) -> float:
    """How much later than the truth a stream says that its stamps are: `synchronization/offset_mean`."""
    try:
        delay_s = float(offset_mean.replace(",", "."))  # as C++ writes it on a German computer
    except ValueError:
        return 0.0
    return delay_s if abs(delay_s) <= _LONGEST_DELAY_S else 0.0


class ClockBridge:
    """`offset_s` stays 0 for stamps that are on the local clock, however late their samples come.

    Other stamps are tied to the quickest arrivals. So are those that creep away from the local
    clock, as they do when a sender derives them from its nominal rate.
    """

    def __init__(self, connected_at: float) -> None:
        self.offset_s = 0.0
        self._oldest = connected_at - OLDEST_S
        self._following = False
        self._usual_lag_s = math.inf
        self._excess_s = 0.0
        self._lag_s, self._window_end = math.inf, connected_at + WINDOW_S

    def check(self, stamp: float, arrival: float, stepped_back: bool) -> None:
        """Judge the newest stamp at the start of a stream, or after a break in it."""
        if stepped_back or not self._oldest <= stamp + self.offset_s <= arrival + FUTURE_S:
            self.offset_s = arrival - stamp
            self._following, self._usual_lag_s = True, 0.0
        self._lag_s, self._window_end = math.inf, arrival + WINDOW_S

    def observe(self, stamp: float, arrival: float) -> None:
        """Take note of the newest stamp of a chunk."""
        self._lag_s = min(self._lag_s, arrival - stamp - self.offset_s)
        if arrival < self._window_end:
            return
        if not self._following:
            self._usual_lag_s = max(0.0, min(self._usual_lag_s, self._lag_s))
        excess_s = self._lag_s - self._usual_lag_s
        crept_out = self._excess_s <= DEAD_BAND_S < excess_s <= self._excess_s + CREEP_S
        self._following |= crept_out or excess_s < -DEAD_BAND_S
        if self._following and excess_s < DELAY_S:
            self.offset_s += min(excess_s, CREEP_S)
        self._excess_s, self._lag_s, self._window_end = excess_s, math.inf, arrival + WINDOW_S
