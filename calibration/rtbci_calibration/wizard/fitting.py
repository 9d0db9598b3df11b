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
from rtbci.session.log import MODEL_FILE, RECORDING_FILE, read_session
from rtbci.stream.recording import Recording
from rtbci.stream.signals import REST, StreamInfo
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.course import is_session
from rtbci_calibration.wizard.background import Progress

_SIMULATED = "This model is of the simulated patient, and of no person."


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
    from rtbci_calibration.fitting.training import refresh, train

    calibration = Calibration.open(fitting.folder)
    recordings = [fitting.read(calibration.joined())]
    shown, dropped = calibration.journal.frames  # all count as dropped on a display that is too slow
    share = dropped / max(1, shown + dropped)
    if fitting.earlier:
        earlier = _with_last_session(load_model(fitting.earlier), fitting)
        model = refresh(earlier, recordings, fitting.settings, progress, share)
    else:
        last = _last_with_memory(fitting, calibration)
        model = train(recordings, fitting.settings, progress, fitting.patient, last, share)
    if calibration.journal.simulated:
        notes = (_SIMULATED, *model.summary.notes)
        model = replace(model, summary=replace(model.summary, simulated=True, notes=notes))
    save_model(model, calibration.model_path)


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
    from rtbci_calibration.fitting.data.session_trials import with_session

    for folder in fitting.course[-2:-1] if fitting.settings.learn_from_sessions and model.memory else ():
        with suppress(UserError):  # a calibration, or a record that is damaged
            return with_session(model, fitting.read(folder / RECORDING_FILE), read_session(folder))
    return model


def warm_up_refresh(model_path: Path, streams: Sequence[StreamInfo]) -> None:
    """Import the fitting and compile the model's kernels, which takes far longer than a refresh itself."""
    importlib.import_module("rtbci_calibration.fitting.training")
    Pipeline(load_model(model_path), streams).warm_up()
