"""The cue in force. A sender that repeats a cue, to be sure that it is heard, prolongs it."""

from collections.abc import Iterable
from dataclasses import replace

from rtbci.stream.signals import Marker

REPEATED_WITHIN_S = 2.5  # of the last time that it was given. Later, the same label is a new cue.
LAPSE_S = 0.25  # for which a cue may have run out before its repetition arrives


class Cueing:
    """`newest` is the cue in force as it was last given, and `asked` as it was first. Both are None between
    cues. `whole` is the last cue from its first onset to its last end.
    """

    def __init__(self) -> None:
        self.newest: Marker | None = None
        self._first = self._last = Marker(-REPEATED_WITHIN_S, 0.0, "")

    @property
    def asked(self) -> Marker | None:
        return self._first if self.newest else None

    @property
    def whole(self) -> Marker:
        return replace(self._first, duration=self._last.onset - self._first.onset + self._last.duration)

    def give(self, cue: Marker) -> None:
        last = self._last
        in_time = cue.onset - last.onset <= min(REPEATED_WITHIN_S, last.duration + LAPSE_S)
        if not (in_time and cue.label == last.label):
            self._first = cue
        self.newest = self._last = cue

    def advance(self, t: float) -> None:
        if self.newest and t >= self.newest.onset + self.newest.duration:
            self.newest = None


def without_repetitions(cues: Iterable[Marker]) -> list[Marker]:
    """Each cue once, for as long as it was in force."""
    cueing, found = Cueing(), dict[tuple[float, str], Marker]()
    for cue in cues:
        cueing.give(cue)
        found[cueing.whole.onset, cue.label] = cueing.whole
    return list(found.values())
