"""What a decoder must provide to be cross-validated and fitted, and finding one by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from pkgutil import resolve_name

from rtbci.classifiers import fit_classifier
from rtbci.decoders import DECODERS, ONLY_IN_AUTO
from rtbci.decoders.settings import TrainSettings
from rtbci.features.installed import fit_installed
from rtbci.features.stage import Stage
from rtbci.features.training_set import Task, TrainingSet
from rtbci.stream.signals import KIND_NAMES, Kind


@dataclass(frozen=True)
class Decoder:
    """`fixed` stages learn nothing, so they run once for all folds. `fit` returns the rest of the chain.

    `fit` is deterministic, and may be called from several threads at once.
    """

    name: str
    kinds: tuple[Kind, ...]
    fixed: tuple[Stage, ...]
    fit: Callable[[TrainingSet], tuple[Stage, ...]]

    @property
    def title(self) -> str:
        return f"{self.name} on {' and '.join(KIND_NAMES[kind] for kind in self.kinds)}"


def build_decoder(name: str, task: Task, settings: TrainSettings) -> Decoder:
    place = (DECODERS | ONLY_IN_AUTO).get(name)
    return resolve_name(place)(task, settings) if place else _of_another_package(name, task, settings)


def _of_another_package(name: str, task: Task, settings: TrainSettings) -> Decoder:
    """It gives the features, and any classifier follows."""

    def fit(examples: TrainingSet) -> tuple[Stage, ...]:
        channels = {kind: stream.channels for kind, stream in task.streams.items()}
        features = fit_installed("decoder", name, examples, {"classes": task.classes, "channels": channels})
        return features, *fit_classifier(
            settings.classifier or "lda", replace(examples, x=features(examples.x))
        )

    return Decoder(name, tuple(task.streams), (), fit)


def suits(name: str, task: Task) -> bool:
    """Whether the decoder has something to go on in this task."""
    place = (DECODERS | ONLY_IN_AUTO).get(name)
    return not place or getattr(import_module(place.partition(":")[0]), "suits", lambda _: True)(task)
