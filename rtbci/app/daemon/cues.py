"""Wiring up `rtbci run --cues`: from another program's marker stream into the loop."""

import logging
import time
from collections.abc import Sequence

from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.common.text import quoted
from rtbci.session import events
from rtbci.session.loop import Loop
from rtbci.session.outside_cues import cue_from
from rtbci.stream.clock import now
from rtbci_drivers.lsl.cue_inlet import CueInlet

_log = logging.getLogger(__name__)


def cue_stream_of(setup: Setup) -> str | None:
    if setup.cues is None:
        return None
    scheme, _, name = setup.cues.partition(":")
    if scheme.lower() != "lsl" or not name:
        raise UserError(f"Cues cannot come from {quoted(setup.cues)}. Name an LSL marker stream as lsl:NAME.")
    if setup.lsl.markers and name in (f"{setup.lsl.markers}-cues", f"{setup.lsl.markers}-events"):
        raise UserError(
            f"{name} is a stream on which rtbci publishes its own cues. Change markers under [lsl]."
        )
    return name


def listen_for_cues(name: str, setup: Setup, loop: Loop, classes: Sequence[str]) -> CueInlet:
    def post(event: events.Cue | events.RefusedCue) -> None:
        loop.post(event)
        if isinstance(event, events.RefusedCue):
            _log.warning("%s", event.why or f"Cues come from lsl:{name}.")

    def hear(text: str, stamp: float) -> None:
        cue = cue_from(text, stamp, now(), classes)
        while isinstance(cue, events.Cue) and (ahead_s := stamp - now()) > 0:  # as for a screen's next frame
            time.sleep(ahead_s)
        post(cue)

    return CueInlet(name, setup.lsl, hear, on_trouble=lambda why: post(events.RefusedCue(why=why)))
