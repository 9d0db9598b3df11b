"""Adding up the controller's events."""

from collections import Counter
from collections.abc import Iterable
from typing import TypedDict

from rtbci.control.therapy import TherapyEvent
from rtbci.stream.signals import STEP_S


class Totals(TypedDict):
    """Over all the time for which a run was armed. `active_s` is the time that the robot was assisting.

    `clenches` are contractions unlike any movement. `resistances` are the completions and ways back that a
    tense muscle slowed or stopped. `unearned` are the movements that the robot made after a missed cue.

    An earlier record may lack those from `catch_cues` on, or from `clonus` on. It then has clonus among its
    `spasms`.
    """

    attempts: int
    assisted: int
    active_s: float
    spasms: int
    cocontractions: int
    clonus: int
    clenches: int
    resistances: int
    catch_cues: int
    catch_starts: int
    unearned: int


class EventCounter:
    def __init__(self) -> None:
        self.repetitions: Counter[str | None] = Counter()  # by class
        self._kinds: Counter[str] = Counter()
        self._moving_steps = 0

    def add(self, events: Iterable[TherapyEvent], moving: bool) -> None:
        """Take in one step."""
        self._moving_steps += moving
        for event in events:
            self._kinds[event.kind] += 1
            self.repetitions[event.label] += event.kind == "repetition"

    @property
    def totals(self) -> Totals:
        return Totals(
            attempts=self._kinds["attempt"],
            assisted=self._kinds["repetition"],
            active_s=self._moving_steps * STEP_S,
            spasms=self._kinds["spasm"],
            cocontractions=self._kinds["co-contraction"],
            clonus=self._kinds["clonus"],
            clenches=self._kinds["unknown"],
            resistances=self._kinds["resistance"],
            catch_cues=self._kinds["catch"],
            catch_starts=self._kinds["catch-start"],
            unearned=self._kinds["unearned"],
        )
