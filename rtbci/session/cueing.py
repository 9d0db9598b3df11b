"""The cue in force. A sender that repeats a cue, to be sure that it is heard, prolongs it."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace

from rtbci.session import events
from rtbci.stream.signals import CATCH, REST, Marker

REPEATED_WITHIN_S = 2.5  # of the last time that it was given. Later, the same label is a new cue.
STALE_S = 0.5  # the oldest that a cue's stamp may be as it arrives
LAPSE_S = 0.25  # for which a cue may have run out before its repetition arrives


class Cueing:
    """Follows the cues as they are shown and recorded: from their stamps, and a catch cue labelled `CATCH`.

    `newest` is the cue in force as it was last given, or None between cues. `whole` is the last cue from its
    first onset to its last end.
    """

    def __init__(self) -> None:
        self.newest: Marker | None = None
        self._first = self._last = Marker(-REPEATED_WITHIN_S, 0.0, "")
        self._heard = self._first.onset

    @property
    def whole(self) -> Marker:
        return replace(self._first, duration=self._last.onset - self._first.onset + self._last.duration)

    @property
    def asked(self) -> Marker | None:
        """The cue in force as the controller knows it. It stays the same while it is repeated."""
        return self.as_heard(self._first) if self.newest else None

    @property
    def is_catch(self) -> bool:
        return bool(self.newest and self.newest.label == CATCH)

    def as_heard(self, cue: Marker) -> Marker:
        """With its movement as the label, and from its arrival, since no earlier window knew of it."""
        return Marker(self._heard, cue.duration - (self._heard - cue.onset), _movement(cue), cue.effort)

    def hear(self, t: float, cue: events.Cue) -> None:
        """A stamp counts only if it lies between the last cue's and now."""
        onset = t if cue.stamp is None else min(t, max(cue.stamp, t - STALE_S, self._last.onset))
        is_catch = cue.catch and cue.label != REST
        label, extra = (CATCH, cue.extra | {"movement": cue.label}) if is_catch else (cue.label, cue.extra)
        duration = cue.duration if cue.stamp is None else max(0.0, cue.duration - max(0.0, onset - cue.stamp))
        if self.give(Marker(onset, duration, label, cue.effort, extra)):
            self._heard = t

    def give(self, cue: Marker) -> bool:
        """Returns whether it is a new cue, and no repetition."""
        last = self._last
        in_time = cue.onset - last.onset <= min(REPEATED_WITHIN_S, last.duration + LAPSE_S)
        if is_new := not (in_time and (cue.label, _movement(cue)) == (last.label, _movement(last))):
            self._first = cue
        self.newest = self._last = cue
        return is_new

    def advance(self, t: float) -> None:
        if self.newest and t >= self.newest.onset + self.newest.duration:
            self.newest = None


def _movement(cue: Marker) -> str:
    return str(cue.extra.get("movement", REST)) if cue.label == CATCH else cue.label


def cue_at(cues: Sequence[Marker], t: float) -> Marker | None:
    """The cue in force, of some in the order of their onsets."""
    begun = bisect_right(cues, t, key=lambda cue: cue.onset)
    return cues[begun - 1] if begun and t < cues[begun - 1].onset + cues[begun - 1].duration else None


def without_repetitions(cues: Iterable[Marker]) -> list[Marker]:
    """Each cue once, for as long as it was in force."""
    cueing, found = Cueing(), dict[tuple[float, str], Marker]()
    for cue in cues:
        cueing.give(cue)
        found[cueing.whole.onset, cue.label] = cueing.whole
    return list(found.values())
