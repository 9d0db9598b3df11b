"""From a complete recording to its saved model. This runs in a process of its own."""

import importlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from rtbci.common.errors import UserError
from rtbci.decoders.settings import TrainSettings
from rtbci.pipeline.model import Model, load_model, save_model
from rtbci.pipeline.pipeline import Pipeline
from rtbci.pipeline.summary import REFRESH_AGAIN, Summary
from rtbci.session.log import MODEL_FILE, RECORDING_FILE, read_session
from rtbci.stream.recording import Recording
from rtbci.stream.signals import REST, StreamInfo
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.course import is_session
from rtbci_calibration.wizard.background import Progress

MANY_DROPPED, TOO_MANY_DROPPED = 0.05, 0.2
"""Shares of the lights' frames. At the second, a light no longer flickers at its own rate.

Every frame of a display that is too slow for the lights counts as dropped.
"""

SIMULATED = "This model is of the simulated patient, and of no person."
_STEADY_THE_DISPLAY = "Close other programs, or show the lights on another display."


@dataclass(frozen=True)
class Fitting:
    """The calibration in `folder`. A refresh starts from the model at `earlier`.

    `course` has the folders of the course's calibrations and sessions, oldest first, to learn from.
    """

    folder: Path
    earlier: Path | None
    patient: str
    settings: TrainSettings
    read: Callable[[Path], Recording]
    course: Sequence[Path] = ()


def fit(progress: Progress, fitting: Fitting) -> None:
    """Fit the model and save it. The imports are heavy, so they wait."""
    progress(0.0, "Reading the recording")
    calibration = Calibration.open(fitting.folder)
    recordings = [fitting.read(calibration.joined())]
    if fitting.earlier:
        from rtbci_calibration.fitting.refresh import refresh

        model = refresh(
            _with_last_session(load_model(fitting.earlier), fitting), recordings, fitting.settings, progress
        )
    else:
        from rtbci_calibration.fitting.training import train

        model = train(
            recordings, fitting.settings, progress, fitting.patient, _last_with_memory(fitting, calibration)
        )
    summary = with_dropped_frames(model.summary, *calibration.journal.frames)
    if calibration.journal.simulated:
        summary = replace(summary, notes=(SIMULATED, *summary.notes))
    save_model(replace(model, summary=summary), calibration.model_path)


def _last_with_memory(fitting: Fitting, today: Calibration) -> Model | None:
    """The course's newest model that keeps EEG trials. One that failed has trials as good as any."""
    classes = (REST, *sorted(today.journal.protocol.labels))
    for folder in reversed(fitting.course) if any(s.kind == "eeg" for s in today.journal.streams) else ():
        with suppress(UserError):  # unfinished or damaged
            model = load_model(folder / MODEL_FILE, try_members=False)
            if (
                model.memory
                and (model.patient, model.classes) == (fitting.patient, classes)
                and not model.summary.refused
                and folder != today.folder
                and not is_session(folder)
            ):
                return model
    return None


def _with_last_session(model: Model, fitting: Fitting) -> Model:
    """Only one that came right before this refresh, so that none is added twice."""
    from rtbci_calibration.fitting.session_trials import with_session

    for folder in fitting.course[-2:-1] if fitting.settings.learn_from_sessions and model.memory else ():
        with suppress(UserError):  # a calibration, or a record that is damaged
            return with_session(model, fitting.read(folder / RECORDING_FILE), read_session(folder))
    return model


def warm_up_refresh(model_path: Path, streams: Sequence[StreamInfo]) -> None:
    """Import the fitting and compile the model's kernels, which takes far longer than a refresh itself."""
    importlib.import_module("rtbci_calibration.fitting.refresh")
    Pipeline(load_model(model_path), streams).warm_up()


def with_dropped_frames(summary: Summary, shown: int, dropped: int) -> Summary:
    """The verdict, given how well the display kept up with the lights."""
    share = dropped / max(1, shown + dropped)
    said = f"The display dropped {share:.0%} of the lights' frames or gave them too slowly"
    if share >= TOO_MANY_DROPPED:
        again = f"Then {REFRESH_AGAIN}" if summary.calibrated else "Then record again."
        reason = f"{said}, so the lights did not flicker as they should. {_STEADY_THE_DISPLAY} {again}"
        return replace(summary, verdict="redo", reason=reason)
    if share >= MANY_DROPPED:
        return replace(summary, advice=(f"{said}. {_STEADY_THE_DISPLAY}", *summary.advice))
    return summary
