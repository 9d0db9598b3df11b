"""Signals published as LSL streams, by something that follows cues."""

import logging
import math
import re
import threading
from collections.abc import Sequence
from typing import Any

from rtbci.common.errors import UserError
from rtbci.stream.clock import now
from rtbci.stream.signals import REST, Chunk, StreamInfo
from rtbci.stream.source import CueFollower
from rtbci.stream.xdf import cue_marker
from rtbci_drivers.lsl.inlet import ANSWER_S
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.markers import VERSION, open_outlet
from rtbci_drivers.lsl.settings import LslSettings

log = logging.getLogger(__name__)

POLL_S = 0.02


class LslPublisher:
    """Publishes NAME-eeg and NAME-emg, and passes on the cues of every text stream called NAME-cues.

    A cue holds for its duration if it has one, and otherwise until the next, or until its sender leaves.
    """

    def __init__(
        self, name: str, streams: Sequence[StreamInfo], follower: CueFollower, settings: LslSettings
    ) -> None:
        if not re.fullmatch(r"[\w.-]{1,100}", name):
            raise UserError(f"{name!r} cannot name a stream. Use letters, digits, dots and dashes.")
        self._pylsl, self._follower = load(settings), follower
        self.names = {stream.kind: f"{name}-{stream.kind}" for stream in streams}
        self._outlets = {}
        for stream in streams:
            own, type_ = self.names[stream.kind], stream.kind.upper()
            info = self._pylsl.StreamInfo(
                own, type_, len(stream.channels), stream.rate_hz, "float32", f"rtbci:{own}"
            )
            info.set_channel_labels(list(stream.channels))
            info.set_channel_types(type_)
            info.set_channel_units("microvolts")
            info.desc().append_child_value("rtbci_cues", f"{name}-cues")
            self._outlets[stream.kind] = open_outlet(info, settings)
        self._closed = threading.Event()
        self._listener = threading.Thread(target=self._listen, args=(f"{name}-cues",), daemon=True)
        self._listener.start()

    def push(self, chunk: Chunk) -> None:
        self._outlets[chunk.kind].push_chunk(chunk.samples, float(chunk.times[-1]))

    def close(self) -> None:
        self._closed.set()
        self._listener.join()
        self._outlets.clear()

    def _listen(self, name: str) -> None:
        resolver = self._pylsl.ContinuousResolver("name", name)
        inlets: dict[str, Any] = {}  # None for a sender that has left or is not understood
        rest_at, sender = math.inf, None
        while not self._closed.wait(POLL_S):
            for found in resolver.results():
                if found.uid() not in inlets:
                    inlets[found.uid()] = self._subscribe(found)
            for uid, inlet in inlets.items():
                try:
                    texts = inlet.pull_chunk(0.0, 16)[0] if inlet else []
                except RuntimeError:
                    inlets[uid], texts = None, []
                    rest_at = 0.0 if uid == sender else rest_at
                for text in filter(None, (next(filter(None, sample), b"") for sample in texts)):
                    cue = cue_marker(now(), text.decode(errors="replace").strip())
                    self._follower.cue(cue.label, cue.effort)
                    rest_at, sender = cue.onset + cue.duration if cue.duration > 0 else math.inf, uid
            if now() >= rest_at:
                self._follower.cue(REST)
                rest_at = math.inf

    def _subscribe(self, found: Any) -> Any:
        if found.channel_format() != self._pylsl.cf_string:
            return None
        inlet = self._pylsl.StreamInlet(found, recover=False, as_numpy=True)
        try:
            info = inlet.info(ANSWER_S)
            inlet.open_stream(ANSWER_S)
        except RuntimeError:
            return None
        if info.desc().child_value("rtbci_version") not in ("", str(VERSION)):
            log.warning("Cues from a newer rtbci are ignored. Update this one.")
            return None
        return inlet
