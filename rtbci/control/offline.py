"""What the robot would have been told over a recording, had it been armed throughout."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from rtbci.control import controller
from rtbci.control.controller import Context, ControlSettings, ControlState, Output
from rtbci.control.limits import Limits
from rtbci.pipeline.decision import Decision
from rtbci.pipeline.model import Model
from rtbci.pipeline.offline import decisions
from rtbci.pipeline.permission import permitted
from rtbci.pipeline.summary import Summary
from rtbci.stream.recording import Recording
from rtbci.stream.signals import Marker


class OfflineControl:
    """The controller with a robot that is always armed, and does all that it is told.

    With `cued`, only the cued movement is assisted. Without it, cues are ignored. The verdict in the
    `summary` is not enforced.
    """

    def __init__(self, limits: Limits, cued: bool = False, summary: Summary | None = None) -> None:
        verdicts = permitted(summary, enforced=False).restricted
        self._settings = ControlSettings(limits.model_copy(update={"cue_gated": cued}), verdicts=verdicts)
        self._state = ControlState.at_start(self._settings)
        self._coming: deque[Marker] = deque()
        self._cue: Marker | None = None

    def cue(self, marker: Marker) -> None:
        """Tell of a cue, in the order of onsets. It counts only from its onset, and ends the one before."""
        self._coming.append(marker)

    def step(self, decision: Decision) -> Output:
        while self._coming and self._coming[0].onset <= decision.t:
            self._cue = self._coming.popleft()
        cue = self._cue if self._cue and decision.t < self._cue.onset + self._cue.duration else None
        context = Context(decision.t, self._state.output.command, cue, armed=False)
        self._state = controller.step(self._settings, self._state, decision, context)
        return self._state.output

    def printed(self, decision: Decision) -> dict[str, Any]:
        """Make a step, and give it as `rtbci decode` prints it."""
        output = self.step(decision)
        return {
            "t": decision.t,
            "intent": decision.intent,
            "p": decision.p,
            "command": output.command,
            "speed": output.speed,
            "moves": output.moves,
            "phase": output.phase,
            "target": output.target,
            "cause": output.reason,
        }


def decode_steps(
    model: Model, recording: Recording, limits: Limits, cued: bool = False
) -> Iterator[dict[str, Any]]:
    """One step after another. With `cued` the recording's labels are the cues; otherwise they are ignored."""
    control = OfflineControl(limits, cued, model.summary)
    known = [marker for marker in recording.markers if cued and marker.label in model.classes]
    cues = sorted(known, key=lambda marker: marker.onset)
    for marker in cues:
        control.cue(marker)
    yield from map(control.printed, decisions(model, recording, cues))
