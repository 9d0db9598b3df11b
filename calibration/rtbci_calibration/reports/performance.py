"""What happened in a session: repetitions, answers to cues, delays, effort and interruptions."""

import statistics
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Literal

from rtbci.pipeline.decision import Problem
from rtbci.pipeline.spasm import SPASM_HOLD, SPASM_PROBLEMS
from rtbci.session.engine import DOSE_DONE
from rtbci.session.log import Session, StateChange
from rtbci.stream.signals import CATCH, REST, STEP_S, Marker
from rtbci_calibration.reports.effort import efforts_in

_LETTING_GO_S = 1.0
_SHORTEST_FREE_REST_S = 2.0
_ENDED = "The session has ended."  # the cause in the record of every orderly end


@dataclass(frozen=True)
class CueResponse:
    """How a cue was answered, judged by the first movement to start during it."""

    cue: Marker
    outcome: Literal["followed", "wrong", "missed"]
    start_s: float | None = None
    stop_s: float | None = None


@dataclass(frozen=True)
class Performance:
    """`movements` are the robot's unbroken movements. The way back and unearned ones are not among them.

    `repetitions` are those that the session counted, each given as the movement in which that happened,
    with the patient's effort. `answers` holds the movement cues for which the robot was armed from beginning
    to end, or to the end of the dose. `rest_s` is the cued rest with the robot armed. `held_s` and
    `problems_s` give seconds by cause.
    """

    length_s: float
    armed_s: float
    armed: list[tuple[float, float]]
    movements: list[Marker]
    repetitions: list[Marker]
    moving_s: dict[str, float]
    answers: list[CueResponse]
    false_starts: int
    rest_s: float
    interruptions: list[StateChange]
    held_s: dict[str, float]
    problems_s: dict[tuple[str, Problem], float]


@dataclass(frozen=True)
class Tally:
    """Totals and medians over one movement, or over all."""

    repetitions: int
    moving_s: float
    cues: int
    followed: int
    wrong: int
    start_s: float | None
    stop_s: float | None
    effort: float | None


def assess(session: Session) -> Performance:
    times = [step["sent"] for step in session.steps]
    end = times[-1] if times else 0.0
    armed = [(m.onset, m.onset + m.duration) for m in _runs(session, "state") if m.label == "armed"]
    session = replace(session, steps=[_only_assisting(step) for step in session.steps])
    movements = [run for run in _runs(session, "command") if run.label != REST]
    onsets = [run.onset for run in movements]
    dose_ends = {change.t for change in session.states if change.disarmed_for == "dose"}
    answers, false_starts, rest_s = [], 0, 0.0
    for cue in session.ended_cues():
        stop = cue.onset + cue.duration
        if cue.label == CATCH:
            continue
        if cue.label != REST:
            if any(a <= cue.onset < b and (stop <= b or b in dose_ends) for a, b in armed):
                during = movements[bisect_right(onsets, cue.onset) : bisect_right(onsets, stop)]
                answers.append(_answer(cue, during))
        elif (settled := cue.onset + _LETTING_GO_S) < stop:
            rest_s += sum(max(0.0, min(stop, b) - max(settled, a)) for a, b in armed)
            false_starts += bisect_right(onsets, stop) - bisect_left(onsets, settled)
    if any(step["phase"] == "complete" for step in session.steps):  # then the range ends a movement
        answers = [replace(answer, stop_s=None) for answer in answers]
    moving = Counter(step["command"] for step in session.steps if step["command"] != REST)
    steps = session.steps if session.version >= 3 else [_blame_spasm(step) for step in session.steps]
    held = Counter(step["hold"] for step in steps if step["state"] == "armed" and step["hold"])
    problems = Counter(
        (channel, problem)
        for step in steps
        for channels in step["problems"].values()
        for channel, problem in channels.items()
        if problem != "blink"
    )
    counted = [
        replace(movements[bisect_right(onsets, repetition.t) - 1], label=repetition.label)
        for repetition in session.repetitions
    ]
    efforts = efforts_in(session.steps, counted)
    return Performance(
        length_s=end - (times[0] if times else 0),
        armed_s=sum(b - a for a, b in armed),
        armed=armed,
        movements=movements,
        repetitions=[replace(run, effort=effort) for run, effort in zip(counted, efforts, strict=True)],
        moving_s={label: count * STEP_S for label, count in moving.items()},
        answers=answers,
        false_starts=false_starts,
        rest_s=rest_s,
        interruptions=[
            c
            for c in session.states
            if c.cause and c.state != "starting" and not c.cause.startswith((_ENDED, DOSE_DONE))
        ],
        held_s={cause: count * STEP_S for cause, count in held.most_common()},
        problems_s={key: count * STEP_S for key, count in problems.most_common()},
    )


def tally(performance: Performance, movement: str | None = None) -> Tally:
    repetitions = [run for run in performance.repetitions if movement in (None, run.label)]
    answers = [answer for answer in performance.answers if movement in (None, answer.cue.label)]
    return Tally(
        repetitions=len(repetitions),
        moving_s=sum(s for label, s in performance.moving_s.items() if movement in (None, label)),
        cues=len(answers),
        followed=sum(answer.outcome == "followed" for answer in answers),
        wrong=sum(answer.outcome == "wrong" for answer in answers),
        start_s=_median(answer.start_s for answer in answers),
        stop_s=_median(answer.stop_s for answer in answers),
        effort=_median(run.effort for run in repetitions),
    )


def attempts(session: Session, performance: Performance) -> list[Marker]:
    """When the patient moved and rested: the cues, and where there were none, what the robot did."""
    cues = session.ended_cues()
    still = [
        run for run in _runs(session, "intent") if run.label == REST and run.duration >= _SHORTEST_FREE_REST_S
    ]
    onsets, ends = [cue.onset for cue in cues], [cue.onset + cue.duration for cue in cues]
    return [cue for cue in cues if cue.label != CATCH] + [
        run
        for run in performance.movements + still
        if bisect_right(ends, run.onset) == bisect_left(onsets, run.onset + run.duration)
    ]


def _only_assisting(step: dict[str, Any]) -> dict[str, Any]:
    return step | {"command": REST} if step["phase"] == "return" or step.get("unearned") else step


def _blame_spasm(step: dict[str, Any]) -> dict[str, Any]:
    """A record from before version 3 gives a spasm's large signal as a problem of its electrodes."""
    leads = step["problems"].get("emg")
    if step["alarm"] != "spasm" or not leads or not set(leads.values()) <= SPASM_PROBLEMS:
        return step
    return step | {"hold": SPASM_HOLD, "problems": step["problems"] | {"emg": {}}}


def _runs(session: Session, field: str) -> list[Marker]:
    """The stretches over which a field of the steps stays the same."""
    groups = [list(steps) for _, steps in groupby(session.steps, key=lambda step: step[field])]
    runs = []
    for steps, following in zip(groups, [*groups[1:], session.steps[-1:]], strict=False):
        onset = steps[0]["sent"]
        runs.append(Marker(onset, following[0]["sent"] - onset, steps[0][field]))
    return runs


def _answer(cue: Marker, during: list[Marker]) -> CueResponse:
    if not during:
        return CueResponse(cue, "missed")
    if during[0].label != cue.label:
        return CueResponse(cue, "wrong")
    last = [run for run in during if run.label == cue.label][-1]
    stop_s = last.onset + last.duration - cue.onset - cue.duration
    return CueResponse(cue, "followed", during[0].onset - cue.onset, stop_s if stop_s >= 0 else None)


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None
