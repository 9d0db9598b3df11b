"""A calibration on disk, from its first trial to its model.

Each uninterrupted stretch is a `part-N.xdf`, and `trials.json` lists the trials kept so far. Fitting
joins the parts into `calibration.xdf`, whose cues are those of the kept trials alone.
"""

import importlib
import secrets
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.storage import write_atomically
from rtbci.decoders.settings import TrainSettings
from rtbci.decoding.model import Model, load_model, save_model
from rtbci.decoding.pipeline import Pipeline
from rtbci.stream.channels import find_channels
from rtbci.stream.recording import Recording
from rtbci.stream.signals import KIND_NAMES, Chunk, Marker, StreamInfo
from rtbci.stream.xdf import CUE_TYPE, CUES, XdfReader, XdfWriter, cue_text
from rtbci_calibration.patients import MODEL_FILE, Patient
from rtbci_calibration.protocol import Protocol, Trial
from rtbci_calibration.wizard import rules
from rtbci_calibration.wizard.background import Progress

_JOURNAL_FILE, _RECORDING_FILE = "trials.json", "calibration.xdf"
_BETWEEN_PARTS_S = 2.0


class Kept(Settings):
    """A finished trial's cues, on the clock of its part."""

    part: str
    cues: tuple[Marker, ...]


class Journal(Settings):
    """`kept` follows `plan`, trial for trial. `frames` counts those of flicker: (shown, dropped).

    `refreshes` names the folder of the calibration whose model this one fits to a later day.
    """

    version: Literal[1] = 1
    started: datetime
    protocol: Protocol
    side: Literal["left", "right"]
    streams: tuple[StreamInfo, ...]
    plan: tuple[Trial, ...]
    kept: tuple[Kept, ...] = ()
    frames: tuple[int, int] = (0, 0)
    refreshes: str | None = None


class Calibration:
    def __init__(self, folder: Path, journal: Journal) -> None:
        self.folder, self.journal = folder, journal
        self.model_path = folder / MODEL_FILE
        self.fitted = self.model_path.exists()  # when it was opened
        self.why_not_as_it_is: str | None = None  # these two are set by `on_offer`
        self.why_no_refresh: str | None = None

    @classmethod
    def begin(
        cls,
        patient: Patient,
        protocol: Protocol,
        side: Literal["left", "right"],
        streams: Sequence[StreamInfo],
        refreshes: str | None = None,
    ) -> "Calibration":
        started = datetime.now().astimezone()
        name = f"{started:%Y%m%d-%H%M%S}"
        if namesakes := sum(folder.name.startswith(name) for folder in patient.calibrations()):
            name += f"-{namesakes + 1}"
        plan = tuple((protocol.refresh_plan if refreshes else protocol.plan)(secrets.randbits(32)))
        journal = Journal(
            started=started,
            protocol=protocol,
            side=side,
            streams=tuple(streams),
            plan=plan,
            refreshes=refreshes,
        )
        calibration = cls(patient.subfolder("calibrations", name), journal)
        calibration.update()
        return calibration

    @classmethod
    def open(cls, folder: Path) -> "Calibration":
        try:
            return cls(folder, Journal.model_validate_json((folder / _JOURNAL_FILE).read_bytes()))
        except (OSError, ValidationError) as error:
            raise UserError(
                f"The calibration {folder.name} is damaged, or a newer rtbci made it. Record a new one."
            ) from error

    @property
    def upcoming(self) -> Trial | None:
        """The first trial that is still to be recorded."""
        return next(iter(self.journal.plan[len(self.journal.kept) :]), None)

    def model(self) -> Model:
        """As it is on the disk now. It is not run, which would compile kernels in the console's process."""
        return load_model(self.model_path, try_members=False)

    def update(self, **changes: Any) -> None:
        journal = self.journal.model_copy(update=changes)
        write_atomically(self.folder / _JOURNAL_FILE, journal.model_dump_json().encode())
        self.journal = journal

    def new_part(self) -> Path:
        return self.folder / f"part-{len(self._parts()) + 1}.xdf"

    def joined(self) -> Path:
        """The one recording of a complete calibration. A gap in it marks each interruption."""
        whole, partial = self.folder / _RECORDING_FILE, self.folder / ".joining"
        try:
            if not whole.exists():
                partial.unlink(missing_ok=True)  # left by a fit that was cancelled
                with closing(XdfWriter(partial)) as writer:
                    self._copy_parts(writer)
                partial.replace(whole)
            for part in self._parts():
                part.unlink()
        except OSError as error:
            raise UserError(f"Cannot write {whole}: {error.strerror}. Free some disk space.") from error
        return whole

    def _parts(self) -> list[Path]:
        return list(self.folder.glob("part-*.xdf"))

    def _copy_parts(self, writer: XdfWriter) -> None:
        signals = {stream.kind: writer.add_signal(stream) for stream in self.journal.streams}
        cues, end = writer.add_events(CUES, CUE_TYPE), None
        for part in dict.fromkeys(trial.part for trial in self.journal.kept):
            shift = None  # the clock may have restarted since the part before
            for chunk in XdfReader(self.folder / part):
                if isinstance(chunk, Chunk):
                    if shift is None:
                        shift = 0.0 if end is None else end + _BETWEEN_PARTS_S - chunk.times[0]
                    writer.write_chunk(signals[chunk.kind], replace(chunk, times=chunk.times + shift))
                    end = chunk.times[-1] + shift
            if shift is None:
                raise UserError(f"{self.folder / part} holds no signal. Record a new calibration.")
            for cue in (cue for trial in self.journal.kept if trial.part == part for cue in trial.cues):
                writer.write_event(cues, cue.onset + shift, cue_text(cue))


def on_offer(
    patient: Patient, protocol: Protocol, side: str, streams: Sequence[StreamInfo]
) -> list[Calibration]:
    """The newest calibration of this exercise and side with a usable model, and a newer one that can go on.

    That one must be from today and of the same devices, since electrodes never sit alike twice.
    """
    offered: list[Calibration] = []
    doubt = None
    for folder in patient.calibrations():
        try:
            calibration = Calibration.open(folder)
            journal = calibration.journal
            if journal.side != side or not journal.protocol.is_same_exercise(protocol):
                continue
            model = calibration.model() if calibration.fitted else None
        except UserError:
            if (folder / MODEL_FILE).exists():  # its verdict may have been the stricter one
                doubt = doubt or "A later calibration cannot be read."
            continue
        if model and rules.is_usable(model):
            calibration.why_not_as_it_is, calibration.why_no_refresh = doubt, _misfit(model, streams)
            return [*offered, calibration]
        if model and journal.refreshes:
            doubt = doubt or "A refresh has since found that it no longer fits."
        today = journal.started.astimezone().date() == date.today()
        alike = journal.streams == tuple(streams) and _trials_of(journal.protocol) == _trials_of(protocol)
        if not (model or offered or journal.refreshes) and today and journal.kept and alike:
            offered.append(calibration)
    return offered


def _trials_of(protocol: Protocol) -> dict[str, Any]:
    return protocol.model_dump(exclude={"long_rests_s"})


def _misfit(model: Model, streams: Sequence[StreamInfo]) -> str | None:
    """Why these devices cannot refresh the model, if they cannot."""
    by_kind = {stream.kind: stream for stream in streams}
    for kind, montage in model.montages.items():
        if kind not in by_kind:
            return f"It used {KIND_NAMES[kind]}, which is not connected today."
        try:
            find_channels(montage.channels, by_kind[kind])
        except UserError:
            return f"It used other {KIND_NAMES[kind]} electrodes than today’s."
    return None


def warm_up_refresh(model_path: Path, streams: Sequence[StreamInfo]) -> None:
    """Import the fitting and compile the model's kernels, which takes far longer than a refresh itself."""
    importlib.import_module("rtbci_calibration.refresh")
    Pipeline(load_model(model_path), streams).warm_up()


def fit(
    progress: Progress, folder: Path, patient: str, settings: TrainSettings, read: Callable[[Path], Recording]
) -> None:
    """Fit and save the model of a complete calibration or refresh. The imports are heavy, so they wait."""
    progress(0.0, "Reading the recording")
    calibration = Calibration.open(folder)
    recordings = [read(calibration.joined())]
    if earlier := calibration.journal.refreshes:
        from rtbci_calibration.refresh import refresh

        model = load_model(folder.parent / earlier / MODEL_FILE)
        rules.require_own(model, patient)
        model = replace(refresh(model, recordings, settings, progress), patient=patient)
    else:
        from rtbci_calibration.training import train

        model = train(recordings, settings, progress, patient)
    save_model(model, calibration.model_path)
