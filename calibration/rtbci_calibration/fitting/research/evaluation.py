"""Comparing decoders and classifiers on one person's recordings, by cross-validation."""

from collections.abc import Sequence
from itertools import product
from typing import Any

from rtbci.common.errors import UserError
from rtbci.common.toml_file import checked
from rtbci.decoders import decoder_names
from rtbci.decoders.decoder import suits
from rtbci.decoders.settings import TrainSettings
from rtbci.features.training_set import Task
from rtbci.pipeline.summary import Metrics
from rtbci.stream.recording import Recording
from rtbci_calibration.fitting.data.epochs import Epochs, gather
from rtbci_calibration.fitting.data.prescribed import refuse_unservable
from rtbci_calibration.fitting.fit.assembly import Assembly
from rtbci_calibration.fitting.fit.cross_validation import Run, all_cores
from rtbci_calibration.fitting.fit.decoders import Kinds, Progress, Search
from rtbci_calibration.fitting.research.by_trial import score_trials
from rtbci_calibration.fitting.training import fit


def evaluate(
    recordings: Sequence[Recording],
    settings: TrainSettings,
    decoders: Sequence[str] = (),
    classifiers: Sequence[str] = (),
    progress: Progress = lambda share, doing: None,
    by: str = "window",
) -> list[dict[str, Any]]:
    """A row for each decoder, classifier and use of the modalities.

    By default, every decoder that suits the classes, each with its own classifier. `by` "window" scores a
    session's steps behind the detector, and "trial" whole trials.
    """
    if by not in ("window", "trial"):
        raise UserError(f'Evaluation is by "window" or by "trial", and not by {by!r}.')
    score, needs_rest = (_score_windows, True) if by == "window" else (score_trials, False)
    heads: Sequence[str | None] = classifiers
    pairs = product(decoders or decoder_names(), heads or [settings.classifier])
    given = settings.model_dump(exclude_unset=True)
    runs = [checked(given | {"decoder": d, "classifier": c}, TrainSettings) for d, c in dict.fromkeys(pairs)]
    progress(0.0, "Reading the signals")
    usual = gather(recordings, settings.model_copy(update={"decoder": "auto"}), needs_rest=needs_rest)
    task = usual.task(tuple(usual.montages))
    runs = [own for own in runs if decoders or _suits(own, task)]
    rows = []
    with all_cores() as run:
        for number, own in enumerate(runs):
            progress(number / len(runs), f"Evaluating {own.decoder} {own.classifier or ''}".strip())
            refuse_unservable(recordings, own, is_refresh=False)
            has_own_montage = own.follows_song or own.decoder == "erd"
            epochs = gather(recordings, own, needs_rest=needs_rest) if has_own_montage else usual
            found = score(epochs, own, run)
            for kinds in sorted(found, key=len):
                use = "both" if len(kinds) > 1 else kinds[0]
                row = {"decoder": own.decoder, "classifier": own.classifier or "default", "use": use}
                rows.append(row | _printable(found[kinds], epochs.trials.classes))
    return rows


def _suits(settings: TrainSettings, task: Task) -> bool:
    """`erd` takes no classifier."""
    return suits(settings.decoder, task) and not (settings.decoder == "erd" and settings.classifier)


def _score_windows(epochs: Epochs, settings: TrainSettings, run: Run) -> dict[Kinds, dict[str, Any]]:
    muscles, brain = fit(epochs, Search(settings, run, lambda share, doing: None))
    found = Assembly(muscles, brain, None, settings.false_per_min, settings.lead).uses()
    return {kinds: _figures(own.metrics) for kinds, own in found.items()}


def _figures(metrics: Metrics) -> dict[str, Any]:
    low, high = metrics.interval
    names = (
        "chance",
        "detected",
        "wrong",
        "false_per_min",
        "onset_s",
        "release_s",
        "bits_per_min",
        "confusion",
    )
    accuracy = {"accuracy": metrics.accuracy, "accuracy_low": low, "accuracy_high": high}
    return accuracy | {name: getattr(metrics, name) for name in names}


def _printable(figures: dict[str, Any], classes: tuple[str, ...]) -> dict[str, Any]:
    """Rounded, and with the confusion by the classes' names."""
    rows = [dict(zip(classes, row, strict=True)) for row in figures["confusion"].round(4).tolist()]
    numbers = {name: value for name, value in figures.items() if name != "confusion"}
    rounded = {name: None if value is None else round(value, 4) for name, value in numbers.items()}
    return rounded | {"confusion": dict(zip(classes, rows, strict=True))}
