"""Fitting the brain: the EEG's decoders and detector, from today or from the course's days together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtbci.decoders import ONLY_IN_AUTO, decoder_names
from rtbci.decoders.decoder import build_decoder
from rtbci.detectors.brain import BrainDetector
from rtbci.detectors.detection import Detection
from rtbci.features.installed import InstalledMethod
from rtbci.pipeline.assessment import EegStanding
from rtbci.pipeline.ensemble import Fusion, Member
from rtbci.pipeline.memory import Day
from rtbci_calibration.fitting.data.days import MEMORY_S, day_of, pooled, remembered, suitable
from rtbci_calibration.fitting.data.earlier import Earlier, as_decoder, members_of
from rtbci_calibration.fitting.data.epochs import Epochs
from rtbci_calibration.fitting.data.recentred import Recentred, fit_recentring, recentred
from rtbci_calibration.fitting.fit.brain_detector import fit_brain_detector, follow
from rtbci_calibration.fitting.fit.cross_validation import Candidate, evidence_of
from rtbci_calibration.fitting.fit.decoders import Search, candidates, is_surely_better, losses
from rtbci_calibration.fitting.measure import eeg_test
from rtbci_calibration.fitting.measure.conditions import BrainTrials
from rtbci_calibration.fitting.measure.held_out import HeldOut

ON_TRIAL = ("rank-one", "memd")
"""Tried after `auto`'s own, and kept only where they lower the held-out loss by more than luck would. Not for
flicker alone, where the gain that they show is drift between the blocks of trials. Nor beside muscles that
suffice: they would double the time of the fit and of a step, for next to nothing."""

TRIALS_TO_HALVE = 20
"""Of each class. With so many, an EEG that only backs the muscles is cross-validated in two folds."""

TRIALS_TO_CHOOSE = 4
"""Of the movements together, before a refresh may choose new decoders."""

TRIALS_TO_LEARN = 5
"""Of each class, over all the days."""


@dataclass(frozen=True)
class BrainFit:
    """The EEG's part of a model.

    Attributes
    ----------
    eeg : the windows that its decoders saw, of which today's come last.
    decoders : those to be fitted on all trials. There are none where a refresh has `kept` the earlier ones.
    held_out : its own fusion over those windows. None if the EEG was not recorded today.
    memory : the EEG of today and of `n_earlier` days. The decoders have `learned` from them all, or not.
    """

    eeg: Recentred
    fusion: Fusion
    decoders: tuple[Candidate, ...]
    kept: tuple[Member, ...]
    held_out: HeldOut | None
    standing: EegStanding
    memory: tuple[Day, ...] = ()
    n_earlier: int = 0
    learned: bool = False

    @cached_property
    def trials(self) -> BrainTrials | None:
        """What its held-out trials show. Decoders that were kept have their figures from an earlier day."""
        return BrainTrials(self.held_out, self.eeg) if self.held_out and self.decoders else None

    def last(self, n_windows: int) -> list[Detection]:
        return self.held_out.detections[-n_windows:] if self.held_out else []


def fit_brain(
    recorded: Epochs,
    today: Recentred,
    search: Search,
    earlier: Earlier | None,
    memory: tuple[Day, ...],
    muscles_suffice: bool,
) -> BrainFit:
    """Today is remembered, whether the decoders learn from it or not."""
    if earlier:
        brain, decoders = _kept(today, search, earlier)
    else:
        decoders = _chosen(today.epochs, search, muscles_suffice)
        skill = eeg_test.calibrated_skill(evidence_of(decoders), today.bursts, recorded.trials)
        brain = _fitted(today, decoders, search, EegStanding(skill, False, False, (0.0,) * len(skill)))
    if not decoders or recorded.bad_electrodes:
        return replace(brain, memory=memory)
    day = day_of(recorded)
    days = remembered(suitable(memory, day.montage), MEMORY_S - day.duration_s)
    if days and (anew := _learned(brain, decoders, pooled(recorded, days), search, earlier)):
        brain = replace(anew, learned=True)
    return replace(brain, memory=(*days, *remembered([day])), n_earlier=len(days))


def _chosen(epochs: Epochs, search: Search, muscles_suffice: bool) -> tuple[Candidate, ...]:
    task, name = epochs.task(("eeg",)), search.settings.decoder
    if muscles_suffice and np.bincount(epochs.trials.label).min() >= TRIALS_TO_HALVE:
        epochs = replace(epochs, trials=replace(epochs.trials, most_folds=2))
    first, *others = candidates(task, "eeg") if name == "auto" else [name]
    own = [search.named(first, epochs, ("eeg",))]
    own += [found for other in others for found in search.optional(other, epochs, "eeg")]
    for other in ON_TRIAL if name == "auto" and task.has_movement and not muscles_suffice else ():
        more = own + search.optional(other, epochs, "eeg")
        own = more if is_surely_better(more, own, epochs.trials) else own
    return tuple(own)


def _fitted(
    eeg: Recentred, decoders: tuple[Candidate, ...], search: Search, standing: EegStanding
) -> BrainFit:
    budget = search.settings.false_per_min
    held_out = fit_brain_detector(evidence_of(decoders), eeg.epochs.trials, budget, eeg.bursts)
    return BrainFit(eeg, held_out.fusion, decoders, (), held_out, standing)


def _kept(today: Recentred, search: Search, earlier: Earlier) -> tuple[BrainFit, tuple[Candidate, ...]]:
    """The last visit's brain as today has tested it, and its decoders' answers to today."""
    assert earlier.eeg
    epochs, fusion, members = today.epochs, earlier.eeg, members_of(earlier.last, earlier.eeg)
    brain = BrainFit(today, fusion, (), members, None, eeg_test.standing_of(earlier))
    if not epochs.has_usable_eeg:
        return brain, ()
    decoders = tuple(search.validate(as_decoder(member), epochs, "Testing") for member in members)
    evidence = evidence_of(decoders, fusion.weights[fusion.weights != 0])
    standing = eeg_test.after_today(earlier, evidence, today.bursts, epochs.trials)
    return replace(
        brain, held_out=follow(fusion, evidence, epochs.trials, today.bursts), standing=standing
    ), decoders


def _learned(
    brain: BrainFit,
    decoders: tuple[Candidate, ...],
    together: Epochs | None,
    search: Search,
    earlier: Earlier | None,
) -> BrainFit | None:
    """The same decoders fitted to all the days, if they do better on today's held-out trials."""
    trials, known = brain.eeg.epochs.trials, (*decoder_names(), *ONLY_IN_AUTO)
    fewest = max(TRIALS_TO_LEARN, earlier.n_trials / 2 if earlier else 0)
    if not (
        together
        and np.bincount(together.trials.label).min() >= fewest
        and (not earlier or np.count_nonzero(trials.label) >= TRIALS_TO_CHOOSE)
        and isinstance(brain.fusion.brain, BrainDetector)
        and all(own.decoder.name in known for own in decoders)
        and search.affords("the EEG of earlier days", together, "eeg", len(decoders))
    ):
        return None
    # A full calibration keeps today's re-centring, on which a decoder of both modalities may rest as well.
    eeg = (
        fit_recentring(together, search.settings.decoder)
        if earlier
        else replace(
            recentred(together, brain.eeg.recentring, brain.eeg.watch), artefacts=brain.eeg.artefacts
        )
    )
    installed = (stage for own in brain.kept for stage in own.stages if isinstance(stage, InstalledMethod))
    classifier = next((own.name for own in installed if own.role == "classifier"), search.settings.classifier)
    settings, task = search.settings.model_copy(update={"classifier": classifier}), together.task(("eeg",))
    anew = tuple(
        search.validate(
            build_decoder(own.decoder.name, task, settings), eeg.epochs, "Learning from earlier days:"
        )
        for own in decoders
    )
    if losses(anew, trials).mean() >= losses(decoders, trials).mean():
        return None
    standing, today = brain.standing, slice(-len(trials.t), None)
    if earlier:
        standing = eeg_test.after_today(earlier, evidence_of(anew)[today], eeg.bursts[today], trials)
        if eeg_test.result(standing) == "failed":  # a dead EEG favours whichever decoders say least
            return None
    return _fitted(eeg, anew, search, standing)
