"""The thread that reads the amplifiers for the signal check and the cued recording."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from rtbci.common.errors import UserError
from rtbci.pipeline.monitor import Monitor
from rtbci.stream.signals import KIND_NAMES, Marker
from rtbci.stream.source import CueFollower, Source
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.wizard.cued_recording import CuedRecording
from rtbci_calibration.wizard.signal_check import SignalCheck

_TURN_S = 0.02
_SETTLING_S, _LOOK_EVERY_S = 10.0, 0.1  # new devices get so long to show a steady signal
_UNSEEN = "The cues were not on the screen, so the recording paused. Every finished trial is kept."
_log = logging.getLogger(__name__)


class Listener:
    """Owns the sources until `close`. The recording runs only while `is_seen()`; `on_cue` hears its cues."""

    def __init__(
        self,
        sources: Sequence[Source],
        is_seen: Callable[[], bool],
        on_cue: Callable[[Marker], None],
        clock: Callable[[], float],
    ) -> None:
        self.streams = tuple(stream for source in sources for stream in source.streams)
        self.check = SignalCheck(self.streams)
        self.recording: CuedRecording | None = None
        self.failure: str | None = None
        self.sources, self._is_seen, self._on_cue = sources, is_seen, on_cue
        self.clock = clock
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, name="listener", daemon=True)
        self._thread.start()

    def require_signal(self) -> None:
        if self.failure:
            raise UserError(self.failure)
        for kind, modality in self.check.modalities(self.clock()).items():
            if not modality["flowing"]:
                raise UserError(f"No steady {KIND_NAMES[kind]} signal is arriving. Check the amplifier.")

    def await_signal(self) -> None:
        """Give devices that were just connected the time to show a steady signal."""
        for _ in range(round(_SETTLING_S / _LOOK_EVERY_S)):
            with suppress(UserError):
                self.require_signal()
                return
            self._closing.wait(_LOOK_EVERY_S)

    def view(self) -> dict[str, Any]:
        return {"modalities": self.check.modalities(self.clock()), "failure": self.failure}

    def prepare(self, calibration: Calibration) -> CuedRecording:
        """Make the recording of this calibration, paused."""
        self.recording = CuedRecording(calibration, self._announce)
        return self.recording

    def resume(self, passive_s: float | None = None) -> None:
        self.require_signal()
        with self.between_turns() as recording:
            recording.start(self.clock(), self.check.bad(self.clock()), passive_s)

    @contextmanager
    def between_turns(self) -> Iterator[CuedRecording]:
        """The recording, to be changed from another thread."""
        with self._lock:
            if not self.recording:
                raise UserError("The recording has not begun.")
            yield self.recording

    def pause(self, notice: str | None = None) -> None:
        with self._lock:
            if self.recording:
                self.recording.pause(self.clock(), notice)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _announce(self, cue: Marker) -> None:
        self._on_cue(cue)
        for source in self.sources:
            if isinstance(source, CueFollower):
                source.cue(cue.label, cue.effort)

    def _listen(self) -> None:
        try:
            monitor = Monitor(self.streams)
            while not self._closing.wait(_TURN_S):
                self._turn(monitor)
        except Exception as error:
            if not isinstance(error, UserError):
                _log.exception("Reading the signal failed")
            self.failure = f"The signal cannot be read: {error} Go back, and connect the devices again."
        finally:
            self.pause(self.failure)
            for source in self.sources:
                source.close()

    def _turn(self, monitor: Monitor) -> None:
        chunks = [chunk for source in self.sources for chunk in source.read(0)]
        checks = [check for chunk in chunks for check in monitor.feed(chunk)]
        for check in checks:
            self.check.hear(self.clock(), check)
        self.check.loss = {kind: meter.share for kind, meter in monitor.loss.items()}
        if not self._is_seen():
            self.pause(_UNSEEN)
        with self._lock:
            if self.recording:
                self.recording.hear(self.clock(), chunks, checks)
