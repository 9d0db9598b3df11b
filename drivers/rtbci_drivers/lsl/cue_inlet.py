"""Listening to another program's LSL marker stream."""

import socket
import threading
from collections.abc import Callable
from typing import Any

from rtbci.stream.clock import now
from rtbci_drivers.lsl.discovery import find_marker_streams
from rtbci_drivers.lsl.inlet import ANSWER_S
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.settings import LslSettings

_WAIT_S = 0.1
_LOOK_AGAIN_S = 2.0


class CueInlet:
    """Waits for the stream, and looks for it again whenever it is lost. Both listeners run on its thread.

    `on_text` gets each sample with its stamp on the local clock. `on_trouble` gets why none can come, or None
    once they can.
    """

    def __init__(
        self,
        name: str,
        settings: LslSettings,
        on_text: Callable[[str, float], None],
        on_trouble: Callable[[str | None], None],
    ) -> None:
        self._name, self._settings, self._pylsl = name, settings, load(settings)
        self._on_text, self._on_trouble = on_text, on_trouble
        self._trouble: str | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="cues", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(ANSWER_S)

    def _serve(self) -> None:
        while not self._closing.is_set():
            found = find_marker_streams(self._name, self._settings)
            if len(found) > 1:
                self._tell(f"{len(found)} marker streams are called {self._name!r}. Close all but one.")
            elif not found:
                self._tell(
                    f"No cues can come: there is no LSL marker stream {self._name!r}. Start its program."
                )
            else:
                over = threading.Event()
                threading.Thread(target=self._watch_for_another, args=(found[0], over), daemon=True).start()
                try:
                    self._listen(found[0], over)
                except (RuntimeError, TimeoutError):
                    self._tell(f"The marker stream {self._name!r} was lost.")
                finally:
                    over.set()

    def _watch_for_another(self, stream: Any, over: threading.Event) -> None:
        """A sender that hangs is never lost, and its user starts a new one."""
        while not over.wait(_LOOK_AGAIN_S):
            if any(other.uid() != stream.uid() for other in find_marker_streams(self._name, self._settings)):
                over.set()

    def _listen(self, stream: Any, over: threading.Event) -> None:
        inlet, is_remote = (
            self._pylsl.StreamInlet(stream, recover=False),
            stream.hostname() != socket.gethostname(),
        )
        inlet.open_stream(ANSWER_S)
        self._tell(None)
        while not self._closing.is_set():
            if over.is_set():
                self._tell(f"Another marker stream called {self._name!r} has appeared.")
                return
            correction_s = inlet.time_correction(ANSWER_S) if is_remote else 0.0
            try:
                sample, stamp = inlet.pull_sample(_WAIT_S)
            except UnicodeDecodeError:
                sample, stamp = ["(text that is not UTF-8)"], now() - correction_s
            if sample is not None:
                text = sample[0] if isinstance(sample[0], str) else f"{sample[0]:g}"
                self._on_text(text, stamp + correction_s)

    def _tell(self, trouble: str | None) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            self._on_trouble(trouble)
