"""What the reports say of each movement's evidence: what triggers it, and how the brain's rhythms answer."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime

import numpy as np

from rtbci.common.errors import UserError
from rtbci.decoders.settings import TrainSettings
from rtbci.detectors.hybrid import Trigger
from rtbci.pipeline.model import Model
from rtbci.pipeline.summary import Desynchronisation
from rtbci.stream.recording import Recording
from rtbci_calibration.fitting.data.epochs import gather
from rtbci_calibration.fitting.explain.desynchronisation import desynchronisation
from rtbci_calibration.fitting.explain.sentences import TRIGGER_WORDS

_MOST_MAPS = 6  # side by side
Maps = Sequence[Desynchronisation]


def maps_of(model: Model, recordings: Sequence[Recording]) -> Maps:
    """A model of an earlier release has none of its own, and gets those of its recordings."""
    if not model.summary.desynchronisation and recordings and "eeg" in model.montages:
        with suppress(UserError):
            return desynchronisation(
                gather(recordings, TrainSettings(), {"eeg": model.montages["eeg"]}, model.classes)
            )
    return model.summary.desynchronisation


def triggers(model: Model) -> str:
    """The movements, each with what triggers it where the model has both modalities."""
    own = model.summary.movements if len(model.montages) > 1 else {}
    return ", ".join(f"{name} ({own[name].trigger})" if name in own else name for name in model.classes[1:])


def takeovers(models: Sequence[Model]) -> list[str]:
    """A sentence for each movement that began without its muscle or as prescribed, and for each change."""
    said, last = [], dict[str, Trigger]()
    for model in (model for model in models if model.summary.verdict != "redo"):
        day = f"{_day(model):%d %b %Y}"
        for name, own in model.summary.movements.items():
            if model.summary.verdict_of(name) == "redo":
                continue
            if model.summary.prescribed.lead and own.trigger != last.get(name):
                said.append(f"{day}: for {name}, {TRIGGER_WORDS[own.trigger]}, as prescribed.")
            elif own.trigger == "muscle" != last.get(name, "muscle"):
                said.append(f"{day}: the muscle took over {name}.")
            elif own.trigger != last.get(name, "muscle"):
                said.append(f"{day}: for {name}, {TRIGGER_WORDS[own.trigger]}.")
            last[name] = own.trigger
    return said


def maps_by_day(models: Sequence[Model]) -> list[tuple[date, Maps]]:
    """The first day, the last, and some evenly between them."""
    days = sorted(_by_day(models).items())
    return [days[i] for i in np.linspace(0, len(days) - 1, min(len(days), _MOST_MAPS)).round().astype(int)]


def depth_by_day(models: Sequence[Model]) -> dict[str, dict[date, float]]:
    """In percent. Each movement is followed at one site: that of the day with the most trials."""
    series: dict[str, dict[date, float]] = {}
    maps = [(day, found) for day, own in _by_day(models).items() for found in own]
    sites = {found.movement: found.site for _, found in sorted(maps, key=lambda pair: pair[1].n_trials)}
    for day, found in maps:
        if (site := sites[found.movement]) in found.channels:
            depth = -100 * float(found.scalp[found.channels.index(site)])
            series.setdefault(f"{found.movement} at {site}", {})[day] = depth
    return series


def _by_day(models: Sequence[Model]) -> dict[date, Maps]:
    """Of each day's calibrations, that with the most trials."""
    mapped = [model for model in models if model.summary.desynchronisation and not model.summary.refused]
    mapped.sort(key=lambda model: model.summary.desynchronisation[0].n_trials)
    return {_day(model): model.summary.desynchronisation for model in mapped}


def _day(model: Model) -> date:
    return datetime.fromisoformat(model.created).date()
