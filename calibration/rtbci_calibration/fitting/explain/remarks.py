"""What is said beside the verdict: what was picked, what has changed, and what would improve the result."""

from collections.abc import Iterator, Sequence

import numpy as np

from rtbci.features.reduction import Select
from rtbci.features.tensor import ModeProducts
from rtbci.pipeline.ensemble import Member
from rtbci.pipeline.prescription import Prescribed
from rtbci.stream.signals import KIND_NAMES, STEP_S
from rtbci_calibration.fitting.assess.verdict import Findings
from rtbci_calibration.fitting.data.earlier import Earlier
from rtbci_calibration.fitting.data.epochs import Epochs
from rtbci_calibration.fitting.explain.sentences import DROPPED, FULL, LOOSEN, STEADY_THE_DISPLAY
from rtbci_calibration.fitting.fit.assembly import Assembly, decoders_of
from rtbci_calibration.fitting.fit.decoders import Search
from rtbci_calibration.fitting.measure.conditions import NEAR_BUDGET, READY_DETECTED, READY_WRONG
from rtbci_calibration.fitting.measure.metrics import accuracy

MANY_DROPPED = 0.05
"""The share of the lights' frames that is worth a word."""

_ENOUGH_REST_S, _ENOUGH_TRIALS = 60, 8


def notes(model: Assembly, epochs: Epochs, search: Search, members: Sequence[Member]) -> Iterator[str]:
    earlier, muscles, brain = model.earlier, model.muscles, model.brain
    if not earlier:
        yield from epochs.notes
        yield from _picks(model, search)
    for title in search.skipped:
        yield f"The time budget left no room to try {title}."
    if brain and brain.n_earlier:
        days = f"{brain.n_earlier} earlier day{'s' * (brain.n_earlier > 1)}"
        if brain.learned:
            yield f"The EEG's decoders also learned from {days}, which did better on today's unseen trials."
        elif not earlier:
            yield f"The EEG of {days} is kept for later visits, and today's decoders do without it."
    for member in members if not earlier else ():
        for stage in member.stages:
            if isinstance(stage, Select) and stage.note:
                yield f"{member.name}: {stage.note}"
            if isinstance(stage, ModeProducts) and stage.learned:
                ending = "converged" if stage.converged else "was stopped before it converged"
                error = f"at a relative error of {stage.relative_error:.2f}"
                yield f"{member.name}: The Tucker decomposition {ending}, {error}."
    if brain and brain.held_out and (search.settings.eeg_channels or search.settings.decoder == "erd"):
        yield f"The EEG is decoded from {', '.join(brain.eeg.epochs.montages['eeg'].channels)} alone."
    if muscles and brain:
        yield from _each_alone(model)
    if earlier and muscles and (agreement := muscles.prior.agreement) is not None:
        then = "is kept" if muscles.prior.decoders else "was fitted to them"
        yield f"The full calibration agrees with today's trials by {agreement:.0%}, and {then}."
    if earlier and muscles and not (muscles.prior.decoders or muscles.is_named):
        names = [own.name for own in earlier.calibration.members if own.kinds != ("eeg",)]
        if not all(name.startswith("levels") for name in names):
            yield "The earlier sEMG decoders give way to the muscle detector."


def _picks(model: Assembly, search: Search) -> Iterator[str]:
    picked = {own.decoder.title: own for own in decoders_of(model.muscles, model.brain)}
    for title, own in (search.tried | picked).items() if search.settings.decoder == "auto" else ():
        said = f"Picked {title}" if title in picked else f"Left out {title}, which added nothing"
        raw = accuracy(own.held_out.argmax(axis=1), own.trials.y)
        yield f"{said}. Before the detector, its raw answers were right {raw:.0%} of the time."


def _each_alone(model: Assembly) -> Iterator[str]:
    whole, *alone = model.fusions()
    if "muscle" in model.triggers:
        backs = "also starts the robot when the EEG or a cue agrees with it"
        unproven = "starts the robot only within a cue: the EEG has not shown enough to back it"
        unproven = "starts the robot only within a cue" if model.lead else unproven
        yield f"A faint contraction {backs if whole.rule == 'hybrid' else unproven}."
    if model.lead == "brain":
        yield "The muscles start nothing. The guards watch them, as for a spasm or a co-contraction."
    for fusion in alone:
        then = "it may drive the robot: it kept near the false-start budget"
        otherwise = "the robot stays still: alone it was not reliable enough"
        if set(Prescribed(model.lead).needs) - set(fusion.kinds):
            otherwise = "the robot stays still, as prescribed"
        yield f"If only the {KIND_NAMES[fusion.kinds[0]]} is left, {then if fusion.cleared else otherwise}."


def changes(findings: Findings, earlier: Earlier, epochs: Epochs) -> Iterator[str]:
    """Since the full calibration."""
    leads = findings.leads
    if leads.swapped:
        yield f"The leads {' and '.join(leads.swapped)} are swapped, which would reverse the robot."
        return
    yield from (*epochs.warnings, *epochs.notes)
    for words, names in (
        ("Moved, or hearing other muscles", leads.moved),
        ("Less than half as strong", leads.weaker),
        ("More than twice as strong", leads.stronger),
    ):
        if names:
            yield f"{words}: {', '.join(names)}."
    if leads.is_any_gentler:
        yield (
            "If the patient only tried more gently than usual, repeat the refresh with a middling effort. "
            "Otherwise their firm attempts will be taken for spasms."
        )
    for name in findings.returned:
        yield f"The muscle of {name} has come back, and now triggers it. To confirm that: {FULL.lower()}"
    if earlier.has_muscles and not earlier.is_full:
        yield (
            "The earlier model was itself refreshed, and no longer holds its full calibration. So the "
            f"thresholds and the spasm guard rest on today's few trials alone. {FULL}"
        )


def advice(findings: Findings, model: Assembly) -> Iterator[str]:
    """What to ask of the patient, and what would improve a full calibration that is not ready."""
    if findings.dropped_frames >= MANY_DROPPED and not findings.mishap:
        yield f"{DROPPED.format(dropped=findings.dropped_frames)}. {STEADY_THE_DISPLAY}."
    if found := model.brain and model.brain.eeg.artefacts:
        if found.muscle:
            kept_out = "too widespread to keep" if found.left else "kept"
            at = ", ".join(found.muscle)
            said = f"Scalp muscle comes with the cues at {at}, and is {kept_out} out of the decision"
            yield f"{said}. {LOOSEN}."
        if found.eyes:
            yield (
                f"Blinks or eye movements change with the cues at {', '.join(found.eyes)}, and are kept out "
                "of the decision. Ask the patient to look at one spot, and to blink as usual."
            )
    if not (model.earlier or findings.mishap == "eeg-unusable") and any(
        own.verdict != "ready" for own in findings.movements.values()
    ):
        yield from _to_improve(findings, model)


def _to_improve(findings: Findings, model: Assembly) -> Iterator[str]:
    whole = model.whole
    assert whole
    trials, movements, most = whole.trials, findings.movements, NEAR_BUDGET * model.budget_per_min
    silent = [trials.classes[c] for c in whole.silent]
    if silent and model.lead != "brain":
        without = (
            "" if model.brain or model.lead else " If it cannot, add EEG, so that the brain can trigger it."
        )
        yield f"No muscle showed {', '.join(silent)}. If it can contract, move a lead onto it.{without}"
    for label, own in movements.items():
        for name in own.figures.resembled_by:
            cure = "Add another sEMG lead, on a muscle that only one of them uses."
            yield f"“{name}” passes for {label}. {cure}"
    by_muscle = {name: own for name, own in movements.items() if own.trigger != "brain"}
    if any(own.figures.false_per_min_bound > most for own in by_muscle.values()):
        yield "The muscles were restless between attempts. Support the limb, and let the patient go limp."
    if whole.false_per_min_bound() > most and np.sum(trials.y == 0) * STEP_S < _ENOUGH_REST_S:
        yield "Record a minute of unbroken rest, so that false starts can be judged more closely."
    if whole.metrics.wrong > READY_WRONG:
        mixed = whole.metrics.confusion[1:, 1:] * (1 - np.eye(len(movements)))
        a, b = (trials.classes[1 + m] for m in np.unravel_index(mixed.argmax(), mixed.shape))
        if a != b:
            yield f"{a} was taken for {b}. Check the electrodes for both, or train one of them at a time."
    judged = by_muscle or movements  # beside muscles, the brain's few starts are expected
    if any(own.figures.detected < READY_DETECTED and own.reason != "no-muscle" for own in judged.values()):
        yield "Many attempts went unnoticed. Ask for a clear effort that lasts the whole cue."
    if np.bincount(trials.label).min() < _ENOUGH_TRIALS:
        yield f"Record {_ENOUGH_TRIALS} or more trials of each movement."
