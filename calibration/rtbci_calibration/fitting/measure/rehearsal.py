"""What the robot would have done in the calibration: the live controller, run over held-out detections.

The controller is the slowest part of a fit, so it is run only around the windows that could start a movement.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise, product
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from rtbci.common.arrays import Array
from rtbci.control.limits import Limits
from rtbci.control.offline import OfflineControl
from rtbci.detectors.detection import Detection
from rtbci.pipeline.assessment import CuedMetrics
from rtbci.pipeline.ensemble import Fusion
from rtbci.stream.signals import REST, STEP_S, STEPS_PER_S, Marker
from rtbci_calibration.fitting.data.trials import Trials

CueKind = Literal["true", "crossed", "catch", "sham"]

SHAM_STEPS = 4 * STEPS_PER_S
"""The length of a sham cue, which asks for a movement while the patient rests."""

_BEFORE, _AFTER = 2 * STEPS_PER_S, 3 * STEPS_PER_S  # for the guards to settle, and the pauses to run out
_LIMITS = Limits(longest_movement_s=600)  # a protocol may ask for a longer movement than a session allows


def free_commands(fusion: Fusion, detections: Sequence[Detection], trials: Trials) -> Array:
    """The class that is commanded at each window in free use."""
    classes, times, commands = trials.classes, trials.t.tolist(), np.zeros(len(detections), int)
    could_start = _could_start(fusion, detections, classes, cued=False)[:, 1:].any(axis=1)
    is_near = np.convolve(could_start, np.ones(_BEFORE + 1 + _AFTER))[_BEFORE:].astype(bool).tolist()
    for first, stop in pairwise(trials.runs):
        control, command = OfflineControl(_LIMITS), REST
        for i in range(first, stop):
            if is_near[i] or command != REST:
                command = control.step(fusion.decision(times[i], classes, detections[i])).command
                commands[i] = classes.index(command)
    return commands


class RehearsedCue(NamedTuple):
    """A cue that `named` a class, and whether that was then commanded."""

    kind: CueKind
    named: int
    was_assisted: bool


class Cues(NamedTuple):
    given: list[RehearsedCue]

    def metrics(self, c: int | None = None) -> CuedMetrics:
        """Of the cues that named the class `c`, or of all. `sham` is the worse of its two kinds."""

        def share(kind: str) -> float | None:
            own = [cue.was_assisted for cue in self.given if cue.kind == kind and c in (None, cue.named)]
            return fmean(own) if own else None

        return CuedMetrics(
            share("true") or 0.0, max(share("sham") or 0.0, share("catch") or 0.0), share("crossed")
        )


def rehearse_cues(
    fusion: Fusion, detections: Sequence[Detection], at_rest: Sequence[Detection], trials: Trials
) -> Cues:
    """In cued use: with the trials as cues, with each cue naming another movement, and with sham cues over
    the windows `at_rest`, which are in the order of `sham_windows`. Catch trials name the movements in turn,
    and each sham cue is tried with all.
    """
    classes, n, given = trials.classes, len(trials.classes) - 1, []
    is_assisted = _cue_by_cue(fusion, detections, classes, trials.t, trials.runs)
    for is_crossed in (False, True)[:n]:
        named = trials.label.copy()
        named[trials.is_catch] = 1 + (np.arange(trials.is_catch.sum()) + is_crossed) % n
        for c in range(1, n + 1) if is_crossed else ():
            named[trials.label == c] = np.resize(
                np.delete(np.arange(1, n + 1), c - 1), np.sum(trials.label == c)
            )
        for j in np.flatnonzero(named):
            kind: CueKind = "catch" if trials.is_catch[j] else "crossed" if is_crossed else "true"
            given.append(RehearsedCue(kind, named[j], is_assisted(named[j], trials.onset[j], trials.end[j])))

    cue_s, t = SHAM_STEPS * STEP_S, np.arange(len(at_rest)) * STEP_S
    is_assisted = _cue_by_cue(fusion, at_rest, classes, t, np.r_[0, len(t)])
    for i, c in product(range(len(at_rest) // SHAM_STEPS), range(1, n + 1)):
        given.append(RehearsedCue("sham", c, is_assisted(c, i * cue_s, (i + 1) * cue_s)))
    return Cues(given)


def sham_windows(n_windows: int, rounds: int) -> Array:
    """The windows of rest in a loop, so that back-to-back sham cues fall on other windows in each round."""
    steps = np.arange(-(-n_windows // SHAM_STEPS) * SHAM_STEPS)
    return np.concatenate([steps + n * SHAM_STEPS // rounds for n in range(rounds)]) % n_windows


def _cue_by_cue(
    fusion: Fusion, detections: Sequence[Detection], classes: tuple[str, ...], t: Array, runs: Array
) -> Callable[[int, float, float], bool]:
    """A function that says whether a cue for a class, from an onset to an end, is assisted."""
    could_start, times = _could_start(fusion, detections, classes, cued=True), t.tolist()

    def is_assisted(c: int, onset: float, end: float) -> bool:
        first, stop = np.searchsorted(t, (onset, end))
        if not could_start[first:stop, c].any():
            return False
        control = OfflineControl(_LIMITS, cued=True)
        control.cue(Marker(onset, end - onset, classes[c]))
        steps = range(max(first - _BEFORE, runs[runs <= first][-1]), stop)
        return any(
            control.step(fusion.decision(times[i], classes, detections[i])).command != REST for i in steps
        )

    return is_assisted


def _could_start(
    fusion: Fusion, detections: Sequence[Detection], classes: tuple[str, ...], cued: bool
) -> Array:
    """(n_windows, n_classes): whether the score reaches a threshold to start."""
    decision = fusion.decision(0.0, classes, detections[0])
    scores = (cued and decision.cued) or decision.free
    lowest = [min(onset.threshold for onset in scores.hysteresis_of(name).onsets) for name in classes]
    return np.array([(cued and own.cued) or own.free for own in detections]) >= lowest
