"""What a fit is given from earlier days. It is all that tells a refresh from a full calibration."""

from dataclasses import dataclass

import numpy as np

from rtbci.decoders.decoder import Decoder
from rtbci.detectors.brain import BrainDetector
from rtbci.detectors.muscle.detector import MuscleDetector
from rtbci.pipeline.assessment import CuedMetrics, Figures, Verdict, as_calibrated
from rtbci.pipeline.ensemble import Fusion, Member
from rtbci.pipeline.model import Model

LIGHTEST, FULL_EFFORT, WIDEST = 1 / 3, 5 / 3, np.radians(25)
"""Where no calibration tells, the range of efforts around a middling one, and how far their patterns turn."""


@dataclass(frozen=True)
class Earlier:
    """The model of the `last` visit, as a refresh draws on it.

    The muscles always start from the full calibration. So nothing drifts from visit to visit, and a bad day
    ends with its visit. The brain goes on from the last visit, since its evidence adds up.
    """

    last: Model

    @property
    def calibration(self) -> Model:
        return self.last.calibration or self.last

    @property
    def is_full(self) -> bool:
        """Whether `calibration` is a full one. Refreshes of format 2 drifted, and kept none."""
        return self.calibration.summary.calibrated is None

    @property
    def calibrated(self) -> Verdict:
        return self.last.summary.calibrated or self.last.summary.verdict

    @property
    def n_trials(self) -> int:
        return min(self.calibration.summary.trials.values())

    @property
    def muscle(self) -> MuscleDetector | None:
        return self.calibration.muscle if self.is_full else None

    @property
    def eeg(self) -> Fusion | None:
        return self.last.fusion(["eeg"])

    @property
    def has_muscles(self) -> bool:
        """Earlier releases left the muscles out of the decision where none showed."""
        whole, effort = self.last.fusions[0], self.last.effort
        decides = not isinstance(whole.brain, BrainDetector) and effort and effort.patterns.any()
        return bool(not self.eeg or whole.triggers or decides)

    def ceiling(self, movement: str) -> Verdict:
        """Today's few trials better no verdict that the full calibration gave a muscle."""
        return self.calibration.summary.verdict_of(movement) if self.is_full else self.calibrated

    def figures(self, movement: str) -> Figures:
        """Of the EEG's decoders as they are. Up to format 2 there were only those of the whole."""
        if (standing := self.last.summary.eeg) and movement in standing.in_reserve:
            return standing.in_reserve[movement]
        for summary in (self.last.summary, self.calibration.summary):
            if (own := summary.movements.get(movement)) and own.trigger == "brain":
                return own.figures
        cued, found = self.last.summary.cued or CuedMetrics(0.0, 0.0), self.last.summary.figures
        return Figures(as_calibrated(self.calibrated), (), self.last.created, cued, found.detected)


def members_of(model: Model, fusion: Fusion) -> tuple[Member, ...]:
    return tuple(model.members[i] for i in np.flatnonzero(fusion.weights))


def as_decoder(member: Member) -> Decoder:
    """One that learns nothing more."""
    return Decoder(member.name.partition(" on ")[0], member.kinds, (), lambda _: member.stages)
