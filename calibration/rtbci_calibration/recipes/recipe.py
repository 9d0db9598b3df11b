"""What a decoder must provide to be cross-validated and fitted."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.routing import EachKind, MixChannels
from rtbci.features.stage import Stage
from rtbci.stream.signals import KIND_NAMES, Kind, StreamInfo


@dataclass(frozen=True)
class Task:
    """What is known before any signal is seen: the windows' channels and rates, and the classes."""

    streams: Mapping[Kind, StreamInfo]
    classes: tuple[str, ...]

    @property
    def flicker_hz(self) -> list[float]:
        """The rates that classes such as `13Hz` or `left+8.5Hz` name."""
        found = re.findall(r"(\d+(?:[.,]\d+)?) ?hz", " ".join(self.classes).casefold())
        return sorted({float(rate.replace(",", ".")) for rate in found} - {0})

    @property
    def has_movement(self) -> bool:
        """Whether some class is, or includes, more than a look at a flicker."""
        return any("hz" not in part for name in self.classes[1:] for part in name.casefold().split("+"))

    @property
    def flicker_bands_hz(self) -> list[tuple[float, float]]:
        """Bands 1 Hz wide around those rates and their second harmonics, below 45 Hz."""
        centres = sorted({h * hz for hz in self.flicker_hz for h in (1, 2) if 1 <= h * hz < 45})
        return [(hz - 0.5, hz + 0.5) for hz in centres]


@dataclass(frozen=True)
class Examples:
    """Training windows, in the order of time.

    `x` is `Windows`, or what a recipe's fixed stages made of them. `y` indexes the classes, and
    every class occurs. `trial` numbers the trials: windows of one trial are near copies, so any
    inner split goes by trial. A class may have as few as two trials.
    """

    x: Any
    y: Array
    trial: Array

    def take(self, rows: Array) -> "Examples":
        return replace(self, x=take(self.x, rows), y=self.y[rows], trial=self.trial[rows])


@dataclass(frozen=True)
class Recipe:
    """`fixed` stages learn nothing, so they run once for all folds. `fit` returns the rest of the chain.

    `fit` is deterministic, and may be called from several threads at once.
    """

    name: str
    kinds: tuple[Kind, ...]
    fixed: tuple[Stage, ...]
    fit: Callable[[Examples], tuple[Stage, ...]]

    @property
    def title(self) -> str:
        return f"{self.name} on {' and '.join(KIND_NAMES[kind] for kind in self.kinds)}"


def pick_electrodes(task: Task, rows: Array) -> tuple[Stage, Task]:
    """The stage that keeps only these rows of the EEG, and the task as the stages after it see it."""
    stream = task.streams["eeg"]
    kept = replace(stream, channels=tuple(stream.channels[row] for row in rows))
    picks = EachKind({"eeg": (MixChannels(np.eye(len(stream.channels))[rows]),)})
    return picks, Task({"eeg": kept}, task.classes)


def take(x: Any, rows: Array | slice) -> Any:
    """Some rows of an array, or of each array in a mapping."""
    return {key: value[rows] for key, value in x.items()} if isinstance(x, Mapping) else x[rows]
