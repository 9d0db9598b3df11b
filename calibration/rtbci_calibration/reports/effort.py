"""The patient's effort in each repetition, taken over their own contraction and not the robot's movement.

The robot may stop at the end of the range while they still pull, or carry on after they have let go.
"""

import statistics
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from rtbci.control.guards.guard import RELAXED_S
from rtbci.stream.signals import STEP_S, Marker


@dataclass
class _Contraction:
    """The times of its first and last steps, and the effort in each."""

    onset: float
    end: float
    efforts: list[float] = field(default_factory=list)


def efforts_in(steps: Sequence[dict[str, Any]], repetitions: Sequence[Marker]) -> list[float | None]:
    """The mean effort of the contraction that started each of these movements of the robot.

    One that was too faint to be the decoder's intent gives the effort at which the robot started. A movement
    that the brain triggers has none.
    """
    times = [step["sent"] for step in steps]
    by_label = {label: _contractions(steps, label) for label in {run.label for run in repetitions}}
    found = []
    for run in repetitions:
        effort, own = steps[bisect_left(times, run.onset)]["effort"], by_label[run.label]
        n_begun = bisect_right(own, run.onset + RELAXED_S, key=lambda contraction: contraction.onset)
        if effort is not None and n_begun and own[n_begun - 1].end >= run.onset - RELAXED_S:
            effort = statistics.fmean(own[n_begun - 1].efforts)
        found.append(effort)
    return found


def _contractions(steps: Iterable[dict[str, Any]], label: str) -> list[_Contraction]:
    """The stretches with this intent. One lasts through steps that are held, whose effort does not count.

    A pause shorter than `RELAXED_S` does not end one either, and is left out of its effort.
    """
    found, idle_s = list[_Contraction](), RELAXED_S
    for step in steps:
        if step["hold"]:
            if idle_s < RELAXED_S:
                found[-1].end = step["sent"]
            continue
        if step["intent"] != label or step["effort"] is None:
            idle_s += STEP_S
            continue
        if idle_s >= RELAXED_S:
            found.append(_Contraction(step["sent"], step["sent"]))
        found[-1].end, idle_s = step["sent"], 0.0
        found[-1].efforts.append(step["effort"])
    return found
