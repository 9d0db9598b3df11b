"""A calibration on disk, from its first trial to its model.

Each uninterrupted stretch is a `part-N.xdf`, and `trials.json` lists the trials kept so far. Fitting
joins the parts into `calibration.xdf`, whose cues are those of the kept trials alone. `conditions.json`
has what it was recorded under.
"""

import secrets
from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.storage import move, write_atomically
from rtbci.pipeline.model import Model, load_model
from rtbci.session.log import MODEL_FILE
from rtbci.stream.signals import Chunk, Kind, Marker, StreamInfo
from rtbci.stream.xdf import CUE_TYPE, CUES, XdfReader, XdfWriter, cue_text
from rtbci_calibration.patients.choices import Choices, Side
from rtbci_calibration.patients.conditions import Conditions, Wiring
from rtbci_calibration.protocols.protocol import Protocol, Trial

_JOURNAL_FILE, RECORDING_FILE = "trials.json", "calibration.xdf"
_CONDITIONS_FILE = "conditions.json"
_BETWEEN_PARTS_S = 2.0


class Kept(Settings):
    """A finished trial's cues, on the clock of its part."""

    part: str
    cues: tuple[Marker, ...]


class Journal(Settings):
    """`kept` follows `plan`, trial for trial. `frames` counts those of flicker: (shown, dropped).

    `refreshes` names the folder of the calibration whose model this one fits to a later day.
    `simulated` names the signals that came from the simulated patient; version 1 does not say.
    Before version 3 the `protocol` prescribes no therapy, and its rests do not vary.
    """

    version: Literal[1, 2, 3] = 3
    started: datetime
    protocol: Protocol
    side: Side
    streams: tuple[StreamInfo, ...]
    plan: tuple[Trial, ...]
    kept: tuple[Kept, ...] = ()
    frames: tuple[int, int] = (0, 0)
    refreshes: str | None = None
    simulated: tuple[Kind, ...] | None = None


class Calibration:
    """`frames` is counted up while the lights run, and is saved with each change of the journal."""

    def __init__(self, folder: Path, journal: Journal, conditions: Conditions) -> None:
        self.folder, self.journal, self.frames = folder, journal, journal.frames
        self.conditions, self.model_path = conditions, folder / MODEL_FILE

    @classmethod
    def begin(
        cls,
        folder: Path,
        protocol: Protocol,
        choices: Choices,
        streams: Sequence[StreamInfo],
        refreshes: str | None = None,
        wiring: dict[Kind, Wiring] | None = None,
        needing_eeg: Collection[str] = (),
    ) -> "Calibration":
        """A refresh asks more often for the movements `needing_eeg`."""
        seed = secrets.randbits(32)
        journal = Journal(
            started=datetime.now().astimezone(),
            protocol=protocol,
            side=choices.side,
            streams=tuple(streams),
            plan=tuple(protocol.refresh_plan(seed, needing_eeg) if refreshes else protocol.plan(seed)),
            refreshes=refreshes,
            simulated=choices.simulated,
        )
        calibration = cls(folder, journal, Conditions())
        if wiring:
            calibration._keep_conditions(wiring=wiring)
        calibration.update()
        return calibration

    @classmethod
    def open(cls, folder: Path) -> "Calibration":
        try:
            journal = Journal.model_validate_json((folder / _JOURNAL_FILE).read_bytes())
            path = folder / _CONDITIONS_FILE
            return cls(
                folder, journal, Conditions.model_validate_json(path.read_bytes() if path.exists() else "{}")
            )
        except (OSError, ValidationError) as error:
            raise UserError(
                f"The calibration {folder.name} is damaged, or a newer rtbci made it. Record a new one."
            ) from error

    @property
    def title(self) -> str:
        """The side and the exercise, as people read them."""
        return f"{self.journal.side.capitalize()} side · {self.journal.protocol.title}"

    @property
    def upcoming(self) -> Trial | None:
        """The first trial that is still to be recorded."""
        return next(iter(self.journal.plan[len(self.journal.kept) :]), None)

    @property
    def is_refresh(self) -> bool:
        return self.journal.refreshes is not None

    @property
    def passive_measured(self) -> bool | None:
        """Whether the robot reported its joint in the passive movement that is kept. None if none is."""
        journal = self.journal
        parts = [kept.part for kept, trial in zip(journal.kept, journal.plan, strict=False) if trial.passive]
        return parts[-1] in self.conditions.measured_parts if parts else None

    def note_measured(self, part: Path) -> None:
        self._keep_conditions(measured_parts=(*self.conditions.measured_parts, part.name))

    def model(self) -> Model:
        """As it is on the disk now. It is not run, which would compile kernels in the console's process."""
        return load_model(self.model_path, try_members=False, with_memory=False)

    def needing_eeg(self) -> list[str]:
        """The movements that, in its model, the brain decides or must agree to."""
        model = self.model()
        if movements := model.summary.movements:
            return [name for name, own in movements.items() if own.trigger != "muscle"]
        return [] if "emg" in model.montages else list(model.classes[1:])

    def update(self, **changes: Any) -> None:
        journal = self.journal.model_copy(update={"version": 3, "frames": self.frames} | changes)
        write_atomically(self.folder / _JOURNAL_FILE, journal.model_dump_json().encode())
        self.journal = journal

    def new_part(self) -> Path:
        return self.folder / f"part-{len(self._parts()) + 1}.xdf"

    def recordings(self) -> list[Path]:
        """The files that hold its signal: the one recording, or until that is made, the parts."""
        whole = self.folder / RECORDING_FILE
        return [whole] if whole.exists() else self._parts()

    def joined(self) -> Path:
        """The one recording of a complete calibration. A gap in it marks each interruption."""
        whole, partial = self.folder / RECORDING_FILE, self.folder / ".joining"
        try:
            if not whole.exists():
                partial.unlink(missing_ok=True)  # left by a fit that was cancelled
                with closing(XdfWriter(partial)) as writer:
                    self._copy_parts(writer)
                move(partial, whole)
            for part in self._parts():
                part.unlink()
        except OSError as error:
            raise UserError(f"Cannot write {whole}: {error.strerror}. Free some disk space.") from error
        return whole

    def _keep_conditions(self, **changes: Any) -> None:
        conditions = self.conditions.model_copy(update=changes)
        write_atomically(self.folder / _CONDITIONS_FILE, conditions.model_dump_json().encode())
        self.conditions = conditions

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
