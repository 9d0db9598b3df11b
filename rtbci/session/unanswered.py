"""Noticing that cue after cue gets no attempt. It only watches, and changes no command.

Misses are counted together and for each movement. A detected attempt resets the common count and its own
movement's, even if a limit keeps the robot still. A cue counts only if it shows that no attempt was noticed.
So rest cues, catch cues and those of a failed movement do not count. Nor does one in which a guard held the
robot, or most of which was lost to a break, a bad signal or the robot's own guiding.
"""

from typing import NamedTuple

from rtbci.common.text import listed
from rtbci.control.controller import Context, ControlState
from rtbci.control.movements import parts
from rtbci.pipeline.decision import Decision
from rtbci.stream.signals import STEP_S, Marker

IN_A_ROW = 5
"""A "ready" model notices at least 7 attempts in 10, so it misses five running once in 400 by chance."""

LEAST_CHANCE_S = 1.0  # in less, a patient cannot react to a cue and be noticed


def notice(movements: list[str]) -> str:
    """What the clinician is told of the movements whose cues go unanswered."""
    return (
        f"Cue after cue for {listed(movements)} has gone unanswered. "
        "The signal may have drifted, or the patient may be tired."
    )


class Misses(NamedTuple):
    """The labels of the unanswered cues: `running` since any cue was answered, `own` since one of theirs."""

    running: tuple[str, ...] = ()
    own: tuple[str, ...] = ()

    @property
    def movements(self) -> list[str]:
        """Those to tell of."""
        together = self.running if len(self.running) >= IN_A_ROW else ()
        return sorted({*together, *(label for label in self.own if self.own.count(label) >= IN_A_ROW)})

    def missed(self, label: str) -> "Misses":
        return Misses(_with(self.running, label), _with(self.own, label))

    def answered(self, label: str) -> "Misses":
        return Misses((), tuple(other for other in self.own if other != label))


class Chance(NamedTuple):
    """A cue under way, in which an attempt could have been noticed for `open_s`, and not for `closed_s`.

    It is `settled` by an attempt, or by a guard's hold, which has a message of its own.
    """

    cue: Marker
    armed: bool
    open_s: float = 0.0
    closed_s: float = 0.0
    settled: bool = False

    @property
    def is_missed(self) -> bool:
        """A blink spoils only a part of a cue, and so does not excuse it."""
        return not self.settled and self.open_s >= LEAST_CHANCE_S and self.open_s > self.closed_s


class Unanswered(NamedTuple):
    """Follows the cues for the `allowed` movements.

    `while_armed` has those for which the robot was armed throughout. `at_all` also has those of a try-out.
    """

    allowed: frozenset[str]
    while_armed: Misses = Misses()
    at_all: Misses = Misses()
    chance: Chance | None = None

    def after(self, context: Context, evidence: Decision | None, control: ControlState) -> "Unanswered":
        """One step later. `control` is what the controller made of that step."""
        now = self._concluded(context.armed) if self.chance and self.chance.cue != context.cue else self
        if not (context.cue and (label := context.cue.label) in self.allowed) or context.is_catch:
            return now
        chance = now.chance or Chance(context.cue, context.armed)
        chance = chance._replace(armed=chance.armed and context.armed)
        if control.tracking.attempt.movement in (label, *parts(label)):
            while_armed = now.while_armed.answered(label) if context.armed else now.while_armed
            return Unanswered(
                now.allowed, while_armed, now.at_all.answered(label), chance._replace(settled=True)
            )
        is_heard = evidence and not evidence.hold and label not in evidence.unheard
        if control.output.alarm or (is_heard and control.output.hold):
            chance = chance._replace(settled=True)
        elif is_heard and not (control.guidance.guiding or control.therapy.is_on_break(context.t)):
            chance = chance._replace(open_s=chance.open_s + STEP_S)
        else:
            chance = chance._replace(closed_s=chance.closed_s + STEP_S)
        return now._replace(chance=chance)

    def _concluded(self, is_armed: bool) -> "Unanswered":
        if not (self.chance and self.chance.is_missed):
            return self._replace(chance=None)
        label = self.chance.cue.label
        while_armed = self.while_armed.missed(label) if self.chance.armed and is_armed else self.while_armed
        return Unanswered(self.allowed, while_armed, self.at_all.missed(label))


def _with(labels: tuple[str, ...], label: str) -> tuple[str, ...]:
    """More than `IN_A_ROW` of one label would tell nothing new."""
    return labels if labels.count(label) >= IN_A_ROW else (*labels, label)
