"""The rhythm of cues, shared by calibration and cued training: get ready, move, rest, move, rest."""

import random

from rtbci.session.status import CueStatus
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.protocols.protocol import GET_READY_S, Protocol, Trial

GET_READY = ""  # the label of the opening pause, which no class can have


def get_ready(t: float) -> Marker:
    return Marker(t, GET_READY_S, GET_READY)


def rest(t: float, protocol: Protocol) -> Marker:
    return Marker(t, random.uniform(*protocol.rest_range_s), REST)


def is_movement(cue: Marker) -> bool:
    return cue.label not in (GET_READY, REST)


def is_over(cue: Marker, t: float) -> bool:
    return t >= cue.onset + cue.duration


def following(cue: Marker, t: float, protocol: Protocol, trial: Trial) -> Marker:
    """What comes at `t`, after `cue`: rest after a movement, or else the start of `trial`."""
    if is_movement(cue):
        return rest(t, protocol)
    return Marker(t, trial.rest_s or protocol.move_s, trial.label, trial.effort)


def shown(cue: Marker | None, t: float) -> CueStatus | None:
    if cue is None:
        return None
    left_s = max(0.0, cue.onset + cue.duration - t)
    return {"label": cue.label, "duration": cue.duration, "effort": cue.effort, "left_s": left_s}
