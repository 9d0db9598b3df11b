"""The EEG's detector: from the decoders' log-probabilities to scores on the person's own scale.

Two contrasts are followed apart. *Whether* is how far the movements, on average, lead rest. *Which* is how
far each movement leads that average. Both are z-scores: they are measured in the standard deviations that
they had at rest, on held-out trials.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul
from typing import Annotated, Any, NamedTuple

from rtbci.common.arrays import Array
from rtbci.detectors.detection import Detection, Hysteresis, Moment, Thresholds, softmax
from rtbci.features.ranges import FINITE, POSITIVE
from rtbci.features.stage import stored
from rtbci.stream.signals import STEP_S

AGREES = 1.0
"""The `agreement` from which the EEG backs a movement. Rest reaches it about a seventh of the time."""

LEAD_Z = 0.3
"""By which a cued movement's *which* must have led that of every rival since the cue. So an attempt at
another movement, or a response to the cue itself, does not pass for it."""


class Averages(NamedTuple):
    """The running averages of one contrast."""

    recent: float = 0.0
    baseline: float = 0.0
    since_cue: float = 0.0
    baseline_at_cue: float = 0.0


class BrainState(NamedTuple):
    """The averages of each contrast, with *whether* first, and the time for which they have run.

    `stale` is the part of each movement's score that stems from before the EEG was last lost. It fades.
    """

    averages: tuple[Averages, ...]
    age_s: float = 0.0
    stale: tuple[float, ...] = ()

    def without_cue(self) -> "BrainState":
        """With nothing gathered since a cue."""
        whether, *which = self.averages
        lowest = max(whether.baseline, SMOOTHING.lowest_baseline_z)
        kept = [whether._replace(since_cue=0.0, baseline_at_cue=lowest)]
        kept += [own._replace(since_cue=0.0, baseline_at_cue=own.baseline) for own in which]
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
    whether_baseline_s, which_baseline_s : drowsiness and closed eyes move *whether* much, and *which* little.
    clear_z, clear_slower : drift stays within `clear_z` of the baseline. Under anything that stands out
        further, the baseline follows this many times more slowly, so that a clear attempt can be held.
    lowest_baseline_z : coming back from a deeper rest, as when the eyes open, is no attempt.
    reaction_s : so soon after a cue, a window holds little but what came before it.
    cued_s : a cue says when to look, so its evidence can be gathered for longer.
    """

    recent_s: float = 0.75
    whether_baseline_s: float = 3.0
    which_baseline_s: float = 10.0
    clear_z: float = 3.0
    clear_slower: float = 10.0
    lowest_baseline_z: float = -0.25
    reaction_s: float = 0.75
    cued_s: float = 2.0

    def step(self, state: BrainState, z: list[float], since_cue_s: float) -> tuple[BrainState, list[Trace]]:
        age_s, averages, traces = state.age_s + STEP_S, [], []
        for place, (own, (recent, baseline, since_cue, at_cue)) in enumerate(
            zip(z, state.averages, strict=True)
        ):
            is_whether = place == 0
            recent += (own - recent) * STEP_S / self.recent_s
            baseline += (own - baseline) * STEP_S / self._baseline_s(is_whether, recent - baseline, age_s)
            level = max(baseline, self.lowest_baseline_z) if is_whether else baseline
            if since_cue_s < self.reaction_s or age_s < self.reaction_s:
                since_cue, at_cue = 0.0, level
            else:
                since_cue += (own - at_cue - since_cue) * STEP_S / self.cued_s
            averages.append(Averages(recent, baseline, since_cue, at_cue))
            traces.append(Trace(recent - level, own - level, level, since_cue))
        return BrainState(tuple(averages), age_s), traces

    def _baseline_s(self, is_whether: bool, above_baseline: float, age_s: float) -> float:
        usual_s = self.whether_baseline_s if is_whether else self.which_baseline_s
        if is_whether and age_s < usual_s:
            return age_s  # a plain mean at first: the session may begin anywhere
        return usual_s * self.clear_slower if abs(above_baseline) > self.clear_z else usual_s


SMOOTHING = Smoothing()


def contrasts(d: list[float]) -> list[float]:
    """From each class's log-probability to *whether*, mean(d[1:]) - d[0], and each d[k] - mean(d[1:])."""
    mean = sum(d[1:]) / len(d[1:])
    return [mean - d[0], *[own - mean for own in d[1:]]]


@stored("brain-scale")
class BrainScale:
    """One person's contrasts at rest.

    Attributes
    ----------
    rest : the mean of *whether*. That of *which* is 0.
    whether_sd, which_sd : their standard deviations.
    ceiling : the largest z-score of *whether*, a little above a usual attempt. A state that the calibration
        never saw can give far more, and its swings would otherwise pass for attempts.
    """

    rest: float
    whether_sd: Annotated[float, POSITIVE]
    which_sd: Annotated[float, POSITIVE]
    ceiling: Annotated[float, POSITIVE]

    def z_scores(self, evidence: list[float]) -> list[float]:
        whether, *which = contrasts(evidence)
        capped = max(min((whether - self.rest) / self.whether_sd, self.ceiling), -self.ceiling)
        return [capped, *[own / self.which_sd for own in which]]


@stored("brain-detector")
class BrainDetector:
    """A movement's score joins the two contrasts: weights[0] * whether + weights[1] * which - rest.

    Attributes
    ----------
    weights : (2,), scaled so that the score has a standard deviation of 1 at rest.
    rest : the mean of that weighted sum at rest.
    odds : (4,), the coefficients of a logistic regression on the `predictors`, which gives the probabilities.
    """

    scale: BrainScale
    weights: Annotated[Array, FINITE]
    rest: float
    odds: Annotated[Array, FINITE]

    @staticmethod
    def at_start(n_classes: int) -> BrainState:
        """The first seconds then set the baseline."""
        return BrainState((Averages(),) * n_classes)

    def step(self, state: BrainState, evidence: Array, moment: Moment) -> tuple[BrainState, Detection]:
        """Evidence from before a gap, or from an earlier cue, starts nothing. The probabilities go on."""
        if moment.resumed:
            state = state.without_cue()._replace(stale=self._agreements(state))
        elif not moment.sound and moment.since_cue_s < SMOOTHING.reaction_s:
            state = state.without_cue()
        after, traces = SMOOTHING.step(state, self.scale.z_scores(evidence.tolist()), moment.since_cue_s)
        stale = tuple(own * (1 - STEP_S / SMOOTHING.recent_s) for own in state.stale)
        return after._replace(stale=stale) if moment.sound else state, self.detection(traces, stale)

    def _agreements(self, state: BrainState) -> tuple[float, ...]:
        """How far each movement's recent averages stand above their baselines."""
        (whether, *movements), (a, b) = state.averages, self.weights.tolist()
        rise = a * (whether.recent - whether.baseline)
        return tuple(max(0.0, rise + b * (which.recent - which.baseline)) for which in movements)

    def detection(self, traces: list[Trace], stale: Sequence[float] = ()) -> Detection:
        """Rest's scores are 0. A movement's `agreement` is the score of the recent averages.

        Its `free` score is no higher than the newest window alone would give, so that it falls as soon as an
        attempt ends, and is at most 0 for all but the most likely class.
        """
        (whether, *movements), (a, b), odds = traces, self.weights.tolist(), self.odds.tolist()
        log_odds, agreement, free, cued = [0.0], [0.0], [0.0], [0.0]
        for which, old in zip(movements, stale or [0.0] * len(movements), strict=True):
            log_odds.append(sum(map(mul, odds, predictors(whether, which))))
            agreement.append(a * whether.recent + b * which.recent - self.rest)
            free.append(min(agreement[-1] - old, a * whether.newest + b * which.newest - self.rest))
            cued.append(a * whether.cued + b * which.cued)
        likeliest = log_odds.index(max(log_odds))
        free = [score if k == likeliest else min(score, 0.0) for k, score in enumerate(free)]
        sides = [0.0, *(which.cued for which in movements)]
        return Detection(softmax(log_odds), free, cued, agreement=agreement, which=sides)

    @staticmethod
    def hysteresis(thresholds: Thresholds) -> Hysteresis:
        """The highest sensitivity leaves three quarters of the threshold, so that rest stays below it."""
        return Hysteresis.of(thresholds, sensitivity_span=thresholds.start / 2)

    def is_whole(self) -> bool:
        return (self.weights.shape, self.odds.shape) == ((2,), (4,))


def trailing(which: Sequence[float], rivals: Sequence[int]) -> list[int]:
    """Those of the classes `rivals` that do not lead all the others. One alone always leads."""
    return [c for c in rivals if any(which[c] - which[k] < LEAD_Z for k in rivals if k != c)]


def predictors(whether: Trace, which: Trace) -> tuple[Any, ...]:
    """Of a movement's log-odds against rest."""
    return whether.recent, whether.baseline, which.recent, 1.0
