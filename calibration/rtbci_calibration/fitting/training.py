"""Fitting a model to a person's calibration."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime

import numpy as np

from rtbci.common.errors import UserError
from rtbci.decoders.settings import TrainSettings
from rtbci.features.reduction import Select
from rtbci.features.tensor import ModeProducts
from rtbci.pipeline.ensemble import Fusion, Member
from rtbci.pipeline.model import Model
from rtbci.pipeline.summary import Summary
from rtbci.stream.recording import Recording
from rtbci.stream.signals import KIND_NAMES
from rtbci_calibration.fitting.combination import Combination
from rtbci_calibration.fitting.components import leading_components
from rtbci_calibration.fitting.cross_validation import Candidate, Run, all_cores
from rtbci_calibration.fitting.desynchronisation import desynchronisation
from rtbci_calibration.fitting.epochs import Epochs, fit_bounds, gather
from rtbci_calibration.fitting.metrics import accuracy
from rtbci_calibration.fitting.model_selection import Progress, Selection
from rtbci_calibration.fitting.muscle import fit_effort
from rtbci_calibration.fitting.prior import Prior
from rtbci_calibration.fitting.verdict import Judgement, advise, may_act_alone


def train(
    recordings: Sequence[Recording],
    settings: TrainSettings | None = None,
    progress: Progress | None = None,
    patient: str | None = None,
    earlier: Model | None = None,
) -> Model:
    """Cross-validate, fit and judge. `progress` is told the share done and what comes next.

    The EEG's decoders may also learn from the trials that an `earlier` model of this person keeps.
    """
    settings, progress = settings or TrainSettings(), progress or (lambda share, doing: None)
    progress(0.0, "Reading the signals")
    epochs = gather(recordings, settings)
    if earlier and earlier.classes != epochs.trials.classes:
        then, now = (", ".join(own.classes) for own in (earlier, epochs.trials))
        raise UserError(f"The earlier model knows {then}, and the recordings have {now}. Train without it.")
    model = fit_model(epochs, settings, progress, Prior(memory=earlier.memory if earlier else ()))
    reason = " ".join([model.summary.reason, *epochs.warnings])
    progress(1.0, "Done")
    return replace(model, summary=replace(model.summary, reason=reason), patient=patient)


def fit_model(epochs: Epochs, settings: TrainSettings, progress: Progress, prior: Prior) -> Model:
    """The verdict is of the model as it is returned, with all that the `prior` adds to it."""
    with all_cores() as run:
        selection = Selection(epochs, settings, run, progress, prior)
        progress(0.8, "Setting thresholds, and fitting on all trials")
        return assemble(selection, settings, run, prior)[0]


def assemble(
    selection: Selection, settings: TrainSettings, run: Run, prior: Prior
) -> tuple[Model, Combination]:
    """The model of the decoders that were kept, and how it did."""
    epochs, budget = selection.epochs, settings.false_per_min
    with ThreadPoolExecutor(1) as meanwhile:
        fitting = meanwhile.submit(run, Candidate.fit, selection.kept)  # the thresholds need only one core
        whole, *alone = selection.combinations().values()
        judgement = Judgement(whole, budget, prior.trials)
        (verdict, reason), movements = judgement.of_the_whole(), judgement.of_movements()
        members = fitting.result()
    fusions = (
        _fusion(whole, selection.kept),
        *(
            left_alone(_fusion(own, selection.kept), whole.fusion, may_act_alone(own, budget))
            for own in alone
        ),
    )
    kinds, activity, trials = whole.fusion.kinds, selection.combiner.activity, whole.trials
    contracts = activity.contracts() if activity and "emg" in kinds else None
    all_ready = all(own.verdict == "ready" for own in movements.values())
    summary = Summary(
        decoder=settings.decoder,
        verdict=verdict,
        reason=reason,
        figures=whole.metrics,
        alone={own.fusion.kinds[0]: own.metrics for own in alone or [whole]},
        trials=dict(zip(trials.classes, np.bincount(trials.label).tolist(), strict=True)),
        candidates={
            c.decoder.title: accuracy(c.held_out.argmax(axis=1), c.trials.y) for c in selection.tried
        },
        notes=(),
        components=leading_components(members, {c.decoder.title: c.epochs for c in selection.kept}),
        false_per_min_bound=whole.false_per_min_bound(),
        cued=whole.cues.metrics(),
        advice=() if all_ready else tuple(advise(whole, budget, contracts)),
        movements=movements,
        desynchronisation=desynchronisation(epochs),
    )
    watches_muscles = contracts is not None and (contracts.any() or whole.fusion.rule != "brain")
    model = Model(
        classes=trials.classes,
        montages={kind: epochs.montages[kind] for kind in kinds},
        bounds={kind: fit_bounds(epochs, kind) for kind in kinds},
        members=tuple(members),
        fusions=fusions,
        effort=None if contracts is None else fit_effort(epochs, contracts),
        summary=replace(summary, notes=(*epochs.notes, *_explain(selection, summary, members, fusions))),
        patient=None,
        created=datetime.now().astimezone().isoformat(timespec="seconds"),
        muscle=selection.combiner.muscle() if watches_muscles else None,
        memory=selection.memory,
    )
    return model, whole


def _fusion(own: Combination, kept: list[Candidate]) -> Fusion:
    weights = np.array([candidate in own.candidates for candidate in kept]) / len(own.candidates)
    return replace(own.fusion, weights=weights)


def left_alone(own: Fusion, whole: Fusion, is_reliable: bool) -> Fusion:
    """Muscles are no less safe without the EEG's backing, in the movements that they lead."""
    if own.rule != "muscle" or whole.rule == "brain":
        return replace(own, cleared=is_reliable)
    return replace(own, leads=whole.leads, cleared=not whole.leads or "muscle" in whole.leads)


def _explain(
    selection: Selection, summary: Summary, members: list[Member], fusions: tuple[Fusion, ...]
) -> Iterator[str]:
    for candidate in selection.tried if summary.decoder == "auto" else ():
        title = candidate.decoder.title
        said = f"Picked {title}" if candidate in selection.kept else f"Left out {title}, which added nothing"
        raw = summary.candidates[title]
        yield f"{said}. Before the detector, its raw answers were right {raw:.0%} of the time."
    for title in selection.skipped:
        yield f"The time budget left no room to try {title}."
    if selection.earlier:
        days = f"{len(selection.earlier)} earlier day{'s' * (len(selection.earlier) > 1)}"
        yield (
            f"The EEG's decoders also learned from {days}, which did better on today's unseen trials."
            if selection.learned
            else f"The EEG of {days} is kept for later visits, and today's decoders do without it."
        )
    for member in members:
        yield from (f"{member.name}: {s.note}" for s in member.stages if isinstance(s, Select) and s.note)
        yield from (
            f"{member.name}: {_convergence(s)}"
            for s in member.stages
            if isinstance(s, ModeProducts) and s.learned
        )
    if len(fusions) > 1 and "muscle" in (own.lead for own in summary.movements.values()):
        backs = "also starts the robot when the EEG or a cue agrees with it"
        unproven = "starts the robot only within a cue: the EEG has not shown enough to back it"
        yield f"A faint contraction {backs if fusions[0].rule == 'hybrid' else unproven}."
    for fusion in fusions[1:]:
        then = "it may drive the robot: it kept near the false-start budget"
        otherwise = "the robot stays still: alone it was not reliable enough"
        yield f"If only the {KIND_NAMES[fusion.kinds[0]]} is left, {then if fusion.cleared else otherwise}."


def _convergence(bases: ModeProducts) -> str:
    ending = "converged" if bases.converged else "was stopped before it converged"
    return f"The Tucker decomposition {ending}, at a relative error of {bases.relative_error:.2f}."
