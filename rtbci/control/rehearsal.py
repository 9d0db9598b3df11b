"""What the robot would have been told over a recording, had it been armed throughout."""

from collections.abc import Iterator
from typing import Any

from rtbci.control.limits import Limits
from rtbci.control.steering import Steering
from rtbci.decoding.model import Model
from rtbci.decoding.offline import decisions
from rtbci.stream.recording import Recording


def rehearse(model: Model, recording: Recording, limits: Limits) -> Iterator[dict[str, Any]]:
    """One step after another. Labels are ignored, so there are no cues to gate by."""
    steering = Steering(limits.model_copy(update={"cue_gated": False}))
    for decision in decisions(model, recording):
        command, speed = steering.step(decision)
        yield {
            "t": decision.t,
            "intent": decision.intent,
            "p": decision.p,
            "command": command,
            "speed": speed,
            "cause": decision.hold or steering.refusal,
        }
