"""Fitting a model to a person's calibration."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from rtbci.decoding.fusion import Fusion, Markov, Member
from rtbci.decoding.model import Model
from rtbci.decoding.summary import Summary
from rtbci.features.reduction import Select
from rtbci.stream.recording import Recording
from rtbci.stream.signals import KIND_NAMES
from rtbci_calibration.fitting.candidates import Candidate
from rtbci_calibration.fitting.components import leading_components
from rtbci_calibration.fitting.cross_validation import Findings, Kinds, Progress, all_cores, cross_validate
from rtbci_calibration.fitting.figures import accuracy
from rtbci_calibration.fitting.muscle import fit_effort
from rtbci_calibration.fitting.thresholds import NEVER
from rtbci_calibration.fitting.verdict import judge, may_act_alone
from rtbci_calibration.fitting.windows import Calibration, fit_bounds, gather
from rtbci_calibration.settings import TrainSettings

_MATTERS = 0.03  # of accuracy: a decision rests on a modality without which it would lose this much


def train(
    recordings: Sequence[Recording],
    settings: TrainSettings | None = None,
    progress: Progress | None = None,
    patient: str | None = None,
) -> Model:
    """Cross-validate, fit and judge. `progress` is told the share done and what comes next."""
    settings, progress = settings or TrainSettings(), progress or (lambda share, doing: None)
    progress(0.0, "Reading the signals")
    calibration = gather(recordings, settings)
    with all_cores() as run:
        findings = cross_validate(calibration, settings, run, progress)
        progress(0.85, "Fitting on all trials")
        chosen = [c for c in findings.tried if any(own.weight(c) for own in findings.combinations.values())]
        members = run(Candidate.fit, chosen)
    fusions = tuple(_fusion(kinds, chosen, findings, settings) for kinds in findings.combinations)
    kinds = fusions[0].kinds
    model = Model(
        classes=calibration.trials.classes,
        montages={kind: calibration.montages[kind] for kind in kinds},
        bounds={kind: fit_bounds(calibration, kind) for kind in kinds},
        members=tuple(members),
        fusions=fusions,
        effort=fit_effort(calibration) if "emg" in kinds else None,
        summary=_summary(calibration, findings, members, fusions, settings),
        patient=patient,
        created=datetime.now().astimezone().isoformat(timespec="seconds"),
    )
    progress(1.0, "Done")
    return model


def _fusion(kinds: Kinds, chosen: list[Candidate], findings: Findings, settings: TrainSettings) -> Fusion:
    """It rests on the modality that does best alone, and on the other if that adds to it."""
    found = findings.combinations
    own, best = found[kinds], max(kinds, key=lambda kind: found[kind,].figures.accuracy)
    follower = own.pool.follower
    markov, rhythms = (follower, None) if isinstance(follower, Markov) else (Markov(), follower)
    return Fusion(
        kinds=kinds,
        weights=np.array([own.weight(candidate) for candidate in chosen]),
        switch=markov.switch,
        sharpness=markov.sharpness,
        fading=markov.fading,
        thresholds=own.thresholds,
        rests_on=kinds if own.figures.accuracy - found[best,].figures.accuracy > _MATTERS else (best,),
        cleared=kinds == next(iter(found)) or may_act_alone(own.figures, settings.false_per_min),
        rhythms=rhythms,
    )


def _summary(
    calibration: Calibration,
    findings: Findings,
    members: list[Member],
    fusions: tuple[Fusion, ...],
    settings: TrainSettings,
) -> Summary:
    trials, whole = calibration.trials, findings.combinations[fusions[0].kinds]
    accuracies = {c.recipe.title: accuracy(c.held_out[0], trials.y) for c in findings.tried}
    verdict, reason = judge(whole.figures, settings.false_per_min, whole.thresholds is not NEVER)
    return Summary(
        decoder=settings.decoder,
        verdict=verdict,
        reason=reason,
        figures=whole.figures,
        alone={kinds[0]: own.figures for kinds, own in findings.combinations.items() if len(kinds) == 1},
        trials=dict(zip(trials.classes, np.bincount(trials.label).tolist(), strict=True)),
        candidates=accuracies,
        notes=(*calibration.notes, *_explain(findings, accuracies, members, fusions)),
        components=leading_components(members, calibration),
    )


def _explain(
    findings: Findings, accuracies: dict[str, float], members: list[Member], fusions: tuple[Fusion, ...]
) -> Iterator[str]:
    whole = findings.combinations[fusions[0].kinds]
    for candidate in findings.tried if len(whole.candidates) > 1 else ():
        title, share = candidate.recipe.title, whole.weight(candidate) / (whole.pool.weights.sum() or 1)
        said = (
            f"Picked {title}, with {share:.0%} of the weight"
            if share
            else f"Left out {title}, which added nothing"
        )
        yield f"{said}. By itself it was right {accuracies[title]:.0%} of the time."
    for title in findings.skipped:
        yield f"The time budget left no room to try {title}."
    for member in members:
        yield from (f"{member.name}: {s.note}" for s in member.stages if isinstance(s, Select) and s.note)
    for fusion in fusions[1:]:
        then = "it may drive the robot: it kept to the false-start budget"
        otherwise = "the robot stays still: alone it was not reliable enough"
        yield f"If only the {KIND_NAMES[fusion.kinds[0]]} is left, {then if fusion.cleared else otherwise}."
