"""Which cue a try-out or a session gives next: the protocol's order, with repeated cues and catch cues."""

import itertools
import random
from collections.abc import Collection

from rtbci.stream.signals import CATCH, Marker
from rtbci_calibration.protocols.protocol import Protocol, Trial


class CueOrder:
    """It goes round the protocol's trials, but for those of `barred` movements.

    A session begins at the first, so that it asks for all movements equally often.
    """

    def __init__(self, protocol: Protocol, barred: Collection[str], seed: int) -> None:
        self._protocol, self._chance = protocol, random.Random(seed)
        self._trials = [trial for trial in protocol.order(seed) if trial.label not in barred]
        self._of_try_out, self._of_session = (
            itertools.cycle(self._trials[::-1]),
            itertools.cycle(self._trials),
        )
        self._repeatable: Trial | None = None
        self._round: list[bool] = []  # for each cue that is left of this round, whether it is the catch cue

    @property
    def has_movements(self) -> bool:
        return bool(self._trials)

    def next(self, t: float, in_session: bool, missed: bool) -> Marker:
        """A try-out has neither repeated cues nor catch cues. `missed` is of the last movement cue."""
        terms = self._protocol.cue_terms
        if in_session and terms.catch_every:
            self._round = self._round or self._new_round(terms.catch_every)
        repeats = in_session and missed and terms.after_miss == "repeat" and self._repeatable
        if in_session and self._round and self._is_catch_due(bool(repeats)):
            movement = self._chance.choice(self._trials).label
            return Marker(t, self._protocol.move_s, CATCH, extra={"movement": movement})
        trial = repeats or next(self._of_session if in_session else self._of_try_out)
        self._repeatable = trial if in_session and not repeats else None
        return Marker(t, self._protocol.move_s, trial.label, trial.effort)

    def _new_round(self, n_movements: int) -> list[bool]:
        """The catch cue is never the last, since a dose ends with a movement cue."""
        place = self._chance.randrange(1, n_movements)
        return [number == place for number in range(n_movements + 1)]

    def _is_catch_due(self, repeats: bool) -> bool:
        """Takes the next place of the round. A repeated cue goes before the catch cue, if there is room."""
        if repeats and self._round[0] and len(self._round) > 2:
            self._round[:2] = False, True
        return self._round.pop(0)
