"""Trying a decoder's candidates, and combining them for each use of the modalities."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module

import numpy as np
from threadpoolctl import threadpool_limits

from rtbci.features.stage import Windows
from rtbci.stream.signals import Kind
from rtbci_calibration.fitting import muscle
from rtbci_calibration.fitting.candidates import Candidate, Material, Run
from rtbci_calibration.fitting.combining import Combination, combine
from rtbci_calibration.fitting.verdict import beats_chance
from rtbci_calibration.fitting.windows import Calibration
from rtbci_calibration.recipes import cca, mirrored, motor_strip
from rtbci_calibration.recipes.recipe import Recipe, Task
from rtbci_calibration.settings import TrainSettings

Kinds = tuple[Kind, ...]
Progress = Callable[[float, str], None]

# What `auto` tries on each modality, whatever the time budget, and then while time is left.
_ALWAYS: tuple[tuple[str, Kind], ...] = (
    ("envelope", "emg"),
    ("ntd", "emg"),
    ("ntd", "eeg"),
    ("rank-one", "eeg"),
    ("rank-one", "emg"),
)
_IF_TIME: tuple[tuple[str, Kind], ...] = (
    ("cca", "eeg"),
    ("riemann", "eeg"),
    ("motor-strip", "eeg"),
    ("mirrored", "eeg"),
)
_NEEDS: dict[str, Callable[[Task], object]] = {
    "cca": cca.rates_hz,
    "motor-strip": motor_strip.suits,
    "mirrored": mirrored.suits,
}
_TRIALS_FOR_EEG = 5


@dataclass(frozen=True)
class Findings:
    """`combinations` has all modalities together first, then each alone. `skipped` had no time."""

    combinations: dict[Kinds, Combination]
    tried: list[Candidate]
    skipped: list[str]


@contextmanager
def all_cores() -> Iterator[Run]:
    """Threads serve, since the time goes to numpy, numba and libsvm, which release the interpreter."""
    with threadpool_limits(1), ThreadPoolExecutor(os.cpu_count()) as threads:
        yield lambda function, items: list(threads.map(function, items))


def suits(decoder: str, task: Task) -> bool:
    return decoder not in _NEEDS or bool(_NEEDS[decoder](task))


def cross_validate(
    calibration: Calibration,
    settings: TrainSettings,
    run: Run,
    progress: Progress = lambda share, doing: None,
) -> Findings:
    began, is_auto = time.monotonic(), settings.decoder == "auto"
    recipes = _recipes(calibration, settings)
    material = _material(calibration, weaken=is_auto)
    tried, skipped = [], []
    for number, recipe in enumerate(recipes):
        late = (
            time.monotonic() - began > settings.budget_s / 2
        )  # the rest is for thresholds and the final fit
        if is_auto and late and (recipe.name, *recipe.kinds) in _IF_TIME:
            skipped.append(recipe.title)
            continue
        progress(0.05 + 0.7 * number / len(recipes), f"Trying {recipe.title}")
        tried.append(Candidate(recipe, material, run))
    progress(0.75, "Setting thresholds")
    combinations: dict[Kinds, Combination] = {}
    uses = _uses(tuple(kind for kind in calibration.montages if any(kind in r.kinds for r in recipes)))
    for kinds in reversed(uses):
        own = [c for c in tried if c.recipe.kinds == kinds] or _both(combinations, calibration)
        combinations[kinds] = combine(own, material, settings, run)
    return Findings({kinds: combinations[kinds] for kinds in uses}, tried, skipped)


def _both(alone: dict[Kinds, Combination], calibration: Calibration) -> list[Candidate]:
    """The candidates of each modality that has shown more than luck, or of both if neither has.

    Contractions that are plain to see speak for the sEMG. A few trials cannot speak for the EEG,
    whose slow drift would tell them apart.
    """
    trials, (eeg, emg) = calibration.trials, (alone["eeg",], alone["emg",])
    contracts = muscle.contractions(calibration)[0][trials.label > 0].mean() > 0.5
    enough = np.bincount(trials.label).min() >= _TRIALS_FOR_EEG
    proven = [eeg] * bool(enough and beats_chance(eeg.figures)) + [emg] * bool(
        contracts or beats_chance(emg.figures)
    )
    return [candidate for own in proven or alone.values() for candidate in own.candidates]


def _uses(kinds: Kinds) -> list[Kinds]:
    return [kinds, *((kind,) for kind in kinds)] if len(kinds) > 1 else [kinds]


def _recipes(calibration: Calibration, settings: TrainSettings) -> list[Recipe]:
    """A named decoder is also fitted to each modality alone, for when the other is lost."""
    kinds = tuple(calibration.montages)
    wanted: list[tuple[str, Kinds]] = [(settings.decoder, own) for own in _uses(kinds)]
    if settings.decoder == "cca":
        wanted = wanted[:1]
    elif settings.decoder == "auto":
        task = calibration.task(kinds)
        wanted = [(name, (kind,)) for name, kind in _ALWAYS + _IF_TIME if kind in kinds and suits(name, task)]
    return [
        import_module(f"rtbci_calibration.recipes.{name.replace('-', '_')}").recipe(
            calibration.task(own), settings
        )
        for name, own in wanted
    ]


def _material(calibration: Calibration, weaken: bool) -> Material:
    trials, windows = calibration.trials, calibration.windows
    if "emg" not in windows:
        return Material(trials, (windows,), trials.y)
    weaken = weaken and bool(muscle.contractions(calibration)[0].any())
    weak: list[Windows] = [
        {**windows, "emg": muscle.weakened(calibration, gains)} for gains in muscle.WEAK_GAINS if weaken
    ]
    return Material(trials, (windows, *weak), muscle.label_transitions(calibration))
