"""What a session's record holds besides signals, and reading it back. Each event's text is a JSON object."""

import json
import math
import tomllib
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rtbci.common.errors import UserError
from rtbci.control.assist import AssistMode
from rtbci.control.command import Acknowledgement, State
from rtbci.control.dose import DoseStatus
from rtbci.control.movements import parts
from rtbci.control.safety import DisarmedFor
from rtbci.control.sham import Allocation
from rtbci.session.counts import Counts, DoseOutcome, Repetition, repetitions_from_commands
from rtbci.session.cueing import without_repetitions
from rtbci.session.settings import About, InForce
from rtbci.session.totals import Totals
from rtbci.stream.signals import Chunk, Marker
from rtbci.stream.xdf import CUES, Event, XdfReader, cue_marker
from rtbci.stream.xdf_chunks import ChunkBlock

VERSION = 4
RECORDING_FILE, MODEL_FILE, SETUP_FILE = "session.xdf", "model.rtbci", "setup.toml"
HEADER, INPUTS, STEPS, STATES, ACKNOWLEDGEMENTS = "session", "inputs", "steps", "states", "acknowledgements"
THERAPY, SETTINGS = "therapy", "settings"
SIMULATOR = "sim"  # as a source, and as the robot's port


@dataclass(frozen=True)
class StateChange:
    t: float
    state: State
    cause: str | None
    disarmed_for: DisarmedFor | None = None


@dataclass(frozen=True)
class Session:
    """Times are in seconds from the first sample. `started` is the local time, in ISO form.

    A step holds its command's fields, `sent`, and the decision's `effort`, `used`, `hold`, `alarm`,
    `adaptation` and `problems`. `totals` and `dose` are as at the end; a record of version 1 has neither.
    `doses` holds every dose that was set, in order. `attempts` have their time, and from version 3 their
    class. `settings` are empty before that, and `about` has only the devices of a set-up beside the record.
    A record that is `cut_off` does not reach the session's end. From version 4 a step also has the patient's
    own attempt as `detected`, and says whether its movement is `unearned`.
    """

    id: str
    started: str
    classes: tuple[str, ...]
    steps: list[dict[str, Any]]
    cues: list[Marker]
    acknowledgements: list[Acknowledgement]
    states: list[StateChange]
    totals: Totals | None = None
    dose: DoseStatus | None = None
    repetitions: list[Repetition] = field(default_factory=list)
    doses: list[DoseOutcome] = field(default_factory=list)
    version: int = VERSION
    attempts: list[tuple[float, str | None]] = field(default_factory=list)
    about: About = field(default_factory=About)
    settings: list[tuple[float, InForce]] = field(default_factory=list)
    cut_off: bool = False
    allocation: Allocation | None = None
    assist_mode: AssistMode | None = None

    @property
    def blinded(self) -> bool:
        return bool(self.allocation and self.allocation.blinded)

    @property
    def has_simulated_patient(self) -> bool:
        return SIMULATOR in (self.about.devices.get("eeg"), self.about.devices.get("emg"))

    @property
    def has_simulated_robot(self) -> bool:
        return self.about.devices.get("serial") == SIMULATOR

    def ended_cues(self) -> list[Marker]:
        """A cue ends, at the latest, where the next begins."""
        following = [cue.onset for cue in self.cues[1:]] + [math.inf]
        return [
            replace(cue, duration=min(cue.duration, limit - cue.onset))
            for cue, limit in zip(self.cues, following, strict=False)
        ]


def open_record(path: Path) -> tuple[XdfReader, dict[str, Any]]:
    """The reader and the header of a session, given its .xdf file or its folder."""
    reader = XdfReader(path / RECORDING_FILE if path.is_dir() else path)
    first = next(iter(reader), None)
    if first is None or isinstance(first, Chunk) or first.stream != HEADER:
        raise UserError(f"{path} is not the record of a session. Give a file that `rtbci run` wrote.")
    header = json.loads(first.text)
    if header["version"] > VERSION:
        raise UserError(f"{path} is a session of a newer rtbci (version {header['version']}). Upgrade rtbci.")
    return reader, header


def read_session(path: Path) -> Session:
    """Everything but the signals, up to the last whole chunk."""
    try:
        return _read_session(path)
    except (ValueError, LookupError, TypeError) as error:
        raise UserError(f"{path} is damaged: its events cannot be read. Restore it from a backup.") from error


def _read_session(path: Path) -> Session:
    reader, header = open_record(path)
    origin = _origin(reader)
    session = Session(header["terms"]["session"], reader.started, tuple(header["classes"]), [], [], [], [])
    steps, sent, therapy = list[str](), list[float](), list[tuple[str, int]]()
    last_blocks: deque[ChunkBlock] = deque(maxlen=2)
    for event in _events_but_inputs(reader, last_blocks):
        t = event.t - origin
        if event.stream == STEPS:
            steps.append(event.text)
            sent.append(t)
        elif event.stream == CUES:
            session.cues.append(cue_marker(t, event.text))
        elif event.stream == STATES:
            session.states.append(StateChange(t, **json.loads(event.text)))
        elif event.stream == ACKNOWLEDGEMENTS:
            answer = json.loads(event.text)
            session.acknowledgements.append(
                Acknowledgement(
                    t, answer["seq"], answer["state"], answer["position"], answer.get("positions", {})
                )
            )
        elif event.stream == SETTINGS:
            session.settings.append((t, InForce.model_validate_json(event.text)))
        elif event.stream == THERAPY:
            therapy.append((event.text, len(steps) - 1))
    # As one document, so that all steps share their keys: a long session's would take tens of megabytes.
    for step, t in zip(json.loads(f"[{','.join(steps)}]"), sent, strict=True):
        step.update(t=step["t"] - origin, sent=t)
        if "phase" not in step:  # of an earlier version
            unsaid = {"moves": dict.fromkeys(parts(step["command"]), step["speed"]), "alarm": None}
            step = unsaid | {"adaptation": [], "phase": None} | step
        session.steps.append(step)
    counts = Counts()
    for text, after in therapy:
        counts.follow(json.loads(text), session.steps[after])
    repetitions = counts.repetitions
    if header["version"] == 1:
        repetitions = list(repetitions_from_commands(session.steps, session.cues))
    about, terms = About.model_validate(header.get("about", {})), header["terms"]
    return replace(
        session,
        cues=without_repetitions(session.cues),
        totals=counts.totals,
        dose=counts.dose,
        repetitions=repetitions,
        doses=counts.doses,
        attempts=counts.attempts,
        version=header["version"],
        about=about.model_copy(update={"devices": about.devices or _devices_beside(reader.path)}),
        cut_off=not _has_shutdown(reader, last_blocks),
        allocation=Allocation.model_validate(terms["allocation"]) if terms.get("allocation") else None,
        assist_mode=(terms.get("assist") or {}).get("mode"),
    )


def _events_but_inputs(reader: XdfReader, blocks: deque[ChunkBlock]) -> Iterator[Event]:
    """Each block that is read is added to `blocks`."""
    for block in reader.blocks():
        blocks.append(block)
        yield from reader.events_in(block, lambda stream: stream.name != INPUTS)


def _has_shutdown(reader: XdfReader, blocks: Iterable[ChunkBlock]) -> bool:
    """Among the inputs, since it changes no state after a Stop."""
    inputs = (event for block in blocks for event in reader.events_in(block, lambda s: s.name == INPUTS))
    return any(json.loads(event.text)["verb"] == "shutdown" for event in inputs if "shutdown" in event.text)


def _devices_beside(record: Path) -> dict[str, str]:
    try:
        setup = tomllib.loads(record.with_name(SETUP_FILE).read_text("utf-8"))
    except (OSError, ValueError):
        return {}
    return {name: str(setup[name]) for name in ("eeg", "emg", "zmq", "serial") if name in setup}


def _origin(reader: XdfReader) -> float:
    """The time of the earliest stream's first sample, or with no signal that of the first event."""
    firsts: dict[str, float] = {}
    for item in reader:
        if isinstance(item, Chunk):
            firsts.setdefault(item.kind, float(item.times[0]))
            if len(firsts) == len(reader.signals):
                break
    return min(firsts.values()) if firsts else next(reader.events()).t
