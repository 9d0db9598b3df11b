"""What a full calibration's muscles hand on to a refresh, which may see one middling trial of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.levels import Levels
from rtbci.detectors.muscle.activation import Activation
from rtbci.detectors.muscle.detector import MuscleDetector
from rtbci.detectors.muscle.likeness import Likeness
from rtbci.pipeline.model import Model
from rtbci_calibration.fitting.data.earlier import (
    FULL_EFFORT,
    LIGHTEST,
    WIDEST,
    Earlier,
    as_decoder,
    members_of,
)
from rtbci_calibration.fitting.data.epochs import Epochs
from rtbci_calibration.fitting.data.muscle_levels import MuscleLevels
from rtbci_calibration.fitting.fit.muscle_detector import NEVER, detections, fit_muscle
from rtbci_calibration.fitting.measure.metrics import above_chance

UNCHANGED = 1.5
"""The factor by which rest and a middling effort may differ from the calibration's, with nothing changed."""

AGREES, FAMILIAR = 0.9, 0.8
"""An unchanged patient's intents agree so far above chance, and this share of their attempts is familiar."""

EARLIER_SHARE = 0.5
"""The most weight that the calibration gets on a changed day. Its thresholds always have it, since they are
shares of a usual attempt. Its patterns have it as far as they still hold."""


@dataclass(frozen=True)
class MusclePrior:
    """By default nothing is known, as for a full calibration.

    `fit_muscle` takes the levels, the budget of false starts and the windows to count. The calibration's
    detector is right today by `agreement`. If nothing has changed, its `decoders` and `meter` are kept.
    """

    fit_muscle: Callable[[MuscleLevels, float, Array | bool], MuscleDetector] = fit_muscle
    agreement: float | None = None
    decoders: tuple[Decoder, ...] = ()
    meter: Levels | None = None


def prior_of(earlier: Earlier, epochs: Epochs) -> MusclePrior:
    calibration, then = earlier.calibration, earlier.muscle
    if not then or epochs.montages["emg"].channels != calibration.montages["emg"].channels:
        return MusclePrior(_fit_alone)
    return prior_from(calibration, then, MuscleLevels.of(epochs, then.levels))


def prior_from(calibration: Model, then: MuscleDetector, today: MuscleLevels) -> MusclePrior:
    """`today` is measured by the calibration's own detector."""
    agreement, unchanged = _compare(then, today)
    if unchanged and (fusion := calibration.fusion(["emg"])):
        decoders = tuple(map(as_decoder, members_of(calibration, fusion)))
        return MusclePrior(partial(_keep, then), agreement, decoders, then.levels)
    return MusclePrior(partial(_blend, then, EARLIER_SHARE * agreement**4), agreement)


def _compare(earlier: MuscleDetector, today: MuscleLevels) -> tuple[float, bool]:
    """How far the earlier detector is right today, from 0 at chance to 1, and whether nothing has changed."""
    shown = [c for c in range(1, len(today.trials.classes)) if c - 1 not in earlier.silent]
    y = np.where(np.isin(today.trials.y, [0, *shown]), today.trials.y, -1)
    found = detections(earlier, today.leads(np.arange(len(y))), np.zeros((len(y), len(today.trials.classes))))
    intents = np.argmax([detection.p for detection in found], axis=1)
    agreement = above_chance(intents, y, 1 + len(shown)) if shown else 1.0
    seen, full = [detection.muscles for detection in found if detection.muscles], earlier.activation.full
    has_returned = today.contracts()[list(earlier.silent)].any()
    shares, unlikeness = (
        np.array([own.activation for own in seen]),
        np.array([own.unlikeness for own in seen]),
    )
    efforts = {c: full[c - 1] * np.median(shares[y == c, c - 1]) for c in shown}
    return agreement, bool(
        agreement >= AGREES
        and not has_returned
        and all(np.mean(unlikeness[y == c] <= 1) >= FAMILIAR for c in shown)
        and all(1 / UNCHANGED <= efforts[c] <= max(full[c - 1], UNCHANGED) for c in shown)
        and np.all(
            np.array([own.overload for own in seen]) <= UNCHANGED, where=np.logical_not(today.trials.left_out)
        )
        and np.all(today.usual[0] <= UNCHANGED * earlier.baseline.resting)
    )


def _keep(
    earlier: MuscleDetector, today: MuscleLevels, false_per_min: float, counted: Array | bool
) -> MuscleDetector:
    """It learns only what it lacked: the movements' likeness, or a contraction to ignore."""
    if earlier.likeness and not today.trials.ignored:
        return earlier
    fitted = _blend(earlier, 0.0, today, false_per_min, counted)
    return replace(earlier, likeness=fitted.likeness) if _same_leads(earlier, fitted) else earlier


def _fit_alone(today: MuscleLevels, false_per_min: float, counted: Array | bool) -> MuscleDetector:
    fitted = fit_muscle(today, false_per_min, counted, LIGHTEST)
    own = fitted.activation
    activation = replace(own, full=own.full.clip(FULL_EFFORT), strongest=own.strongest.clip(FULL_EFFORT))
    return replace(fitted, activation=activation, likeness=_widened(fitted, WIDEST))


def _blend(
    earlier: MuscleDetector, share: float, today: MuscleLevels, false_per_min: float, counted: Array | bool
) -> MuscleDetector:
    """Today says how large an attempt is on each lead. The calibration says how far attempts vary."""
    then, likeness = _spread(earlier), earlier.likeness
    fitted = fit_muscle(today, false_per_min, counted, then.weakest, likeness.ignored if likeness else ())
    now, thresholds = fitted.activation, {}
    for name in ("hold", "notice", "start"):
        own, other = getattr(fitted.onset, name), getattr(earlier.onset, name)
        blended = own ** (1 - EARLIER_SHARE) * other**EARLIER_SHARE
        thresholds[name] = np.where((own < NEVER) & (other < NEVER), blended, own)
    pattern = fitted.pattern
    if _same_leads(earlier, fitted):
        weights = (1 - share) * pattern.weights + share * earlier.pattern.weights
        pattern = replace(
            pattern, weights=weights, bias=(1 - share) * pattern.bias + share * earlier.pattern.bias
        )
    accompanying = np.maximum(fitted.antagonism.accompanying, earlier.antagonism.accompanying)
    return replace(
        fitted,
        onset=replace(fitted.onset, **thresholds),
        pattern=pattern,
        activation=replace(
            now, strongest=np.maximum(now.strongest, then.strongest), full=np.maximum(now.full, then.full)
        ),
        antagonism=replace(fitted.antagonism, accompanying=accompanying),
        likeness=_widened(fitted, likeness.widest.clip(WIDEST) if likeness else WIDEST),
        most_bursts=np.maximum(fitted.most_bursts, earlier.most_bursts),
    )


def _spread(earlier: MuscleDetector) -> Activation:
    """Its range of efforts. Of a muscle that gave nothing then, no more is known than with no calibration."""
    own, unknown = earlier.activation, earlier.onset.start >= NEVER
    return replace(
        own,
        weakest=np.where(unknown, LIGHTEST, own.weakest),
        full=np.where(unknown, FULL_EFFORT, own.full),
        strongest=np.where(unknown, FULL_EFFORT, own.strongest),
    )


def _widened(fitted: MuscleDetector, widest: Array | float) -> Likeness | None:
    """A refresh is too short to show in which directions attempts vary, so all count alike."""
    if not (own := fitted.likeness):
        return None
    alike = np.tile(np.eye(own.directions.shape[1]), (len(own.directions), 1, 1))
    return replace(own, whitening=alike, widest=np.maximum(own.widest, widest))


def _same_leads(one: MuscleDetector, other: MuscleDetector) -> bool:
    """Whether the same leads fall in both, and the same movements show."""
    falling = {tuple(own.relaxation.leads) if own.relaxation else () for own in (one, other)}
    return len(falling) == 1 and one.silent == other.silent
