"""Wiring up `rtbci run`: devices, robot, record and control endpoint around the loop."""

import gc
import logging
import os
import secrets
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from rtbci.app.daemon import systemd
from rtbci.app.daemon.cues import cue_stream_of, listen_for_cues
from rtbci.app.daemon.display import displayed
from rtbci.app.daemon.process import GREETING
from rtbci.app.daemon.record import open_record, patients_in_use, sum_up
from rtbci.app.setup import Setup
from rtbci.app.sinks import open_sinks
from rtbci.app.sources import open_sources
from rtbci.common.errors import UserError
from rtbci.control.command import Limb
from rtbci.pipeline.model import Model, load_model
from rtbci.pipeline.permission import warning
from rtbci.pipeline.pipeline import Pipeline
from rtbci.session import endpoint, events, unanswered
from rtbci.session.engine import Engine, Step
from rtbci.session.intake import read_into
from rtbci.session.loop import Loop
from rtbci.session.recorder import Recorder, step_fields
from rtbci.session.room import lack_of_room
from rtbci.session.settings import SessionConfig
from rtbci.session.timeline import Timeline
from rtbci.stream.signals import REST, STEPS_PER_S, Marker
from rtbci.stream.source import CueFollower, Source
from rtbci_calibration.patients.claims import used_by_daemon

_LET_GO_S = 5.0
_PEEK_S = 0.1
_SWITCH_INTERVAL_S = 0.001  # the longest that a busy thread can keep the loop from the interpreter
_log = logging.getLogger(__name__)


def run_daemon(model_path: Path, setup: Setup, name: str, arm: bool, headless: bool, until_eof: bool) -> None:
    """Serve until a signal says to end, or with `until_eof` until standard input closes."""
    if not (setup.eeg or setup.emg):
        raise UserError(
            "Name a source with --eeg or --emg, such as lsl:NAME or sim. `rtbci devices` lists them."
        )
    cue_stream = cue_stream_of(setup)
    model = load_model(model_path, try_members=False, with_memory=False)  # compiling kernels can wait
    engine = Engine(model, terms_of(setup, arm))
    with ExitStack() as stack:
        stack.enter_context(endpoint.claimed(name))
        for patient in patients_in_use(model, model_path, setup):
            stack.enter_context(used_by_daemon(patient, name))
        sinks = open_sinks(setup, engine.movements)
        closed_first = stack.enter_context(ExitStack())
        for sink in sinks:
            closed_first.callback(sink.close)
        recorder = open_record(closed_first, model_path, setup, engine) if setup.safety.record else None
        loop = Loop(engine, sinks, recorder)
        loop.on_step.append(_tell_systemd)
        loop.on_step.append(_teller_of_notes(engine))
        loop.on_step.append(_teller_of_unanswered_cues(engine))
        _end_on_signals(lambda: loop.post(events.Shutdown()), until_eof)
        stack.enter_context(displayed(loop, live=not headless))
        _introduce(model, engine, [sink.name for sink in sinks], recorder)
        gc.freeze()  # a full collection over all that has been loaded would take longer than a step
        if setup.lsl.markers:
            _publish_events(stack, setup, loop)
        if cue_stream:
            stack.enter_context(closing(listen_for_cues(cue_stream, setup, loop, engine.classes)))
        devices = _Devices(setup, model_path, loop, recorder.path if recorder else None)
        stack.callback(devices.close)
        stack.callback(closed_first.close)
        stack.enter_context(endpoint.listening(name, loop.ask))
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        systemd.notify("READY=1")
        loop.run()
    if recorder and engine.streams:
        sum_up(recorder.path)
    if devices.error:
        raise devices.error


def terms_of(setup: Setup, arm: bool = False) -> SessionConfig:
    """The terms of a new session."""
    return SessionConfig(
        session=secrets.token_hex(6),
        limits=setup.limits,
        ceilings=setup.ceilings,
        safety=setup.safety,
        dose=setup.dose,
        dose_given=setup.dose_given,
        assist=setup.assist,
        travel_deg=setup.robot.travel_deg,
        arm=arm,
        moves_after_miss=setup.moves_after_miss,
        allocation=setup.allocation,
    )


def let_feel(loop: Loop, sources: Iterable[Source]) -> None:
    """Tell a simulated patient among the sources what the robot does."""
    limbs = [source for source in sources if isinstance(source, Limb)]

    def pass_moves(step: Step) -> None:
        for limb in limbs:
            limb.feel(step.command.moves)

    loop.on_step.append(pass_moves)


def _publish_events(stack: ExitStack, setup: Setup, loop: Loop) -> None:
    """From the loop's first step to its last, whatever becomes of the devices."""
    from rtbci_drivers.lsl.markers import EventOutlet

    outlet, timeline = stack.enter_context(closing(EventOutlet(setup.lsl))), Timeline()
    loop.on_cue.append(lambda cue: outlet.publish(timeline.cue(cue)) if cue else None)
    loop.on_step.append(lambda step: outlet.publish(timeline.step(step_fields(step) | {"sent": step.sent})))


class _Devices:
    """Waits for the devices, prepares the pipeline and starts reading, all while the loop keeps talking."""

    def __init__(self, setup: Setup, model_path: Path, loop: Loop, record: Path | None) -> None:
        self.error: Exception | None = None
        self._record = record
        self._setup, self._model_path, self._loop = setup, model_path, loop
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="devices", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._ending.set()
        self._thread.join(_LET_GO_S)

    def _serve(self) -> None:
        try:
            model = load_model(self._model_path, with_memory=False)
            with ExitStack() as stack:
                sources = open_sources(self._setup, self._ending.is_set, timeout_s=None)
                for source in sources:
                    stack.callback(source.close)
                self._add_listeners(stack, sources)
                self._read(model, sources)
        except Exception as error:
            if not self._ending.is_set():
                self.error = error
                self._loop.post(events.Shutdown())

    def _add_listeners(self, stack: ExitStack, sources: list[Source]) -> None:
        followers = [source for source in sources if isinstance(source, CueFollower)]

        def pass_cue(cue: Marker | None) -> None:
            for follower in followers:
                follower.cue(cue.label if cue else REST, cue.effort if cue else None)

        self._loop.on_cue.append(pass_cue)
        let_feel(self._loop, sources)
        if self._setup.lsl.markers:
            from rtbci_drivers.lsl.markers import MarkerOutlet

            outlet = stack.enter_context(closing(MarkerOutlet(self._setup.lsl)))
            self._loop.on_cue.append(lambda cue: outlet.cue(cue) if cue else None)
            self._loop.on_step.append(lambda step: outlet.intent(step.command.t, step.command.intent))

    def _read(self, model: Model, sources: list[Source]) -> None:
        streams = tuple(stream for source in sources for stream in source.streams)
        if self._record and (warning := lack_of_room(self._record.parent, streams)):
            _log.warning("WARNING: %s", warning)
        pipeline = Pipeline(model, streams)
        pipeline.warm_up()
        gc.freeze()
        self._loop.offer(events.Connected(streams, pipeline))
        readers = [
            threading.Thread(target=read_into, args=(self._loop, s, self._ending), daemon=True)
            for s in sources
        ]
        for reader in readers:
            reader.start()
        for reader in readers:
            reader.join()


def _introduce(model: Model, engine: Engine, links: list[str], recorder: Recorder | None) -> None:
    summary, terms = model.summary, engine.terms
    if objection := terms.ceilings.objection(terms.limits):
        _log.info("%s The limits were brought within its ceilings.", objection)
    if said := warning(summary, engine.settings.limits.cue_gated, terms.safety.enforce_verdict):
        _log.warning("%s", said)
    _log.info("%s %s", GREETING, " and ".join(links))
    _log.info("%s", f"Recording to {recorder.path}" if recorder else "This session is not recorded.")


def _teller_of_notes(engine: Engine) -> Callable[[Step], None]:
    """A listener that logs, once, what a robot cannot do."""
    told: set[str] = set()

    def tell(_: Step) -> None:
        for note in {link.note for link in engine.links.values() if link.note} - told:
            told.add(note)
            _log.warning("%s", note)

    return tell


def _teller_of_unanswered_cues(engine: Engine) -> Callable[[Step], None]:
    """A listener that warns when a movement's cues begin to go unanswered, and not again while they do."""
    told: list[str] = []

    def tell(_: Step) -> None:
        movements = engine.unanswered.while_armed.movements
        if set(movements).difference(told):
            _log.warning("WARNING: %s Consider `rtbci refresh`.", unanswered.notice(movements))
        told[:] = movements

    return tell


def _tell_systemd(step: Step) -> None:
    if step.command.seq % STEPS_PER_S == 0:
        systemd.notify(f"WATCHDOG=1\nSTATUS={step.command.state}")


def _read_pipe(pipe: int) -> bytes:
    """Wait for input. Once the other end has closed, give none, or on Windows raise OSError.

    There, a pending read of a pipe holds up every other use of it, and loading a library that links
    OpenBLAS looks at standard input, so the import would hang (numpy/numpy#24290).
    """
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        while not _winapi.PeekNamedPipe(msvcrt.get_osfhandle(pipe))[0]:
            time.sleep(_PEEK_S)
    return os.read(pipe, 4096)


def _end_on_signals(end: Callable[[], None], until_eof: bool) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):  # as under nohup
            signal.signal(number, lambda *_: end())

    def await_eof() -> None:
        with suppress(OSError):  # a broken pipe is an end too
            while _read_pipe(sys.stdin.fileno()):
                pass
        end()

    if until_eof:
        threading.Thread(target=await_eof, name="parent", daemon=True).start()
