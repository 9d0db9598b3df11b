"""Cues, intents and events as LSL marker streams, for other programs to record."""

import json
import time
from collections.abc import Iterable
from typing import Any

from rtbci.common.errors import UserError
from rtbci.session.timeline import TimelineEvent
from rtbci.stream.signals import Marker
from rtbci.stream.xdf import cue_text
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.settings import LslSettings

VERSION = 1
_LINGER_S = 0.5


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

    @property
    def has_listeners(self) -> bool:
        return bool(self._outlet.have_consumers())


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


class EventOutlet:
    """NAME-events, where NAME is `settings.markers`. Its type keeps it from being taken for labels too."""

    def __init__(self, settings: LslSettings) -> None:
        self._outlet: TextOutlet | None = TextOutlet(f"{settings.markers}-events", "rtbci", settings)

    def publish(self, events: Iterable[TimelineEvent]) -> None:
        """Their times are on the local clock. This only queues them for liblsl's own threads."""
        for event in events:
            if outlet := self._outlet:
                fields = {"version": VERSION, "event": event.kind, "label": event.label} | event.details
                outlet.push(event.t, json.dumps(fields))

    def close(self) -> None:
        """liblsl drops what has not been sent or pulled when an outlet goes, and cannot be asked for it."""
        if self._outlet and self._outlet.has_listeners:
            time.sleep(_LINGER_S)
        self._outlet = None
