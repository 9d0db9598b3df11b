"""Fitting a model to a person's calibration."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from importlib import import_module

import numpy as np
from threadpoolctl import threadpool_limits

from rtbci.decoding.fusion import Fusion
from rtbci.decoding.model import Model
from rtbci.decoding.summary import Summary
from rtbci.features.reduction import Select
from rtbci.stream.recording import Recording
from rtbci.stream.signals import KIND_NAMES, Kind
from rtbci_calibration.fitting import muscle
from rtbci_calibration.fitting.candidates import Candidate, Material, Run
from rtbci_calibration.fitting.combining import Combination, combine
from rtbci_calibration.fitting.components import leading_components
from rtbci_calibration.fitting.figures import accuracy
from rtbci_calibration.fitting.outcomes import NEVER
from rtbci_calibration.fitting.verdict import judge, may_act_alone
from rtbci_calibration.fitting.windows import Calibration, fit_bounds, gather
from rtbci_calibration.recipes.recipe import Recipe
from rtbci_calibration.settings import TrainSettings

Kinds = tuple[Kind, ...]
Progress = Callable[[float, str], None]

# What `auto` tries on each modality. The first few are tried whatever the time budget.
_ALWAYS: tuple[tuple[str, Kind], ...] = (
    ("envelope", "emg"),
    ("ntd", "eeg"),
    ("ntd", "emg"),
    ("rank-one", "eeg"),
)
_IF_TIME: tuple[tuple[str, Kind], ...] = (("cca", "eeg"), ("riemann", "eeg"), ("rank-one", "emg"))
_MATTERS = 0.03  # of accuracy: a decision rests on a modality without which it would lose this much


def train(
    recordings: Sequence[Recording],
    settings: TrainSettings | None = None,
    progress: Progress | None = None,
    patient: str | None = None,
) -> Model:
    """Cross-validate, fit and judge. `progress` is told the share done and what comes next."""
    settings, report = settings or TrainSettings(), progress or (lambda share, doing: None)
    report(0.0, "Reading the signals")
    calibration = gather(recordings, settings)
    with all_cores() as run:
        combinations, tried, notes = cross_validate(calibration, settings, run, report)
        report(0.85, "Fitting on all trials")
        weights = [dict(zip(c.candidates, c.pool.weights, strict=True)) for c in combinations.values()]
        chosen = [candidate for candidate in tried if any(own.get(candidate) for own in weights)]
        members = run(Candidate.fit, chosen)
    everything, whole = next(iter(combinations.items()))
    fusions = tuple(
        Fusion(
            kinds,
            np.array([own.get(candidate, 0.0) for candidate in chosen]),
            c.pool.bias,
            c.pool.switch,
            c.pool.sharpness,
            c.thresholds,
            _rests_on(kinds, combinations),
            kinds == everything or may_act_alone(c.figures, settings.false_per_min),
        )
        for (kinds, c), own in zip(combinations.items(), weights, strict=True)
    )
    trials = calibration.trials
    accuracies = {candidate.name: accuracy(candidate.held_out[0], trials.y) for candidate in tried}
    remarks = [f"{m.name}: {s.note}" for m in members for s in m.stages if isinstance(s, Select) and s.note]
    shown = [leading_components(member, calibration) for member in members]
    summary = Summary(
        settings.decoder,
        *judge(whole.figures, settings.false_per_min, whole.thresholds is not NEVER),
        figures=whole.figures,
        alone={kinds[0]: c.figures for kinds, c in combinations.items() if len(kinds) == 1},
        trials=dict(zip(trials.classes, np.bincount(trials.label).tolist(), strict=True)),
        candidates=accuracies,
        notes=(*calibration.notes, *notes, *_explain(whole, accuracies, fusions), *remarks),
        components=tuple(_first_of_each(shown)),
    )
    report(1.0, "Done")
    return Model(
        classes=trials.classes,
        montages={kind: calibration.montages[kind] for kind in everything},
        bounds={kind: fit_bounds(calibration, kind) for kind in everything},
        members=tuple(members),
        fusions=fusions,
        effort=muscle.fit_effort(calibration) if "emg" in everything else None,
        summary=summary,
        patient=patient,
        created=datetime.now().astimezone().isoformat(timespec="seconds"),
    )


def _first_of_each(shown: list[tuple]) -> list:
    """The components of the first tensor decoder on each modality."""
    by_channels = {own[0].channels: own for own in reversed(shown) if own}
    return [component for own in by_channels.values() for component in own]


@contextmanager
def all_cores() -> Iterator[Run]:
    """Threads serve, since the time goes to numpy, numba and libsvm, which release the interpreter."""
    with threadpool_limits(1), ThreadPoolExecutor(min(6, os.cpu_count() or 1)) as threads:
        yield lambda function, items: list(threads.map(function, items))


def cross_validate(
    calibration: Calibration, settings: TrainSettings, run: Run, report: Progress
) -> tuple[dict[Kinds, Combination], list[Candidate], list[str]]:
    """A combination for all modalities together, then for each alone; the candidates; and remarks."""
    began, kinds, is_auto = time.monotonic(), tuple(calibration.montages), settings.decoder == "auto"
    if is_auto:
        wanted = [(name, (kind,)) for name, kind in _ALWAYS + _IF_TIME if kind in kinds]
        wanted = [
            pair
            for pair in wanted
            if pair[0] != "cca" or any(4 <= hz < 45 for hz in calibration.task(kinds).flicker_hz)
        ]
    else:
        wanted = [
            (settings.decoder, subset)
            for subset in _subsets(kinds)[: 1 if settings.decoder == "cca" else None]
        ]
    recipes = [_recipe(name, subset, calibration, settings) for name, subset in wanted]
    material, tried, notes = _material(calibration, weaken=is_auto), [], []
    for number, recipe in enumerate(recipes):
        optional = is_auto and (recipe.name, *recipe.kinds) in _IF_TIME
        if optional and time.monotonic() - began > settings.budget_s / 2:  # the rest is for the final fit
            notes.append(f"The time budget left no room to try {recipe.name}.")
            continue
        on = " and ".join(KIND_NAMES[kind] for kind in recipe.kinds)
        report(0.05 + 0.7 * number / len(recipes), f"Trying {recipe.name} on {on}")
        tried.append(Candidate(recipe, material, run))
    report(0.75, "Setting thresholds")
    combinations = {}
    for subset in _subsets(tuple(kind for kind in kinds if any(kind in c.recipe.kinds for c in tried))):
        fitting = [c for c in tried if c.recipe.kinds == subset or (is_auto and c.recipe.kinds[0] in subset)]
        combinations[subset] = combine(fitting, material, settings, run)
    return combinations, tried, notes


def _subsets(kinds: Kinds) -> list[Kinds]:
    return [kinds, *((kind,) for kind in kinds)] if len(kinds) > 1 else [kinds]


def _recipe(name: str, kinds: Kinds, calibration: Calibration, settings: TrainSettings) -> Recipe:
    module = import_module(f"rtbci_calibration.recipes.{name.replace('-', '_')}")
    return module.recipe(calibration.task(kinds), settings)


def _material(calibration: Calibration, weaken: bool) -> Material:
    trials, windows = calibration.trials, calibration.windows
    if "emg" not in windows:
        return Material(trials, (windows,), trials.y)
    weaken = weaken and muscle.contractions(calibration)[0].any()
    weak = [windows | {"emg": muscle.weakened(calibration, gains)} for gains in muscle.WEAK_GAINS if weaken]
    return Material(trials, (windows, *weak), muscle.label_transitions(calibration))


def _rests_on(kinds: Kinds, combinations: dict[Kinds, Combination]) -> Kinds:
    """The modality that does best alone, and the other if it adds to that."""
    if len(kinds) == 1:
        return kinds
    best = max(kinds, key=lambda kind: combinations[kind,].figures.accuracy)
    gain = combinations[kinds].figures.accuracy - combinations[best,].figures.accuracy
    return kinds if gain > _MATTERS else (best,)


def _explain(whole: Combination, accuracies: dict[str, float], fusions: Sequence[Fusion]) -> Iterator[str]:
    if len(whole.candidates) > 1:
        for candidate, weight in zip(whole.candidates, whole.pool.weights, strict=True):
            share = (
                f"Picked {candidate.name}, with {weight / whole.pool.weights.sum():.0%} of the weight"
                if weight
                else ""
            )
            said = share or f"Left out {candidate.name}, which added nothing to the others"
            yield f"{said}. By itself it was right {accuracies[candidate.name]:.0%} of the time."
    for fusion in fusions[1:]:
        alone = KIND_NAMES[fusion.kinds[0]]
        yield (
            f"If only the {alone} is left, it may drive the robot: it kept to the false-start budget."
            if fusion.cleared
            else f"If only the {alone} is left, the robot stays still: alone it was not reliable enough."
        )
