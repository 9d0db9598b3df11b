"""Assembling the model: a trigger for each movement, and a fusion for each use of the modalities."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import cycle

import numpy as np

from rtbci.detectors.brain import AGREES
from rtbci.detectors.detection import Detection
from rtbci.detectors.hybrid import Trigger
from rtbci.pipeline.assessment import CuedMetrics, EegStanding, Reason, Verdict, rank, verdict_for
from rtbci.pipeline.ensemble import Fusion, Rule
from rtbci_calibration.fitting.data.earlier import Earlier
from rtbci_calibration.fitting.fit.brain import BrainFit
from rtbci_calibration.fitting.fit.cross_validation import Candidate
from rtbci_calibration.fitting.fit.decoders import Kinds
from rtbci_calibration.fitting.fit.muscles import Followed, MuscleFit
from rtbci_calibration.fitting.fit.triggers import choose_triggers
from rtbci_calibration.fitting.measure.conditions import outcome
from rtbci_calibration.fitting.measure.held_out import HeldOut, muscle_fusion
from rtbci_calibration.fitting.measure.metrics import false_start_bound, intents_of, lingering
from rtbci_calibration.fitting.measure.rehearsal import sham_windows

Triggers = tuple[Trigger, ...]


def decoders_of(muscles: MuscleFit | None, brain: BrainFit | None) -> list[Candidate]:
    """Those to be fitted on all trials, in the order of the model's members. Any that were kept follow."""
    of_muscles = (*muscles.beside_eeg, *muscles.alone) if muscles else ()
    return list(dict.fromkeys([*of_muscles, *(brain.decoders if brain else ())]))


def _all(trigger: Trigger, n_movements: int) -> Triggers:
    return (trigger,) * n_movements


class Assembly:
    """The model's parts, and its `whole` fusion over the held-out trials.

    That is None only for an EEG alone that could not be used today. A prescribed `lead` triggers every
    movement, however well or badly it does, and nothing else drives the robot in its place.
    """

    def __init__(
        self,
        muscles: MuscleFit | None,
        brain: BrainFit | None,
        earlier: Earlier | None,
        budget_per_min: float,
        lead: Trigger | None = None,
    ) -> None:
        self.lead = lead
        self.muscles, self.brain, self.earlier, self.budget_per_min = muscles, brain, earlier, budget_per_min
        self.standing = self._standing(brain) if brain else None
        # In doubt, the EEG backs nothing and drives nothing alone.
        self._is_trusted = bool(brain and brain.held_out and sum(brain.standing.log_odds) >= 0)
        may_back = self.standing and self.standing.may_back and lead in (None, "both")
        self._backs = bool(self._is_trusted and may_back)
        self.held_out = cache(self._held_out)
        if muscles:
            self._backing = brain.last(len(muscles.trials.t)) if brain else []
            self._followed = muscles.follow(muscles.beside_eeg, self._backing if self._backs else ())
            self.triggers = self._triggers(muscles)
            self.whole: HeldOut | None = self.held_out(self.triggers)
        elif brain:
            self.triggers, self.whole = _all("brain", len(brain.standing.skill)), brain.held_out

    def fusions(self) -> tuple[Fusion, ...]:
        """All modalities together first, then each alone."""
        muscles, brain, found = self.muscles, self.brain, []
        n_kept = len(brain.kept) if brain else 0

        def weighted(fusion: Fusion, own: Sequence[Candidate]) -> Fusion:
            weights = np.array([candidate in own for candidate in decoders_of(muscles, brain)]) / max(
                1, len(own)
            )
            kept = fusion.weights[fusion.weights != 0] if not own else np.zeros(n_kept)
            return replace(fusion, weights=np.r_[weights, kept])

        if muscles and self.whole:
            has_trigger = bool(brain) or "muscle" in self.triggers  # a prescribed EEG may have been unusable
            found.append(weighted(replace(self.whole.fusion, cleared=has_trigger), muscles.beside_eeg))
        if brain and self.standing:
            may_act_alone = self.standing.may_act_alone and self.lead in (None, "brain")
            cleared = not muscles or (self._is_trusted and may_act_alone)
            found.append(replace(weighted(brain.fusion, brain.decoders), cleared=cleared))
        if muscles and brain:  # muscles are no less safe without the EEG, in the movements that they trigger
            alone = muscle_fusion(self.triggers, None, self._rule(self.triggers, None))
            found.append(weighted(replace(alone, cleared="muscle" in self.triggers), muscles.alone))
        return tuple(found)

    def uses(self) -> dict[Kinds, HeldOut]:
        """The whole, and each modality alone, as far as they were recorded."""
        muscles, found = self.muscles, [self.whole]
        if muscles and self.brain:
            found += [self.brain.held_out, self._joined(self._by_muscle, muscles.follow(muscles.alone), None)]
        return {own.fusion.kinds: own for own in found if own}

    def outcome(self, triggers: Triggers, c: int) -> Reason:
        """Of the class `c` on today's held-out trials, if the movements had these `triggers`."""
        muscles, trigger = self.muscles, triggers[c - 1]
        if muscles and trigger != "brain":
            if not muscles.shows[c - 1]:
                return "no-muscle"
            if not self.held_out(self._by_muscle).beats_chance:
                return "chance"
        if trigger != "muscle" and self.brain and (eeg := self.brain.trials):
            why = eeg.failure(c)
            # Good muscles pass every later condition with an EEG that agrees by luck.
            if self.lead == "both" and (why == "chance" or not eeg.are_enough):
                return "eeg-chance"
            if why:
                return why
        return self._outcome_on(self.trials_of(triggers, c), c)

    def trials_of(self, triggers: Triggers, c: int) -> HeldOut:
        """Those that assess the class `c`. At a refresh, today's are too few for the brain.

        A prescribed brain earns its verdict alone. The guards may lower that, and cannot raise it by keeping
        the EEG's mistakes from the robot.
        """
        eeg = self.brain.trials if self.brain and triggers[c - 1] == "brain" else None
        if eeg and (self.earlier or not self.muscles):
            return eeg.as_triggered(triggers)
        if eeg and self.lead:
            both = eeg.held_out, self.held_out(triggers)
            return min(both, key=lambda own: rank(verdict_for(self._outcome_on(own, c))))
        return self.held_out(triggers)

    def _outcome_on(self, trials: HeldOut, c: int) -> Reason:
        return outcome(trials, c, self.budget_per_min, self.earlier.n_trials + 1 if self.earlier else 0)

    @property
    def _by_muscle(self) -> Triggers:
        assert self.muscles
        return _all("muscle", len(self.muscles.shows))

    def _standing(self, brain: BrainFit) -> EegStanding:
        if not (own := brain.trials):
            return brain.standing
        return replace(
            brain.standing, may_back=own.may_back, may_act_alone=own.may_act_alone(self.budget_per_min)
        )

    def _triggers(self, muscles: MuscleFit) -> Triggers:
        """With no `lead`, a refresh keeps the calibration's, unless a silent muscle is plainly back."""
        shows = muscles.shows.tolist()
        if self.lead:
            return _all(self.lead, len(shows))
        if self.earlier and self.brain:
            calibration = self.earlier.calibration
            if not (then := calibration.muscle):  # of format 1
                return self._by_muscle
            return tuple(
                "muscle"
                if m in then.silent and self.outcome(self._by_muscle, m + 1) == "ready"
                else calibration.fusions[0].trigger_of(m)
                for m in range(len(shows))
            )
        if self._backs:
            return choose_triggers(self._use, shows)
        return _all("brain", len(shows)) if self.brain and not any(shows) else self._by_muscle

    def _use(self, triggers: Triggers, movement: int) -> tuple[Verdict, CuedMetrics]:
        c = movement + 1
        return verdict_for(self.outcome(triggers, c)), self.held_out(triggers).cues.metrics(c)

    def _rule(self, triggers: Triggers, brain: BrainFit | None) -> Rule:
        if self.lead == "brain" and "muscle" not in triggers:
            return "guarded"
        return "hybrid" if self._backs and brain else "muscle"

    def _held_out(self, triggers: Triggers) -> HeldOut:
        return self._joined(triggers, self._followed, self.brain)

    def _joined(self, triggers: Triggers, followed: Followed, brain: BrainFit | None) -> HeldOut:
        assert self.muscles
        (detections, nearness), trials = followed, self.muscles.trials
        fusion = muscle_fusion(triggers, brain.fusion if brain else None, self._rule(triggers, brain))
        resting = (trials.y == 0) & ~lingering(intents_of(detections), trials)
        rests = np.flatnonzero(resting if resting.any() else trials.y == 0)
        at_rest = [detections[i] for i in rests[sham_windows(len(rests), rounds=2)]]
        may_start, by_brain_per_min = np.array(triggers) == "muscle", 0.0
        if fusion.triggers:
            eeg = brain.held_out if brain else None
            today: Sequence[Detection | None] = self._backing or [None] * len(detections)
            agrees = np.array(
                [own.agreement[1:] if own and own.agreement else [0.0] * len(triggers) for own in today]
            )
            may_start = may_start | ((np.array(triggers) == "both") & (agrees >= AGREES))
            detections = [fusion.join(*both) for both in zip(detections, today, strict=True)]
            sham: Sequence[Detection | None] = eeg.at_rest if eeg else [None] * len(at_rest)
            at_rest = [fusion.join(*both) for both in zip(cycle(at_rest), sham)]
            by_brain_per_min = eeg.by_brain_per_min if eeg and "brain" in triggers else 0.0
        bound = false_start_bound((nearness * may_start).max(axis=1), resting)
        silent = tuple((1 + np.flatnonzero(~self.muscles.shows)).tolist())
        return HeldOut(fusion, trials, detections, at_rest, bound, by_brain_per_min, silent)
