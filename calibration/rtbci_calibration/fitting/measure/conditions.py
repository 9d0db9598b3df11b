"""The conditions that held-out trials must meet for each verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from rtbci.detectors.detection import Detection, MuscleActivity
from rtbci.detectors.hybrid import Trigger, joined
from rtbci.pipeline.assessment import Reason
from rtbci_calibration.fitting.data.recentred import Recentred
from rtbci_calibration.fitting.measure.brain_response import responses
from rtbci_calibration.fitting.measure.held_out import HeldOut, muscle_fusion

NEAR_BUDGET = 2.0
"""The upper bound on false starts may be this many times the budget."""

READY_TRIALS = 3
READY_DETECTED, READY_ACCURACY, READY_WRONG = 0.7, 0.7, 0.1
CUED_GAIN = 0.3
"""By which the share of true cues that are assisted must pass that of sham cues, and that of crossed ones."""

TRIALS_TO_BACK = 5
"""Of each class, before the EEG may back the muscles. Fewer could be told apart by its slow drift alone."""

_USABLE_DETECTED = 0.15


def outcome(held_out: HeldOut, c: int, budget_per_min: float, earlier_trials: int = 0) -> Reason:
    """The first condition that the class `c` misses. A calibration's `earlier_trials` count with these."""
    if held_out.cues.metrics(c).margin < CUED_GAIN:
        return "unreliable-cues"
    counts = np.bincount(held_out.trials.label)
    doubts: dict[Reason, bool] = {
        "resembles-ignored": bool(held_out.resembled_by(c)),
        "false-starts": held_out.false_per_min_bound(c) > NEAR_BUDGET * budget_per_min,
        "wrong-movement": held_out.wrongly(c) > READY_WRONG,
        "missed-attempts": held_out.detected(c) < READY_DETECTED,
        "unsure": held_out.accuracy(c) < READY_ACCURACY,
        "few-trials": earlier_trials + counts[counts > 0].min() < READY_TRIALS,
    }
    return next((reason for reason, applies in doubts.items() if applies), "ready")


@dataclass(frozen=True)
class BrainTrials:
    """The EEG alone on its held-out trials, and whether it is the brain that they show."""

    held_out: HeldOut
    eeg: Recentred

    def failure(self, c: int) -> Reason | None:
        """Why the EEG cannot be trusted with the class `c`, however its decoders did."""
        return self._failures[c - 1]

    @cached_property
    def _failures(self) -> list[Reason | None]:
        def of(c: int, responds: bool) -> Reason | None:
            if self.eeg.artefacts and c in self.eeg.artefacts.left:
                return "scalp-muscle"
            if not self.held_out.beats_chance:
                return "chance"
            return None if responds else "no-brain-response"

        return [of(c, responds) for c, responds in enumerate(responses(self.eeg.epochs), 1)]

    @property
    def are_enough(self) -> bool:
        return bool(np.bincount(self.held_out.trials.label).min() >= TRIALS_TO_BACK)

    @property
    def may_back(self) -> bool:
        return self.are_enough and None in self._failures and "scalp-muscle" not in self._failures

    def may_act_alone(self, budget_per_min: float) -> bool:
        """Whether it may drive the robot once the sEMG is lost."""
        most_per_min = NEAR_BUDGET * budget_per_min
        if any(self._failures) or self.held_out.by_brain_per_min > most_per_min:
            return False
        found = self.held_out.metrics
        return (
            found.false_per_min <= most_per_min
            and found.wrong <= READY_WRONG / 2
            and found.detected >= _USABLE_DETECTED
        )

    def as_triggered(self, triggers: Sequence[Trigger]) -> HeldOut:
        """Those that the brain triggers, beside muscles that rest. No earlier day keeps its sEMG, so the
        trials of the other movements are left out.
        """
        own, n = self.held_out, len(triggers)
        if set(triggers) == {"brain"}:
            return own
        resting = MuscleActivity([0.0] * n, [0.0] * n, 0.0, False, False, pulls=[0.0] * n)
        quiet = Detection([1.0] + [0.0] * n, [-inf] * (n + 1), [-inf] * (n + 1), resting)
        return replace(
            own,
            fusion=muscle_fusion(tuple(triggers), own.fusion),
            trials=own.trials.of([0, *(c for c, trigger in enumerate(triggers, 1) if trigger == "brain")]),
            detections=[joined(triggers, quiet, found) for found in own.detections],
            at_rest=[joined(triggers, quiet, found) for found in own.at_rest],
        )
