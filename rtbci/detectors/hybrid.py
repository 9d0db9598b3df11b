"""Joining the muscles' detection with the EEG's, so that each movement gets the evidence that it has."""

import math
from collections.abc import Sequence
from typing import Literal

from rtbci.detectors.brain import AGREES
from rtbci.detectors.detection import Detection
from rtbci.detectors.muscle.onset import UNCONFIRMED

Trigger = Literal["muscle", "brain", "both"]
"""What starts a movement: its muscles, the EEG, or its muscles only while the EEG agrees."""


def joined(triggers: Sequence[Trigger], muscles: Detection, brain: Detection | None) -> Detection:
    """The muscles' detection, with the EEG's scores for the movements that the brain triggers.

    `triggers` has an entry for each movement. Without the `brain`, only muscles can start one.
    """
    if all(trigger == "muscle" for trigger in triggers):
        return muscles
    assert muscles.cued and muscles.muscles
    free, cued = list(muscles.free), list(muscles.cued)
    for c, trigger in enumerate(triggers, 1):
        if trigger == "brain":
            free[c], cued[c] = (brain.free[c], brain.cued[c]) if brain and brain.cued else (-math.inf,) * 2
        elif trigger == "both" and not (brain and brain.agreement and brain.agreement[c] >= AGREES):
            free[c], cued[c] = min(free[c], UNCONFIRMED), min(cued[c], UNCONFIRMED)
    activity = muscles.muscles._replace(at_rest=muscles.p[0] == max(muscles.p), score=max(muscles.free))
    if not brain:
        return Detection(muscles.p, free, cued, activity)
    return Detection(
        _probabilities(triggers, muscles.p, brain.p),
        free,
        cued,
        activity,
        discrimination=brain.discrimination,
    )


def guarded(muscles: Detection, brain: Detection | None) -> Detection:
    """The EEG's detection, with the muscles' activity for the guards. Without the `brain` it is rest."""
    n_movements = len(muscles.p) - 1
    triggers: list[Trigger] = ["brain"] * n_movements
    return joined(triggers, muscles, brain)._replace(p=brain.p if brain else [1.0] + [0.0] * n_movements)


def _probabilities(triggers: Sequence[Trigger], by_muscle: list[float], by_brain: list[float]) -> list[float]:
    """Where the muscles say rest, the EEG says whether that is rest or a movement of its own.

    The likeliest of those gets the weight that rest had, so a contraction's rank against it is unchanged.
    """
    silent = [0, *(c for c, trigger in enumerate(triggers, 1) if trigger == "brain")]
    scale, weights = by_muscle[0] / (max(by_brain[c] for c in silent) + 1e-300), [0.0, *by_muscle[1:]]
    for c in silent:
        weights[c] = max(weights[c], scale * by_brain[c])
    total = sum(weights)
    return [weight / total for weight in weights]
