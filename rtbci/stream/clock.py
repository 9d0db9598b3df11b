"""The local clock, on which every live chunk, cue and command is stamped."""

import sys
import time


def now() -> float:
    """Seconds on the clock behind LSL's `local_clock`. Setting the date and time does not move it."""
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC_RAW)
    return time.perf_counter()
