"""The EEG's detector: from the decoders' log-probabilities to scores on the person's own scale.

Two contrasts are followed apart. *Detection* is how far the movements, on average, stand above rest.
*Discrimination* is how far each movement stands above that average. Both are z-scores: they are measured in
the standard deviations that they had at rest, on held-out trials.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import mul
from typing import Annotated, Any, NamedTuple

from rtbci.common.arrays import Array
from rtbci.detectors.detection import Detection, Hysteresis, Moment, Thresholds, softmax
from rtbci.features.ranges import FINITE, POSITIVE, within
from rtbci.features.stage import stored
from rtbci.stream.signals import STEP_S

AGREES = 1.0
"""The `agreement` from which the EEG backs a movement. Rest reaches it about a seventh of the time."""

MARGIN_Z = 0.3
"""By which a cued movement's *discrimination* must have passed that of every rival since the cue. So an
attempt at another movement, or a response to the cue itself, does not pass for it."""


class Averages(NamedTuple):
    """The running averages of one contrast."""

    recent: float = 0.0
    baseline: float = 0.0
    since_cue: float = 0.0
    baseline_at_cue: float = 0.0


class BrainState(NamedTuple):
    """The averages of each contrast, with *detection* first, and the time for which they have run.

    `stale` is the part of each movement's score that stems from before the EEG was last lost, or from
    scalp muscle. It fades.
    """

    averages: tuple[Averages, ...]
    age_s: float = 0.0
    stale: tuple[float, ...] = ()

    def without_cue(self) -> "BrainState":
        """With nothing gathered since a cue."""
        detecting, *discriminating = self.averages
        lowest = max(detecting.baseline, SMOOTHING.lowest_baseline_z)
        kept = [detecting._replace(since_cue=0.0, baseline_at_cue=lowest)]
        kept += [own._replace(since_cue=0.0, baseline_at_cue=own.baseline) for own in discriminating]
        return self._replace(averages=tuple(kept))


class Trace(NamedTuple):
    """One contrast at one step. In fitting, each field is an array over many steps.

    `recent` is its recent average above the `baseline`, and `newest` is the same of one window. `cued` is its
    average since the cue, above the baseline before that.
    """

    recent: Any
    newest: Any
    baseline: Any
    cued: Any


@dataclass(frozen=True)
class Smoothing:
    """How a contrast z is averaged. Each average y follows y += (z - y) * dt / tau, with these tau.

    Attributes
    ----------
    recent_s : one window is too noisy to act on, and a longer average would outlast the attempt.
    detection_baseline_s, discrimination_baseline_s : drowsiness and closed eyes move the first far more.
    clear_z, clear_slower : drift stays within `clear_z` of the baseline. Under anything that stands out
        further, the baseline follows this many times more slowly, so that a clear attempt can be held.
    lowest_baseline_z : coming back from a deeper rest, as when the eyes open, is no attempt.
    baseline_until_s : a cue is held against the baseline of this moment in it. Any later, that would have
        taken in the first of the attempt.
    reaction_s : so soon after a cue, a window holds mostly what came before it.
    cued_s : a cue says when to look, so its evidence can be gathered for longer.
    """

    recent_s: float = 0.75
    detection_baseline_s: float = 3.0
    discrimination_baseline_s: float = 10.0
    clear_z: float = 3.0
    clear_slower: float = 10.0
    lowest_baseline_z: float = -0.25
    baseline_until_s: float = STEP_S
    reaction_s: float = 0.5
    cued_s: float = 2.0

    def step(self, state: BrainState, z: list[float], moment: Moment) -> tuple[BrainState, list[Trace]]:
        """A window with a burst of scalp muscle adds nothing to what is gathered since a cue."""
        age_s, averages, traces = state.age_s + STEP_S, [], []
        since_cue_s = moment.since_cue_s if age_s >= self.reaction_s else -1.0
        for place, (own, (recent, baseline, since_cue, at_cue)) in enumerate(
            zip(z, state.averages, strict=True)
        ):
            is_detection = place == 0
            recent += (own - recent) * STEP_S / self.recent_s
            baseline += (own - baseline) * STEP_S / self._baseline_s(is_detection, recent - baseline, age_s)
            level = max(baseline, self.lowest_baseline_z) if is_detection else baseline
            if since_cue_s < self.baseline_until_s:
                at_cue = level
            if since_cue_s < self.reaction_s:
                since_cue = 0.0
            elif not moment.burst:
                since_cue += (own - at_cue - since_cue) * STEP_S / self.cued_s
            averages.append(Averages(recent, baseline, since_cue, at_cue))
            traces.append(Trace(recent - level, own - level, level, since_cue))
        return BrainState(tuple(averages), age_s), traces

    def _baseline_s(self, is_detection: bool, above_baseline: float, age_s: float) -> float:
        usual_s = self.detection_baseline_s if is_detection else self.discrimination_baseline_s
        if is_detection and age_s < usual_s:
            return age_s  # a plain mean at first: the session may begin anywhere
        return usual_s * self.clear_slower if abs(above_baseline) > self.clear_z else usual_s


SMOOTHING = Smoothing()
LATE_SMOOTHING = Smoothing(baseline_until_s=0.75, reaction_s=0.75)
"""For flicker alone, since the gaze lingers on the last light. Every model up to format 4 has it too."""


def contrasts(d: list[float]) -> list[float]:
    """From each class's log-probability to *detection*, mean(d[1:]) - d[0], and each d[k] - mean(d[1:])."""
    mean = sum(d[1:]) / len(d[1:])
    return [mean - d[0], *[own - mean for own in d[1:]]]


@stored("brain-scale")
class BrainScale:
    """One person's contrasts at rest.

    Attributes
    ----------
    rest : the mean of *detection*. That of *discrimination* is 0.
    detection_sd, discrimination_sd : their standard deviations.
    ceiling : the largest z-score of *detection*, a little above a usual attempt. A state that the calibration
        never saw can give far more, and its swings would otherwise pass for attempts.
    """

    rest: float
    detection_sd: Annotated[float, POSITIVE]
    discrimination_sd: Annotated[float, POSITIVE]
    ceiling: Annotated[float, POSITIVE]

    def z_scores(self, evidence: list[float]) -> list[float]:
        detecting, *discriminating = contrasts(evidence)
        capped = max(min((detecting - self.rest) / self.detection_sd, self.ceiling), -self.ceiling)
        return [capped, *[own / self.discrimination_sd for own in discriminating]]


@stored("brain-detector")
class BrainDetector:
    """A movement's score is weights[0] * detection + weights[1] * discrimination - rest.

    Attributes
    ----------
    weights : (2,), scaled so that the score has a standard deviation of 1 at rest.
    rest : the mean of that weighted sum at rest.
    odds : (4,), the coefficients of a logistic regression on the `predictors`, which gives the probabilities.
    baseline_until_s, reaction_s : as in `Smoothing`.
    """

    scale: BrainScale
    weights: Annotated[Array, FINITE]
    rest: float
    odds: Annotated[Array, FINITE]
    baseline_until_s: Annotated[float, within(STEP_S, 1)] = SMOOTHING.baseline_until_s
    reaction_s: Annotated[float, within(STEP_S, 1)] = SMOOTHING.reaction_s

    @cached_property
    def _smoothing(self) -> Smoothing:
        return Smoothing(baseline_until_s=self.baseline_until_s, reaction_s=self.reaction_s)

    @staticmethod
    def at_start(n_classes: int) -> BrainState:
        """The first seconds then set the baseline."""
        return BrainState((Averages(),) * n_classes)

    def step(self, state: BrainState, evidence: Array, moment: Moment) -> tuple[BrainState, Detection]:
        """Evidence from before a gap, from an earlier cue or from a burst of scalp muscle starts nothing.

        The probabilities go on.
        """
        if moment.resumed:
            state = state.without_cue()._replace(stale=self._agreements(state))
        elif not moment.sound and moment.since_cue_s < self.reaction_s:
            state = state.without_cue()
        z = self.scale.z_scores(evidence.tolist())
        after, traces = self._smoothing.step(state, z, moment)
        stale = self.fading(state.stale, after, moment)
        return after._replace(stale=stale) if moment.sound else state, self.detection(traces, stale, moment)

    def fading(self, stale: tuple[float, ...], now: BrainState, moment: Moment) -> tuple[float, ...]:
        """What is `stale` one step later."""
        if moment.burst:
            return self._agreements(now)
        return tuple(own * (1 - STEP_S / SMOOTHING.recent_s) for own in stale)

    def _agreements(self, state: BrainState) -> tuple[float, ...]:
        """How far each movement's recent averages stand above their baselines."""
        (detecting, *movements), (a, b) = state.averages, self.weights.tolist()
        rise = a * (detecting.recent - detecting.baseline)
        return tuple(max(0.0, rise + b * (own.recent - own.baseline)) for own in movements)

    def detection(self, traces: list[Trace], stale: Sequence[float], moment: Moment) -> Detection:
        """Rest's scores are 0. A movement's `agreement` is the score of the recent averages.

        Its `free` score is no higher than the newest window alone would give, so that it falls as soon as an
        attempt ends, and is at most 0 for all but the most likely class.
        """
        (detecting, *movements), (a, b), odds = traces, self.weights.tolist(), self.odds.tolist()
        log_odds, agreement, free, cued = [0.0], [0.0], [0.0], [0.0]
        for own, old in zip(movements, stale or [0.0] * len(movements), strict=True):
            log_odds.append(sum(map(mul, odds, predictors(detecting, own))))
            agreement.append(a * detecting.recent + b * own.recent - self.rest)
            free.append(min(agreement[-1] - old, a * detecting.newest + b * own.newest - self.rest))
            cued.append(a * detecting.cued + b * own.cued)
        if moment.burst:
            agreement, free = ([min(score, 0.0) for score in own] for own in (agreement, free))
        likeliest = log_odds.index(max(log_odds))
        free = [score if k == likeliest else min(score, 0.0) for k, score in enumerate(free)]
        sides = [0.0, *(own.cued for own in movements)]
        return Detection(softmax(log_odds), free, cued, agreement=agreement, discrimination=sides)

    @staticmethod
    def hysteresis(thresholds: Thresholds) -> Hysteresis:
        """The highest sensitivity leaves three quarters of the threshold, so that rest stays below it."""
        return Hysteresis.of(thresholds, sensitivity_span=thresholds.start / 2)

    def is_whole(self) -> bool:
        return (self.weights.shape, self.odds.shape) == ((2,), (4,))


def trailing(discriminating: Sequence[float], rivals: Sequence[int]) -> list[int]:
    """Those of the classes `rivals` that do not pass all the others by `MARGIN_Z`."""
    return [
        c for c in rivals if any(discriminating[c] - discriminating[k] < MARGIN_Z for k in rivals if k != c)
    ]


def predictors(detecting: Trace, discriminating: Trace) -> tuple[Any, ...]:
    """Of a movement's log-odds against rest."""
    return detecting.recent, detecting.baseline, discriminating.recent, 1.0
