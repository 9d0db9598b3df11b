"""An LSL stream as a source."""

from collections.abc import Collection

from rtbci.stream.clock import now
from rtbci.stream.signals import Kind, Marker
from rtbci.stream.xdf import cue_text
from rtbci_drivers.amplifiers.amplifier import Amplifier
from rtbci_drivers.lsl.discovery import find_stream
from rtbci_drivers.lsl.inlet import Inlet
from rtbci_drivers.lsl.markers import TextOutlet
from rtbci_drivers.lsl.settings import LslSettings


class LslSource(Amplifier):
    """If the stream comes from `rtbci simulate`, cues are passed back to it. Any other ignores them."""

    def __init__(self, address: str, settings: LslSettings, kinds: Collection[Kind]) -> None:
        self._cues: TextOutlet | None = None

        def connect() -> Inlet:
            inlet = Inlet(find_stream(address, settings), address, settings)
            inlet.start(kinds)
            if inlet.description.cue_stream and not self._cues:
                self._cues = TextOutlet(inlet.description.cue_stream, "rtbci", settings)
            return inlet

        super().__init__(f"lsl:{address}", connect)

    def cue(self, label: str, effort: float | None = None) -> None:
        if cues := self._cues:
            cues.push(now(), cue_text(Marker(0.0, 0.0, label, effort)))

    def close(self) -> None:
        super().close()
        self._cues = None
