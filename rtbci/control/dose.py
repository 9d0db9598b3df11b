"""The dose: repetitions, sets and breaks, and the effort that is asked for."""

import math
from statistics import fmean
from typing import Literal, NamedTuple, Self, TypedDict

from pydantic import Field, model_validator

from rtbci.common.settings import Settings

SUCCESSES_TO_RISE, FAILURES_TO_EASE = 3, 2  # in a row
RISE, EASING = 0.05, 0.1  # of full effort: too much asked costs the patient more than too little
TIRED_SHARE = 0.7  # of the patient's best peaks, below which the last ones count as fatigue
_PEAKS = 3  # attempts that are averaged for that

Counted = Literal["repetitions", "cues"]


class Dose(Settings):
    """`sets` of `repetitions` assisted movements, with `break_s` between the sets.

    If it `counts` cues, a set has that many movement cues instead, however they are answered.

    The effort that starts the robot begins at `least_effort`, and follows the patient up to `most_effort`.
    Both are on the calibration's scale. They add to the detector's own threshold, and never lower it.
    """

    repetitions: int = Field(default=10, ge=1, le=1000)
    sets: int = Field(default=3, ge=1, le=100)
    break_s: float = Field(default=60.0, ge=0, le=3600)
    least_effort: float = Field(default=0.0, ge=0, le=1)
    most_effort: float = Field(default=0.5, ge=0, le=1)
    counts: Counted = "repetitions"

    @model_validator(mode="after")
    def _bounds_are_in_order(self) -> Self:
        if self.least_effort > self.most_effort:
            raise ValueError("least_effort cannot be above most_effort")
        return self


class DoseStatus(TypedDict):
    """A dose and its progress. `count` is the repetitions or cues of this `set`, the first of which is 1.

    A record before version 4 lacks `counts`, and counts repetitions.
    """

    counts: Counted
    repetitions: int
    sets: int
    break_s: float
    least_effort: float
    most_effort: float
    set: int
    count: int
    break_left_s: float
    effort_asked: float | None
    done: bool


class Challenge(NamedTuple):
    """The `effort` that is asked for. It rises after successes, and eases after failures or with fatigue.

    `run` counts the successes in a row, or below zero the failures. `peaks` are the highest efforts of the
    last attempts, and `best` is the highest mean that those have had.
    """

    effort: float
    run: int = 0
    peaks: tuple[float, ...] = ()
    best: float = 0.0

    def after(self, dose: Dose, success: bool, peak: float | None) -> "Challenge":
        """After one more attempt. Without sEMG it has no `peak`."""
        run = max(self.run, 0) + 1 if success else min(self.run, 0) - 1
        peaks = self.peaks if peak is None else (*self.peaks, peak)[-_PEAKS:]
        best = max(self.best, fmean(peaks)) if len(peaks) == _PEAKS else self.best
        is_tired = peak is not None and fmean(peaks) < TIRED_SHARE * best
        if is_tired or run in (-FAILURES_TO_EASE, SUCCESSES_TO_RISE):
            change = -EASING if is_tired or run < 0 else RISE
            return Challenge(round(self.effort + change, 6), 0, peaks, best).within(dose)
        return Challenge(self.effort, run, peaks, best)

    def within(self, dose: Dose) -> "Challenge":
        return self._replace(effort=min(max(self.effort, dose.least_effort), dose.most_effort))


class DoseProgress(NamedTuple):
    """How far a `dose` has come. `repetitions` are what it counted in this `set`, the first of which is 1."""

    dose: Dose
    challenge: Challenge
    set: int = 1
    repetitions: int = 0
    break_until: float = -math.inf
    done: bool = False

    @classmethod
    def of(cls, dose: Dose) -> "DoseProgress":
        return cls(dose, Challenge(dose.least_effort))

    def counting(self, what: Counted) -> "DoseProgress":
        """After one more of these."""
        return self._replace(repetitions=self.repetitions + (what == self.dose.counts))

    def break_left_s(self, t: float) -> float:
        return max(0.0, self.break_until - t)

    def changed(self, t: float, dose: Dose) -> "DoseProgress":
        """Under another dose, with the count kept. A break keeps its start and takes the new length."""
        longer_s = dose.break_s - self.dose.break_s if self.break_left_s(t) else 0.0
        return self._replace(
            dose=dose, challenge=self.challenge.within(dose), break_until=self.break_until + longer_s
        )

    def between_attempts(self, t: float) -> "DoseProgress":
        """A set ends only here, so that its last movement is not cut short."""
        progress, dose = self, self.dose
        if self.repetitions >= dose.repetitions:
            progress = self._replace(set=self.set + 1, repetitions=0, break_until=t + dose.break_s)
        if progress.set > dose.sets:
            return DoseProgress(dose, self.challenge, dose.sets, dose.repetitions, done=True)
        return progress

    def status(self, t: float, has_effort: bool) -> DoseStatus:
        return DoseStatus(
            counts=self.dose.counts,
            repetitions=self.dose.repetitions,
            sets=self.dose.sets,
            break_s=self.dose.break_s,
            least_effort=self.dose.least_effort,
            most_effort=self.dose.most_effort,
            set=self.set,
            count=self.repetitions,
            break_left_s=self.break_left_s(t),
            effort_asked=self.challenge.effort if has_effort else None,
            done=self.done,
        )
