"""From the leads' levels to an intent, in seven stages.

baseline     what each lead gives at rest, and the excess over that
relaxation   how far a lead with tone has fallen below it
activation   how strongly each movement's muscles work
pattern      which movement it is
onset        whether that is an attempt, and clear enough to start the robot
likeness     whether it is that movement at all
antagonism   how hard other muscles pull against it
"""

import math
from collections.abc import Sequence
from functools import cached_property
from operator import mul
from typing import Annotated, Any, NamedTuple

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoders.levels import Levels, frequencies_hz
from rtbci.detectors.brain import AGREES
from rtbci.detectors.detection import Detection, Moment, MuscleActivity, softmax
from rtbci.detectors.muscle.activation import Activation
from rtbci.detectors.muscle.antagonism import Antagonism
from rtbci.detectors.muscle.baseline import Baseline
from rtbci.detectors.muscle.likeness import Likeness
from rtbci.detectors.muscle.onset import UNCONFIRMED, Onset
from rtbci.detectors.muscle.pattern import Pattern, log_levels
from rtbci.detectors.muscle.relaxation import Relaxation
from rtbci.features.ranges import NOT_NEGATIVE, within
from rtbci.features.stage import stored
from rtbci.stream.signals import STEP_S, StreamInfo

_RULED_OUT = 1e3  # nats


class Leads(NamedTuple):
    """One window: each lead's level in microvolts, and the two signs of `rtbci.dsp.rhythm`."""

    levels: list[float]
    bursts: list[float]
    pulses: list[float]


class MuscleState(NamedTuple):
    """`baseline` and `tones` are None until the first sound window. Each movement has one of the `strengths`.

    `attempt` is the movement that is the intent, or None at rest, and `lasted_s` says for how long.
    """

    baseline: list[float] | None
    strengths: tuple[float, ...]
    attempt: int | None = None
    lasted_s: float = 0.0
    tones: list[float] | None = None
    excess: list[float] | None = None  # of the window before


@stored("muscle-stages")
class MuscleDetector:
    """One person's muscles. Movements are numbered from 0, so movement m is class m + 1.

    Attributes
    ----------
    levels : measures each lead's level, and how flat its spectrum is: 0 for its muscle, 1 for white noise.
    audible : (n_leads,). Below this level a lead's spectrum is that of rest, and does not matter.
    flattest, flattest_under_way : a flatter spectrum is no muscle's. During an attempt, the drive's noise
        may lie on top of it.
    most_bursts : (n_movements,), or one number for all. It is higher where the attempts themselves beat, as
        those of a single motor unit do.
    most_pulses : no voluntary contraction of the real recordings repeats itself so closely.
    relaxation : None where no lead falls in any movement.
    likeness : None in a model of format 2, which takes any contraction for a movement.
    silent : the movements that showed in no lead. They are never the intent while another shows, and their
        activation is that of the leads which the others leave unused, for the guards to watch.
    """

    levels: Levels
    baseline: Baseline
    activation: Activation
    pattern: Pattern
    onset: Onset
    antagonism: Antagonism
    audible: Annotated[Array, NOT_NEGATIVE]
    flattest: Annotated[float, within(0.1, 2)] = 0.65
    flattest_under_way: Annotated[float, within(0.1, 2)] = 0.85
    most_bursts: Annotated[Array | float, within(0.01, 100)] = 0.3
    most_pulses: Annotated[float, within(0.1, 1)] = 0.65
    relaxation: Relaxation | None = None
    likeness: Likeness | None = None
    silent: tuple[int, ...] = ()

    def at_start(self) -> MuscleState:
        return MuscleState(baseline=None, strengths=(1.0,) * len(self.activation.full))

    def step(
        self,
        state: MuscleState,
        leads: Leads,
        evidence: Array,
        moment: Moment,
        agreement: list[float] | None = None,
    ) -> tuple[MuscleState, Detection]:
        """One window: its `leads`, and the decoders' log-probabilities `evidence` (n_classes,).

        `agreement` (n_classes,) is the EEG's, if it may back the muscles. A window that is not sound can show
        a spasm, and neither starts nor teaches anything.
        """
        levels, resting, decoded = leads.levels, self.baseline.resting.tolist(), evidence.tolist()
        if state.baseline is None and moment.sound:
            tones = self.relaxation.first(levels) if self.relaxation else None
            state = state._replace(baseline=self.baseline.first(levels), tones=tones)
        rises, falls = self.baseline.excess(state.baseline or resting, levels), self._falls(state, levels)
        excess = rises + falls
        activations = self.activation.of(excess)
        isolated = self.activation.shares_of_full(self.activation.isolated(excess))

        z = log_levels(rises, resting) + (self.relaxation.log_shares(falls) if self.relaxation else [])
        log_p = self.pattern.log_p(z, decoded[1:], state.attempt)
        for m in self.silent:
            log_p[m] -= _RULED_OUT
        movement = log_p.index(max(log_p))
        if state.attempt is not None and self._is_reflex(state, movement, isolated):
            log_p[state.attempt], movement = log_p[movement] + self.pattern.stickiness, state.attempt

        activation, strength = activations[movement], state.strengths[movement]
        backing = 0.0 if agreement is None else agreement[movement + 1] / AGREES
        score = self.onset.score(
            "hold" if movement == state.attempt else "notice", movement, activation, strength
        )
        log_odds = self.onset.log_odds(score, self._support(decoded[movement + 1] - decoded[0], backing))
        attempt = movement if log_odds > 0 and moment.sound else None
        lasted_s = STEP_S + (state.lasted_s if attempt == state.attempt else 0.0)

        free, cued, strengths = [-math.inf] * len(decoded), [-math.inf] * len(decoded), list(state.strengths)
        activity = self._activity(movement, activations, isolated)
        if attempt is not None:
            shares = list(map(mul, self.activation.weights[movement].tolist(), rises))
            confirmed = self.onset.is_confirmed(sum(shares), lasted_s)
            unaided, backed = self._scores(
                state, movement, activation if confirmed else 0.0, lasted_s, log_odds
            )
            unlikeness, resembles = self._likeness(movement, excess, state.excess or excess)
            rhythm = self._rhythm(movement, leads, lead=shares.index(max(shares)))
            activity = activity._replace(rhythm=rhythm, unlikeness=unlikeness, resembles=resembles)
            free[movement + 1], cued[movement + 1] = backed if backing >= 1 else unaided, backed
            if moment.cue == movement + 1 and lasted_s >= self.onset.faint_s and not resembles:
                share_of_weakest = activation / self.activation.weakest.item(movement)
                strengths[movement] = self.onset.strength_after(strength, share_of_weakest)
        baseline, tones = (
            self._follow(state, levels, attempt is None) if moment.sound else (state.baseline, state.tones)
        )

        for_rest = self.onset.steepness * math.log(activity.unlikeness) if activity.resembles else -log_odds
        p = softmax([for_rest, *(own - log_p[movement] for own in log_p)])
        after = MuscleState(baseline, tuple(strengths), attempt, lasted_s, tones, excess)
        return after, Detection(p, free, cued, activity)

    def _falls(self, state: MuscleState, levels: list[float]) -> list[float]:
        relaxation = self.relaxation
        return relaxation.falls(state.tones or relaxation.first(levels), levels) if relaxation else []

    def _follow(
        self, state: MuscleState, levels: list[float], at_rest: bool
    ) -> tuple[list[float] | None, list[float] | None]:
        """The baseline and the tones after a sound window."""
        baseline, tones, relaxation = state.baseline, state.tones, self.relaxation
        return (
            baseline and self.baseline.follow(baseline, levels, at_rest),
            relaxation.follow(tones, levels, at_rest) if relaxation and tones else None,
        )

    def _likeness(self, movement: int, excess: list[float], before: list[float]) -> tuple[float, str | None]:
        """Over two windows, since one is too noisy to tell a direction by."""
        steadied = [(now + then) / 2 for now, then in zip(excess, before, strict=True)]
        return self.likeness.of(steadied, movement) if self.likeness else (0.0, None)

    def _is_reflex(self, state: MuscleState, likeliest: int, isolated: list[float]) -> bool:
        """Whether the pattern has turned to an antagonist that is weaker than the attempt under way."""
        assert state.attempt is not None
        established = state.lasted_s > 2 * STEP_S
        opposes = self.antagonism.antagonists[state.attempt, likeliest]
        return bool(established and opposes and 0 < isolated[likeliest] < isolated[state.attempt])

    def _support(self, over_rest: float, backing: float) -> float:
        """From -1 up. The decoders take a weakened contraction for rest, and the EEG can overrule that."""
        by_eeg = min(2 * max(0.0, backing) - 1, self.onset.most_backing)
        return max(min(over_rest / self.pattern.most_evidence, 1.0), by_eeg)

    def _scores(
        self, state: MuscleState, movement: int, confirmed: float, lasted_s: float, log_odds: float
    ) -> tuple[float, float]:
        """An attempt's score to start the robot unaided, and with a cue or the EEG to back it.

        `confirmed` is its activation, or 0 until it has lasted.
        """
        unaided = UNCONFIRMED
        if confirmed:
            unaided = max(unaided, self.onset.score("start", movement, confirmed, state.strengths[movement]))
        return unaided, max(unaided, log_odds) if lasted_s >= self.onset.faint_s else unaided

    def _activity(self, movement: int, activations: list[float], isolated: list[float]) -> MuscleActivity:
        antagonism, antagonist = self.antagonism.strongest(movement, isolated, self._too_little)
        overload = self.activation.overload(activations)
        return MuscleActivity(
            activation=self.activation.shares_of_full(activations),
            isolated=isolated,
            antagonism=antagonism,
            mutual=self.antagonism.strongest(antagonist, isolated, self._too_little)[0] > 1,
            spasm=overload > self.activation.spasm_factor,
            overload=overload,
            pulls=[self.antagonism.strongest(m, isolated, self._unnoticed)[0] for m in range(len(isolated))],
        )

    def _rhythm(self, movement: int, leads: Leads, lead: int) -> float:
        return max(leads.bursts[lead] / self._most_bursts[movement], leads.pulses[lead] / self.most_pulses)

    @cached_property
    def _most_bursts(self) -> list[float]:
        return np.broadcast_to(self.most_bursts, len(self.activation.full)).tolist()

    @cached_property
    def _too_little(self) -> list[float]:
        return (self.onset.start / self.activation.full).tolist()

    @cached_property
    def _unnoticed(self) -> list[float]:
        return (self.onset.notice / self.activation.full).tolist()

    def noisy_leads(self, state: MuscleState, level: Array, flatness: Array) -> Array:
        """Which leads give a spectrum that no muscle gave in calibration."""
        under_way = state.attempt is not None and state.lasted_s > STEP_S
        return (flatness > (self.flattest_under_way if under_way else self.flattest)) & (level > self.audible)

    def adaptation(
        self, state: MuscleState, leads: Sequence[str], movements: Sequence[str]
    ) -> tuple[str, ...]:
        """In plain words, where `state` has moved far enough from the calibration to be worth telling."""
        levels = zip(leads, state.baseline or (), self.baseline.resting.tolist(), strict=False)
        raised = ", ".join(lead for lead, baseline, resting in levels if baseline > 2 * resting)
        said = [f"Rest is louder than in calibration on {raised}, and is allowed for."] if raised else []
        return *said, *(
            f"{name} has grown weaker, and now starts at {round(strength, 1):.0%} of the calibrated effort."
            for name, strength in zip(movements, state.strengths, strict=True)
            if strength < 0.85
        )

    def fits(self, n_classes: int, stream: StreamInfo) -> bool:
        """Whether every array has its shape."""
        n, n_leads, n_hz = n_classes - 1, len(stream.channels), len(frequencies_hz(int(stream.rate_hz)))
        levels, activation, onset, antagonism = self.levels, self.activation, self.onset, self.antagonism
        relaxation, likeness = self.relaxation, self.likeness
        n_falling = len(relaxation.leads) if relaxation else 0
        shapes: list[tuple[Any, ...]] = [
            ((n_leads,), self.baseline.resting, self.audible),
            ((n,), activation.weakest, activation.full, activation.strongest, self.pattern.bias),
            ((n,), onset.hold, onset.notice, onset.start, onset.resting_peak, antagonism.tolerated),
            ((n, n_leads + n_falling), activation.weights, activation.unmixing, self.pattern.weights),
            ((n, n), antagonism.agonists, antagonism.antagonists),
            ((n_leads, n_hz), levels.shape, levels.main, levels.tilt),
        ]
        if relaxation:
            shapes.append(((n_falling,), relaxation.resting, relaxation.dead, self.audible[relaxation.leads]))
        if likeness:
            shapes += [
                ((n, n_leads + n_falling), likeness.directions),
                ((n, n_leads + n_falling, n_leads + n_falling), likeness.whitening),
                ((n_leads + n_falling,), *(own.direction for own in likeness.ignored)),
                ((n,), likeness.widest, *(own.distinct for own in likeness.ignored)),
            ]
        shaped = all(array.shape == shape for shape, *arrays in shapes for array in arrays)
        shaped &= set(self.silent) <= set(range(n))
        return shaped and {np.shape(antagonism.accompanying), np.shape(self.most_bursts)} <= {(), (n,)}
