"""A session's folder: its record, with the model, the set-up and the figures beside it."""

import logging
import shutil
from contextlib import ExitStack, closing, suppress
from datetime import datetime
from functools import partial
from pathlib import Path

from rtbci.app.daemon.process import setup_text
from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.common.storage import private_folder, write_atomically
from rtbci.pipeline.model import Model
from rtbci.session import log
from rtbci.session.engine import Engine
from rtbci.session.recorder import Recorder
from rtbci.session.settings import About, InForce
from rtbci.stream.clock import now
from rtbci_calibration.patients.patient import Patient, known_patients

_log = logging.getLogger(__name__)


def patients_in_use(model: Model, model_path: Path, setup: Setup) -> set[Patient]:
    """The one whom the model was made for, and any in whose folder the model or the record lies."""
    places = [path.expanduser().resolve() for path in (model_path, setup.record) if path]
    patients = {
        patient
        for patient in known_patients()
        if any(place.is_relative_to(patient.folder.resolve()) for place in places)
    }
    with suppress(UserError):  # the model names nobody, or not by a code
        patients.add(Patient.coded(model.patient or ""))
    return patients


def open_record(stack: ExitStack, model_path: Path, setup: Setup, engine: Engine) -> Recorder:
    parent = setup.record.expanduser().absolute() if setup.record else private_folder("sessions")
    folder = parent / f"{datetime.now():%Y%m%d-%H%M%S}-{engine.terms.session}"

    def discard_if_empty() -> None:
        if not engine.streams:
            shutil.rmtree(folder, ignore_errors=True)

    stack.callback(discard_if_empty)
    write_atomically(folder / log.MODEL_FILE, model_path.read_bytes())
    about = About(
        protocol=setup.protocol.model_dump(mode="json") if setup.protocol else None,
        devices=setup.model_dump(include={"eeg", "emg", "zmq", "serial", "cues"}, exclude_none=True),
    )
    keep_setup = partial(_keep_setup, folder / log.SETUP_FILE, setup)
    recorder = Recorder(folder / log.RECORDING_FILE, engine, now(), about=about, on_settings=keep_setup)
    return stack.enter_context(closing(recorder))


def _keep_setup(path: Path, setup: Setup, settings: list[tuple[float, InForce]]) -> None:
    """With the limits and the dose that are in force, under a comment that says how they came about."""
    (began, earlier), lines = settings[0], ["The limits and the dose below are the last that were in force."]
    for number, (t, own) in enumerate(settings):
        lines.append(f"After {t - began:.0f} s: {own.describe(earlier if number else None)}")
        earlier = own
    in_force = setup.model_copy(update={"limits": earlier.limits, "dose": earlier.dose})
    write_atomically(path, ("".join(f"# {line}\n" for line in lines) + setup_text(in_force)).encode())


def sum_up(record: Path) -> None:
    """Work the session's figures out now, once, so that no report or export has to read it for them."""
    from rtbci_calibration.reports.digest import digest

    try:
        digest(record)
    except (UserError, OSError) as error:
        _log.warning("The session's figures could not be worked out: %s", error)
