"""The attempt: which movement the patient is trying, from the detector's scores, with hysteresis."""

import math
from collections.abc import Collection
from typing import NamedTuple

from rtbci.control.guards.guard import Alarm
from rtbci.control.movements import Moves, parts
from rtbci.pipeline.decision import Decision, Scores
from rtbci.stream.signals import REST, STEP_S

SLOWEST = 0.2
SPEED_WITHOUT_EFFORT = 0.5


class Attempt(NamedTuple):
    """`movement` is what the patient is trying, or rest. Every movement is followed by a step of rest.

    The `candidate` for the next one has been above each of its onset thresholds for `above_s`. The movement
    has been below its offset threshold for `below_s`. The `previous` movement ended `since_s` ago.
    """

    movement: str = REST
    candidate: str = REST
    above_s: tuple[float, ...] = ()
    below_s: float = 0.0
    previous: str = REST
    since_s: float = 0.0

    def ended(self) -> "Attempt":
        """With no movement, and nothing gathered towards the next. A pause runs on."""
        return Attempt(previous=self.previous, since_s=self.since_s)


class GuardedAttempt(NamedTuple):
    """What is left of the attempt after the guards. Under a `hold`, which says why, its `movement` is rest.

    `resting` says that a sound window showed the patient at rest. `halt` is why a guard forbids the robot
    to guide the limb, which it may do while the patient attempts nothing.
    """

    movement: str
    resting: bool
    hold: str | None
    alarm: Alarm | None
    halt: str | None = None


def follow_attempt(
    attempt: Attempt,
    decision: Decision,
    cue: str | None,
    sensitivity: float,
    may_resume: bool,
    withheld: Collection[str] = (),
) -> Attempt:
    """The attempt after this decision.

    `cue` is None in free use. In cued use it is the movement being asked for, or rest between cues.
    `sensitivity` runs from 0 to 1, and at 0.5 the calibrated thresholds apply. With `may_resume`, a movement
    that a guard has paused needs no new onset. Those `withheld` have no score.
    """
    candidate, scores = _question(decision, cue)
    hysteresis = scores.hysteresis_of(candidate)

    def reaches(movement: str, threshold: float) -> bool:
        return movement not in withheld and _score(scores, movement, sensitivity) >= threshold

    carried = attempt.above_s if candidate == attempt.candidate else ()
    above_s = tuple(
        STEP_S + (carried[i] if i < len(carried) else 0.0) if reaches(candidate, onset.threshold) else 0.0
        for i, onset in enumerate(hysteresis.onsets)
    )
    if attempt.movement != REST:
        offset = scores.hysteresis_of(attempt.movement).offset
        below_s = 0.0 if reaches(attempt.movement, offset.threshold) else attempt.below_s + STEP_S
        has_lapsed = below_s >= max(offset.lasting_s, STEP_S)
        return Attempt(
            REST if has_lapsed else attempt.movement, candidate, above_s, below_s, attempt.movement
        )

    has_onset = any(s >= onset.lasting_s for s, onset in zip(above_s, hysteresis.onsets, strict=True))
    resumes = may_resume and reaches(candidate, hysteresis.offset.threshold)
    pause_s = hysteresis.pause_s if candidate == attempt.previous else hysteresis.other_pause_s
    has_paused = attempt.previous == REST or attempt.since_s >= pause_s
    starts = (has_onset or resumes) and has_paused and candidate not in scores.trailing
    return Attempt(
        candidate if starts else REST, candidate, above_s, 0.0, attempt.previous, attempt.since_s + STEP_S
    )


def share_of_onset(decision: Decision, movement: str, is_cued: bool, sensitivity: float) -> float:
    """A movement's score as a share of its lowest onset threshold."""
    _, scores = _question(decision, movement if is_cued else None)
    threshold = min(onset.threshold for onset in scores.hysteresis_of(movement).onsets)
    return _score(scores, movement, sensitivity) / threshold if threshold > 0 else 0.0


def _score(scores: Scores, movement: str, sensitivity: float) -> float:
    bonus = (sensitivity - 0.5) * scores.hysteresis_of(movement).sensitivity_span
    return scores.of.get(movement, -math.inf) + bonus


def _question(decision: Decision, cue: str | None) -> tuple[str, Scores]:
    """In free use, "is it the likeliest movement?" Within a cue, "is it this movement, and no other?"."""
    if cue is None or not decision.cued:
        return decision.intent, decision.free
    return cue, decision.cued._replace(of={cue: decision.cued.of[cue]})


def wanted_speeds(movement: str, decision: Decision) -> Moves:
    """Each single movement's speed, from `SLOWEST` to 1 with its effort, before any limit."""
    names, whole = parts(movement), decision.effort_in(movement)
    efforts = {
        name: decision.efforts.get(name, whole) if names[1:] and whole is not None else whole
        for name in names
    }
    return {
        name: SPEED_WITHOUT_EFFORT if effort is None else SLOWEST + (1 - SLOWEST) * effort
        for name, effort in efforts.items()
    }


def has_valid_efforts(decision: Decision) -> bool:
    """False also for an effort that is no number."""
    return all(0 <= effort <= 1 for effort in (decision.effort or 0.0, *decision.efforts.values()))
