"""A session's cues and steps as events for an analysis or a stimulator, each once and at its own time.

The daemon feeds a `Timeline` as it runs, and `timeline` feeds one from a record, so both give the same.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

from rtbci.control.guards.guard import RELAXED_S, Alarm
from rtbci.session.cueing import STALE_S, Cueing, cue_at
from rtbci.session.log import Session
from rtbci.stream.signals import REST, STEP_S, Marker

EventKind = Literal[
    "cue", "detection", "start", "stop", "return-start", "return-stop", "guard", "state", "outcome"
]
StepFields = Mapping[str, Any]  # those of `step_fields`, and `sent`

_GUARDS = (*get_args(Alarm), "resistance")
_OUTCOMES = {  # by the therapy event that began the attempt, and the one that ends it
    ("attempt", "repetition"): "repetition",
    ("attempt", "miss"): "missed",
    ("catch", "catch-start"): "catch-started",
    ("catch", "miss"): "catch-still",
}


@dataclass(frozen=True)
class TimelineEvent:
    """`label` is a cue's label, or the movement that the event concerns. `details` depend on the kind."""

    t: float
    kind: EventKind
    label: str | None = None
    details: dict[str, Any] = field(default_factory=dict)


class _OpenAttempt(NamedTuple):
    """An "attempt" or a "catch" that has no outcome yet."""

    kind: str
    label: str | None


class Timeline:
    """Give it each cue and each step as they come. It returns the events that they add."""

    def __init__(self) -> None:
        self._cueing = Cueing()
        self._cues: list[Marker] = []
        self._state = "starting"
        self._attempt: _OpenAttempt | None = None
        self._rested_s = 0.0  # for how long sound windows have shown no attempt
        self._detected: set[str] = set()  # the movements that have had their event in this attempt or cue
        self._detected_t = -math.inf
        self._moving: StepFields | None = None  # the step that began the robot's present movement
        self._assisted: StepFields | None = None  # the last one that began to assist this attempt

    def cue(self, cue: Marker) -> list[TimelineEvent]:
        if not self._cueing.give(cue):  # its sender has repeated it
            self._cues[-1] = self._cueing.whole
            return []
        self._cues.append(cue)
        details = {"duration": cue.duration, "effort": cue.effort, "extra": dict(cue.extra)}
        return [TimelineEvent(cue.onset, "cue", cue.label, details)]

    def step(self, step: StepFields) -> list[TimelineEvent]:
        t, is_armed = step["sent"], step["state"] == "armed"
        state = self._state_change(step)
        therapy = [event for told in step["events"] for event in self._therapy(t, **told)]
        detection = self._detection(step) if is_armed else []
        robot = [*self._stop(step), *self._start(step)]
        return state + therapy + detection + robot + ([] if is_armed else self.interrupt(t))

    def interrupt(self, t: float) -> list[TimelineEvent]:
        """End the attempt that is under way, if there is one."""
        attempt, self._attempt, self._assisted = self._attempt, None, None
        self._detected.clear()
        return [TimelineEvent(t, "outcome", attempt.label, {"outcome": "interrupted"})] if attempt else []

    def _state_change(self, step: StepFields) -> list[TimelineEvent]:
        before, self._state = self._state, step["state"]
        if self._state == before:
            return []
        cause = None if self._state == "armed" else step["cause"]  # while armed, it is about the one step
        return [TimelineEvent(step["sent"], "state", None, {"state": self._state, "cause": cause})]

    def _therapy(self, t: float, kind: str, label: str | None) -> list[TimelineEvent]:
        """The events for one of a step's therapy events."""
        if kind in _GUARDS:
            return [TimelineEvent(t, "guard", None, {"guard": kind})]
        if kind in ("attempt", "catch"):
            dropped = self.interrupt(t)  # as by a new dose
            self._attempt = _OpenAttempt(kind, label)
            return dropped
        if (attempt := self._attempt) and (outcome := _OUTCOMES.get((attempt.kind, kind))):
            self._attempt = None
            return [TimelineEvent(t, "outcome", attempt.label, {"outcome": outcome})]
        return []

    def _detection(self, step: StepFields) -> list[TimelineEvent]:
        """One for each movement in an attempt. Without a cue, an attempt ends with `RELAXED_S` of rest."""
        t, movement = step["sent"], step["detected"]
        if movement == REST:
            self._rested_s += 0.0 if _is_held(step) else STEP_S
            return []
        if self._rested_s >= RELAXED_S and not self._cue_has_detection(t):
            self._detected.clear()
        self._rested_s = 0.0
        if movement in self._detected:
            return []
        self._detected.add(movement)
        self._detected_t = t
        return [TimelineEvent(t, "detection", movement)]

    def _cue_has_detection(self, t: float) -> bool:
        """Of the cue in force `STALE_S` ago. A newer one, which a record has, may not have arrived live."""
        cue = cue_at(self._cues, t - STALE_S)
        return cue is not None and cue.onset <= self._detected_t

    def _stop(self, step: StepFields) -> Iterator[TimelineEvent]:
        if not (began := self._moving) or _is_same_movement(began, step):
            return
        self._moving, t = None, step["sent"]
        if _is_held(step) and step["state"] == "armed" and not step["alarm"]:
            yield TimelineEvent(t, "guard", None, {"guard": "hold", "cause": step["cause"]})
        kind: EventKind = "return-stop" if began["phase"] == "return" else "stop"
        yield TimelineEvent(t, kind, began["command"], {"cause": step["cause"]})

    def _start(self, step: StepFields) -> Iterator[TimelineEvent]:
        has_let_go = self._rested_s >= RELAXED_S and not self._attempt
        if has_let_go and self._assisted and self._assisted["phase"] == "follow":
            self._assisted = None
        if self._moving or step["phase"] in (None, "jog"):
            return
        self._moving = step
        if step["phase"] == "return":
            yield TimelineEvent(step["sent"], "return-start", step["command"])
            return
        resumed = self._assisted is not None and _is_same_movement(self._assisted, step)
        self._assisted = step
        details = {"resumed": resumed, "unearned": step["unearned"]}
        yield TimelineEvent(step["sent"], "start", step["command"], details)


def _is_held(step: StepFields) -> bool:
    """By the signal or by a guard, or for want of a decision."""
    return bool(step["hold"]) or not step["used"]


def _is_same_movement(first: StepFields, later: StepFields) -> bool:
    """Of two joints, one may go on alone."""
    same_reason = (first["phase"], first["unearned"]) == (later["phase"], later["unearned"])
    return same_reason and not first["moves"].keys().isdisjoint(later["moves"])


def timeline(session: Session) -> list[TimelineEvent]:
    """A record's events in the order of their times. One that is cut off interrupts its last attempt."""
    line, steps = Timeline(), session.steps if session.version >= 4 else _upgraded_steps(session)
    events = [event for cue in session.cues for event in line.cue(cue)]
    events += [event for step in steps for event in line.step(step)]
    events += line.interrupt(steps[-1]["sent"]) if steps else []
    return sorted(events, key=lambda event: event.t)


def _upgraded_steps(session: Session) -> list[dict[str, Any]]:
    """The steps of versions 1 to 3, whose robot assisted only what had been detected."""
    steps, alarm = list[dict[str, Any]](), None
    for step in session.steps:
        if "events" in step:
            guards = [event for event in step["events"] if event["kind"] in _GUARDS]
        else:
            guards = [{"kind": step["alarm"], "label": None}] if step["alarm"] not in (None, alarm) else []
        alarm, phase = step["alarm"], step["phase"] or (None if step["command"] == REST else "follow")
        detected = step["command"] if phase in ("follow", "complete") else REST
        steps.append(step | {"phase": phase, "detected": detected, "unearned": False, "events": guards})
    for t, kind, label in _older_attempts(session):
        if (number := bisect_left(steps, t, key=lambda step: step["sent"])) < len(steps):
            step = steps[number]
            step["events"].append({"kind": kind, "label": label or step["intent"]})
    return steps


def _older_attempts(session: Session) -> Iterator[tuple[float, str, str | None]]:
    """The time, kind and label of each therapy event. A miss was not kept, and is put at the cue's end."""
    attempts = session.attempts or _first_steps_of_repetitions(session)
    cues, repetitions = session.ended_cues(), [repetition.t for repetition in session.repetitions]
    for (t, label), (next_t, _) in zip(attempts, [*attempts[1:], (math.inf, None)], strict=False):
        cue, number = cue_at(cues, t), bisect_left(repetitions, t)
        if number < len(repetitions) and repetitions[number] < next_t:
            yield t, "attempt", session.repetitions[number].label
            yield repetitions[number], "repetition", None
        else:
            yield t, "attempt", label or (cue.label if cue else None)
            yield min(cue.onset + cue.duration if cue else t + RELAXED_S, next_t), "miss", None


def _first_steps_of_repetitions(session: Session) -> list[tuple[float, str | None]]:
    """Version 1 kept no attempts, so it shows only those that became repetitions."""
    starts = [
        step["sent"]
        for before, step in zip(session.steps, session.steps[1:], strict=False)
        if step["command"] not in (REST, before["command"])
    ]
    return [(starts[bisect_right(starts, own.t) - 1], own.label) for own in session.repetitions]
