"""The one path from recordings to a model: read the trials, fit the muscles, fit the brain, assemble the
model, assess it. A refresh differs from a full calibration only in what it is given from earlier days.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime

from rtbci.common.errors import UserError
from rtbci.decoders.settings import TrainSettings
from rtbci.pipeline.memory import Day
from rtbci.pipeline.model import Model
from rtbci.pipeline.preprocessing import Montage
from rtbci.pipeline.quality import Bounds
from rtbci.stream.recording import Recording
from rtbci.stream.signals import Kind
from rtbci_calibration.fitting.assess.verdict import assess
from rtbci_calibration.fitting.data.earlier import Earlier
from rtbci_calibration.fitting.data.epochs import Epochs, fit_bounds
from rtbci_calibration.fitting.data.prescribed import as_prescribed, prescription_of
from rtbci_calibration.fitting.data.reading import read_trials
from rtbci_calibration.fitting.data.recentred import fit_recentring, recentred
from rtbci_calibration.fitting.explain.summary import summarise
from rtbci_calibration.fitting.fit.assembly import Assembly, decoders_of
from rtbci_calibration.fitting.fit.brain import BrainFit, fit_brain
from rtbci_calibration.fitting.fit.cross_validation import Candidate, all_cores
from rtbci_calibration.fitting.fit.decoders import Progress, Search
from rtbci_calibration.fitting.fit.muscle_detector import fit_effort
from rtbci_calibration.fitting.fit.muscles import MuscleFit


def train(
    recordings: Sequence[Recording],
    settings: TrainSettings | None = None,
    progress: Progress | None = None,
    patient: str | None = None,
    earlier: Model | None = None,
    dropped_frames: float = 0.0,
) -> Model:
    """A full calibration. The EEG's decoders may also learn from the trials that an `earlier` model keeps.

    `progress` is told the share done and what comes next. `dropped_frames` is a share of the lights' frames.
    """
    return replace(_run(recordings, settings, progress, earlier, False, dropped_frames), patient=patient)


def refresh(
    model: Model,
    recordings: Sequence[Recording],
    settings: TrainSettings | None = None,
    progress: Progress | None = None,
    dropped_frames: float = 0.0,
) -> Model:
    """The `model` fitted to today, from as little as one trial of each class. It keeps its prescription."""
    return replace(_run(recordings, settings, progress, model, True, dropped_frames), patient=model.patient)


def _run(
    recordings: Sequence[Recording],
    settings: TrainSettings | None,
    progress: Progress | None,
    last: Model | None,
    is_refresh: bool,
    dropped_frames: float,
) -> Model:
    settings, progress = settings or TrainSettings(), progress or (lambda share, doing: None)
    earlier = Earlier(last) if last and is_refresh else None
    if earlier:
        settings = as_prescribed(settings, earlier.last.summary.prescribed)
    progress(0.0, "Reading the signals")
    epochs = read_trials(recordings, settings, earlier)
    if last and last.classes != epochs.trials.classes:
        then, today = (", ".join(own.classes) for own in (last, epochs.trials))
        raise UserError(f"The earlier model knows {then}, and the recordings have {today}. Train without it.")
    with all_cores() as run, ThreadPoolExecutor(1) as meanwhile:
        search = Search(settings, run, progress)
        muscles, brain = fit(epochs, search, earlier, last.memory if last else ())
        progress(0.8, "Setting thresholds, and fitting on all trials")
        fitting = meanwhile.submit(run, Candidate.fit, decoders_of(muscles, brain))  # the rest needs one core
        model = Assembly(muscles, brain, earlier, settings.false_per_min, settings.lead)
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        findings = assess(model, epochs, recordings, now, dropped_frames)
        members = (*fitting.result(), *(brain.kept if brain else ()))
        summary = summarise(findings, model, epochs, search, members)
    progress(1.0, "Done")
    montages, bounds = _inputs(model, epochs)
    return Model(
        classes=epochs.trials.classes,
        montages=montages,
        bounds=bounds,
        members=members,
        fusions=model.fusions(),
        effort=fit_effort(epochs, muscles.shows) if muscles else None,
        summary=summary,
        patient=None,
        created=now,
        muscle=muscles.detector() if muscles else None,
        calibration=replace(earlier.calibration, memory=())
        if earlier and earlier.is_full and muscles
        else None,
        memory=brain.memory if brain else (),
        recentring=brain.eeg.recentring if brain else None,
        scalp_watch=brain.eeg.watch if brain else None,
    )


def fit(
    epochs: Epochs, search: Search, earlier: Earlier | None = None, memory: tuple[Day, ...] = ()
) -> tuple[MuscleFit | None, BrainFit | None]:
    """The muscles, and then the brain. `cca` has no use for the sEMG, unless a lead is prescribed."""
    settings = search.settings
    has_brain = bool(earlier.eeg) if earlier else "eeg" in epochs.montages
    is_cca = has_brain and not earlier and settings.decoder == "cca" and not settings.lead
    last = earlier.last if earlier else None
    eeg = (
        recentred(epochs, last.recentring, last.scalp_watch)
        if last
        else fit_recentring(epochs, settings.decoder)
    )
    muscles = MuscleFit(eeg.epochs, search, earlier) if "emg" in epochs.montages and not is_cca else None
    needs_brain = "eeg" in prescription_of(settings).needs
    suffice = bool(muscles and settings.decoder == "auto" and not needs_brain and muscles.suffice)
    return muscles, fit_brain(epochs, eeg, search, earlier, memory, suffice) if has_brain else None


def _inputs(model: Assembly, epochs: Epochs) -> tuple[dict[Kind, Montage], dict[Kind, Bounds]]:
    """What was fitted to earlier days as well passes their signal too."""
    earlier, montages, bounds = model.earlier, dict[Kind, Montage](), dict[Kind, Bounds]()
    if model.brain and model.brain.kept and earlier:
        montages["eeg"], bounds["eeg"] = earlier.last.montages["eeg"], earlier.last.bounds["eeg"]
    elif model.brain:
        montages["eeg"], today = epochs.montages["eeg"], fit_bounds(epochs, "eeg")
        bounds["eeg"] = earlier.last.bounds["eeg"].widened_to(today) if earlier else today
    if model.muscles:
        montages["emg"], today = epochs.montages["emg"], fit_bounds(epochs, "emg")
        is_kept = earlier and model.muscles.prior.decoders
        bounds["emg"] = earlier.calibration.bounds["emg"].widened_to(today) if earlier and is_kept else today
    return montages, bounds
