"""What every detector gives for one step, and how its scores are to be read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Protocol, runtime_checkable

from rtbci.common.arrays import Array
from rtbci.features.ranges import FINITE, NOT_NEGATIVE, TIME_CONSTANT_S, WAIT_S, within
from rtbci.features.stage import stored


@stored("thresholds")
class Thresholds:
    """A movement starts once its score has been at least `start` for `start_s`.

    It ends once the score has been below `stop` for `stop_s`. The same movement then cannot start for
    `pause_s`, nor another for `other_pause_s`.
    """

    start: Annotated[float, NOT_NEGATIVE]
    stop: Annotated[float, FINITE]
    start_s: Annotated[float, TIME_CONSTANT_S]
    stop_s: Annotated[float, within(0, 10)]
    pause_s: Annotated[float, WAIT_S] = 0.0
    other_pause_s: Annotated[float, WAIT_S] = 0.0


class Criterion(NamedTuple):
    """A score must stay beyond `threshold` for `lasting_s`."""

    threshold: float
    lasting_s: float


@dataclass(frozen=True)
class Hysteresis:
    """`Thresholds` as the controller applies them. A movement starts when any of the `onsets` is met.

    From the lowest sensitivity to the highest, every threshold falls by `sensitivity_span`.
    """

    onsets: tuple[Criterion, ...]
    offset: Criterion
    pause_s: float
    other_pause_s: float
    sensitivity_span: float

    @classmethod
    def of(cls, thresholds: Thresholds, sensitivity_span: float) -> "Hysteresis":
        return cls(
            onsets=(Criterion(thresholds.start, thresholds.start_s),),
            offset=Criterion(thresholds.stop, thresholds.stop_s),
            pause_s=thresholds.pause_s,
            other_pause_s=thresholds.other_pause_s,
            sensitivity_span=sensitivity_span,
        )


class MuscleActivity(NamedTuple):
    """What the sEMG shows at one step. The lists have an entry for each movement, as a share of full effort.

    `activation` is how far the leads stand above their baseline along that movement's own direction.
    `isolated` is the same with the other movements' muscles taken out. `antagonism` is the pull of the
    likeliest movement's strongest antagonist, where 1 is the most that is tolerated. It is `mutual` if that
    antagonist is opposed too much in its turn; otherwise it works alone, and the intent is a mistake.

    `overload` is the highest activation as a multiple of the calibration's strongest, and a `spasm` is far
    beyond that. The rest is of a contraction: the `rhythm` of the lead that works hardest and its
    `unlikeness` to the movement, where 1 is the most that passes, and the ignored one that it `resembles`.

    `pulls` is the strongest antagonist's pull against each movement, where 1 is the most that goes unnoticed.

    Where the EEG has a say in the intent and the scores, the last two are what the muscles alone would give:
    whether they are `at_rest`, and their highest `score` in free use.
    """

    activation: list[float]
    isolated: list[float]
    antagonism: float
    mutual: bool
    spasm: bool
    overload: float = 0.0
    rhythm: float = 0.0
    unlikeness: float = 0.0
    resembles: str | None = None
    pulls: Sequence[float] = ()
    at_rest: bool | None = None
    score: float = -math.inf


class Detection(NamedTuple):
    """One step. The lists have an entry for each class, and rest comes first.

    `p` are the probabilities. `free` are the scores in free use, and `cued` those within a cue for that
    class, or None if the detector asks the same question in both.
    """

    p: list[float]
    free: list[float]
    cued: list[float] | None
    muscles: MuscleActivity | None = None
    agreement: list[float] | None = None  # of the EEG with each class, for the muscle detector to draw on
    discrimination: list[float] | None = None  # the EEG's z-score of each class against others, in a cue


class Moment(NamedTuple):
    """What a detector is told of one step, besides its signal.

    `cue` is the class that is asked for, with 0 for none, and `since_cue_s` its age, negative without one.
    A window that is not `sound` gives an intent, and should teach nothing. `resumed` says that this
    detector was not the one in use at the step before, and `burst` that scalp muscle shows in the EEG.
    """

    cue: int = 0
    since_cue_s: float = -1.0
    sound: bool = True
    resumed: bool = False
    burst: bool = False


@runtime_checkable
class EvidenceDetector(Protocol):
    """A detector that follows the decoders' log-probabilities alone, as the EEG's does."""

    def at_start(self, n_classes: int) -> Any: ...

    def step(self, state: Any, evidence: Array, moment: Moment) -> tuple[Any, Detection]:
        """From the state and `evidence` (n_classes,) to the next state and the detection."""

    def hysteresis(self, thresholds: Thresholds) -> Hysteresis: ...

    def is_whole(self) -> bool:
        """Whether every array has its shape."""


def softmax(log_p: list[float]) -> list[float]:
    """The detectors work on a few numbers a step, for which plain Python is quicker than numpy."""
    top = max(log_p)
    odds = [math.exp(own - top) for own in log_p]
    total = sum(odds)
    return [own / total for own in odds]
