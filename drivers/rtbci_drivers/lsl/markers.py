"""Cues and intents as LSL marker streams, for other programs to record."""

from typing import Any

from rtbci.common.errors import UserError
from rtbci.stream.signals import Marker
from rtbci.stream.xdf import cue_text
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.settings import LslSettings

VERSION = 1


def open_outlet(info: Any, settings: LslSettings) -> Any:
    try:
        return load(settings).StreamOutlet(info, max_buffered=30)
    except RuntimeError as error:
        raise UserError(
            f"Cannot publish the LSL stream {info.name()!r}. Close some other LSL programs to free a port."
        ) from error


class TextOutlet:
    """One channel of text. Pushing never blocks."""

    def __init__(self, name: str, type_: str, settings: LslSettings) -> None:
        pylsl = load(settings)
        info = pylsl.StreamInfo(name, type_, 1, pylsl.IRREGULAR_RATE, "string", f"rtbci:{name}")
        info.desc().append_child_value("rtbci_version", str(VERSION))
        self._outlet = open_outlet(info, settings)

    def push(self, t: float, text: str) -> None:
        self._outlet.push_sample([text], t)


class MarkerOutlet:
    """NAME-cues and NAME-intents, where NAME is `settings.markers`. Without one it publishes nothing.

    Only the cues have the type `Markers`, so that intents in a recording are never taken for labels.
    """

    def __init__(self, settings: LslSettings) -> None:
        self._cues = self._intents = None
        if settings.markers:
            self._cues = TextOutlet(f"{settings.markers}-cues", "Markers", settings)
            self._intents = TextOutlet(f"{settings.markers}-intents", "rtbci", settings)
        self._intent: str | None = None

    def cue(self, marker: Marker) -> None:
        """The onset is on the local clock."""
        if cues := self._cues:
            cues.push(marker.onset, cue_text(marker))

    def intent(self, t: float, label: str) -> None:
        """Call at every step: only a change goes out."""
        if (intents := self._intents) and label != self._intent:
            intents.push(t, label)
        self._intent = label

    def close(self) -> None:
        self._cues = self._intents = None
