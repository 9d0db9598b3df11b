"""The patient's gauge: how near the evidence has come to the threshold in this cue. It moves no robot."""

import math
from typing import NamedTuple

from rtbci.control.attempt import share_of_onset
from rtbci.pipeline.decision import Decision
from rtbci.stream.signals import Marker

FULL = 5


class Gauge(NamedTuple):
    """The highest `level` within the `cue`. It is `FULL` only once the attempt has been noticed."""

    cue: Marker | None = None
    level: int = 0

    def after(self, cue: Marker | None, level: int, is_noticed: bool) -> "Gauge":
        highest = max(self.level if cue == self.cue else 0, min(level, FULL - 1))
        return Gauge(cue, FULL if is_noticed else highest)


def evidence_level(decision: Decision, movement: str, is_cued: bool, sensitivity: float) -> int:
    """Each step is a fifth of the threshold."""
    share = share_of_onset(decision, movement, is_cued, sensitivity)
    return math.floor(FULL * min(share, 1.0)) if share > 0 else 0
