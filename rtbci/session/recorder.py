"""Writing a session's record, off the control loop."""

import contextlib
import json
import logging
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtbci import __version__
from rtbci.common.errors import UserError
from rtbci.control.command import Acknowledgement
from rtbci.control.safety import Safety
from rtbci.pipeline.model import Model
from rtbci.session import events, log
from rtbci.session.engine import Engine, Step
from rtbci.session.settings import About, InForce
from rtbci.stream.clock import now
from rtbci.stream.signals import STEP_S, STEPS_PER_S, Marker
from rtbci.stream.xdf import CUE_TYPE, CUES, XdfWriter, cue_text

SYNC_EVERY_S = 0.25
LONGEST_BACKLOG_S = 10.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LinkAnswer:
    link: str
    acknowledgement: Acknowledgement


Entry = events.Event | Step | Safety | Marker | LinkAnswer | InForce


def step_fields(step: Step) -> dict[str, Any]:
    """A step as the record holds it: the command, and the rest of the decision behind it."""
    decision = step.decision
    return step.command.message() | {
        "effort": decision.effort_in(step.command.command) if decision else None,
        "used": list(decision.used) if decision else [],
        "hold": step.hold,
        "alarm": step.alarm,
        "detected": step.detected,
        "unearned": step.unearned,
        "events": [event._asdict() for event in step.events],
        "adaptation": list(decision.adaptation) if decision else [],
        "problems": decision.problems if decision else {},
    }


def therapy_fields(step: Step) -> dict[str, Any]:
    """The counts as they stand after a step."""
    return {
        "totals": step.totals,
        "dose": step.dose,
        "dose_number": step.dose_number,
        "reach": step.reach,
    }


def _completed(about: About, model: Model | None) -> About:
    own: dict[str, Any] = {"software": __version__}
    if model:
        triggers = {name: model.fusions[0].trigger_of(m) for m, name in enumerate(model.classes[1:])}
        own |= {"verdict": model.summary.verdict, "leads": triggers}
    return about.model_copy(update=own)


class Recorder:
    """`add` never waits. Once the file cannot be written, `trouble` says why, and entries are dropped.

    `on_settings` is called, on the recorder's thread, with all the settings that have been in force so far.
    """

    def __init__(
        self,
        path: Path,
        engine: Engine,
        t: float,
        sync_every_s: float = SYNC_EVERY_S,
        about: About | None = None,
        on_settings: Callable[[list[tuple[float, InForce]]], None] = lambda _: None,
    ) -> None:
        self.path, self._sync_every_s, self._on_settings = path, sync_every_s, on_settings
        self._settings: list[tuple[float, InForce]] = []
        header = {"version": log.VERSION, "classes": engine.classes, "terms": engine.terms.model_dump()}
        header["about"] = _completed(about or About(), engine.model).model_dump()
        try:
            self._writer = XdfWriter(path)
            names = (
                log.HEADER,
                log.INPUTS,
                log.STEPS,
                log.STATES,
                log.ACKNOWLEDGEMENTS,
                log.THERAPY,
                log.SETTINGS,
            )
            self._streams = {name: self._writer.add_events(name, "rtbci") for name in names}
            self._streams[CUES] = self._writer.add_events(CUES, CUE_TYPE)
            self._note(log.HEADER, t, header)
            self._writer.sync()
        except OSError as error:
            raise UserError(self._complaint(error.strerror)) from error
        self._entries: deque[tuple[float, Entry]] = deque([(t, engine.in_force)])
        self._trouble: str | None = None
        self._therapy: dict[str, Any] | None = None
        self._added_steps = self._synced_steps = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_writing, name="recorder", daemon=True)
        self._thread.start()

    @property
    def waiting_steps(self) -> int:
        """How many steps are not on the disk yet."""
        return self._added_steps - self._synced_steps

    @property
    def trouble(self) -> str | None:
        # Counting steps, not seconds, keeps a pause of the whole process from being blamed on the disk.
        if not self._trouble and self.waiting_steps > LONGEST_BACKLOG_S * STEPS_PER_S:
            self._trouble = self._complaint("the disk does not answer")
        return self._trouble

    def add(self, t: float, entry: Entry) -> None:
        if not self._trouble:
            self._entries.append((t, entry))
            self._added_steps += isinstance(entry, Step)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(LONGEST_BACKLOG_S)

    def _keep_writing(self) -> None:
        try:
            with contextlib.closing(self._writer):
                closing = False
                while not closing:
                    # Between two steps, so as not to take the interpreter from one.
                    late_s = (now() - STEP_S / 2) % self._sync_every_s
                    closing = self._closing.wait(self._sync_every_s - late_s)
                    steps = self._added_steps
                    for _ in range(len(self._entries)):
                        self._write(*self._entries.popleft())
                    self._writer.sync()
                    self._synced_steps = steps
        except Exception as error:
            self._trouble = self._complaint(getattr(error, "strerror", None) or repr(error))
            self._entries.clear()
            _log.error("%s", self._trouble)

    def _write(self, t: float, entry: Entry) -> None:
        match entry:
            case events.Samples():
                self._writer.write_chunk(self._streams[entry.chunk.kind], entry.chunk)
                self._note(log.INPUTS, t, {"verb": "samples", "heard": entry.heard})
            case events.Connected():
                self._streams |= {stream.kind: self._writer.add_signal(stream) for stream in entry.streams}
                self._note(log.INPUTS, t, {"verb": "connected"})
            case Step():
                self._note(log.STEPS, t, step_fields(entry))
                if (therapy := therapy_fields(entry)) != self._therapy:
                    self._therapy = therapy
                    self._note(log.THERAPY, t, therapy)
            case InForce():
                if not self._settings or entry != self._settings[-1][1]:
                    self._note(log.SETTINGS, t, entry.model_dump())
                    self._settings.append((t, entry))
                    self._on_settings(self._settings)
            case Safety():
                self._note(log.STATES, t, vars(entry))
            case Marker():
                self._writer.write_event(self._streams[CUES], entry.onset, cue_text(entry))
            case LinkAnswer():
                fields: dict[str, Any] = vars(entry.acknowledgement) | {"link": entry.link}
                self._note(log.ACKNOWLEDGEMENTS, fields.pop("t"), fields)
            case _:
                self._note(log.INPUTS, t, entry.model_dump())

    def _note(self, stream: str, t: float, fields: dict[str, Any]) -> None:
        self._writer.write_event(self._streams[stream], t, json.dumps(fields))

    def _complaint(self, why: str | None) -> str:
        return f"The record {self.path} cannot be written: {why}. Make room or record elsewhere, and restart."
