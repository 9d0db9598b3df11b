"""A movement's assessment: its verdict, the code of the reason, its figures, and where they come from."""

from dataclasses import field
from typing import Literal, get_args

from rtbci.detectors.hybrid import Trigger
from rtbci.features.stage import stored

Verdict = Literal["ready", "cues-only", "redo"]
WORST_FIRST: tuple[Verdict, ...] = ("redo", "cues-only", "ready")

Doubt = Literal[
    "resembles-ignored",
    "false-starts",
    "wrong-movement",
    "missed-attempts",
    "unsure",
    "few-trials",
    "calibration-cues-only",
]
"""What keeps a movement to its cues."""

Failure = Literal[
    "chance",
    "eeg-chance",
    "no-muscle",
    "unreliable-cues",
    "no-brain-response",
    "scalp-muscle",
    "eeg-failed",
    "muscles-failed",
    "calibration-failed",
]
"""What keeps a movement from being assisted, and calls for a full calibration."""

Mishap = Literal[
    "swapped-leads", "lead-off", "no-attempt", "eeg-unusable", "dropped-frames", "unfit-recording"
]
"""What keeps a movement from being assisted, and can be put right before the same recording is made again."""

Reason = Literal["ready", Doubt, Failure, Mishap]


def verdict_for(reason: Reason) -> Verdict:
    return "ready" if reason == "ready" else "cues-only" if reason in get_args(Doubt) else "redo"


def as_calibrated(verdict: Verdict) -> Reason:
    """The reason to give where all that is known is a calibration's verdict."""
    return (
        "ready"
        if verdict == "ready"
        else "calibration-cues-only"
        if verdict == "cues-only"
        else "calibration-failed"
    )


def rank(verdict: Verdict) -> int:
    """Higher is better. One that this rtbci does not know is the worst of all."""
    return WORST_FIRST.index(verdict) if verdict in WORST_FIRST else -1


@stored("cued-metrics")
class CuedMetrics:
    """The shares of cues that were assisted: of true ones, of those over rest or on a catch trial, and of
    those that named another movement than the one attempted. With one movement, nothing can be `crossed`.
    """

    assisted: float
    sham: float
    crossed: float | None = None

    @property
    def margin(self) -> float:
        """By how much a true cue is more often assisted than the likelier kind of false one."""
        return self.assisted - max(self.sham, self.crossed or 0.0)


@stored("movement-figures")
class Figures:
    """How one movement did on held-out trials. Models up to format 4 lack those that have a default.

    Attributes
    ----------
    outcome : "ready", or the first of the verdict's conditions that these figures miss.
    recordings, fitted : the names of the files that gave them, and when that fit was made.
    detected, wrong : in free use, the shares of its own trials and of the other movements' that started it.
    false_per_min_bound : the most false starts to expect in a minute of rest.
    n_trials : its trials, with those of any earlier days that were pooled with the recordings.
    resembled_by : the contractions to ignore that passed for it.
    """

    outcome: Reason
    recordings: tuple[str, ...]
    fitted: str
    cued: CuedMetrics
    detected: float
    wrong: float = 0.0
    false_per_min_bound: float = 0.0
    n_trials: int = 0
    resembled_by: tuple[str, ...] = ()


@stored("assessment")
class Assessment:
    """What starts one movement, and how it may be used.

    The `reason` is the outcome of its `figures`, unless something that today has shown is worse. They are
    `carried_over` from an earlier day where the brain triggers it, and its decoders are still that day's.
    """

    trigger: Trigger
    reason: Reason
    figures: Figures
    carried_over: bool = False

    @property
    def verdict(self) -> Verdict:
        return verdict_for(self.reason)

    @property
    def cued(self) -> CuedMetrics:
        return self.figures.cued

    @property
    def lead(self) -> Trigger:
        """The released name of `trigger`."""
        return self.trigger


@stored("eeg-standing")
class EegStanding:
    """What a course has shown of its EEG. Each tuple has an entry for each movement.

    Attributes
    ----------
    skill : of the full calibration, from 0 at chance to 1. No refresh changes it.
    may_back, may_act_alone : what the decoders' held-out figures allow, for as long as the visits bear them
        out: to back a faint contraction, and to drive the robot once the sEMG is lost.
    log_odds : for that skill against none, summed over the `n_trials` of the refreshes since.
    in_reserve : the brain's figures for the movements that a muscle has taken over today.
    """

    skill: tuple[float, ...]
    may_back: bool
    may_act_alone: bool
    log_odds: tuple[float, ...]
    n_trials: int = 0
    in_reserve: dict[str, Figures] = field(default_factory=dict)
