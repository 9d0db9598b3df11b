"""The one pipeline: chunks in, decisions out. It reads no clock, socket or file."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.decoding.decision import Decision
from rtbci.decoding.fusion import Fusion, log_probabilities
from rtbci.decoding.lane import Frame, Lane
from rtbci.decoding.model import Model
from rtbci.decoding.quality import Assessment, Inspector
from rtbci.features.stage import apply
from rtbci.stream.signals import KIND_NAMES, STEP_S, Chunk, Kind, Marker, StreamInfo

_WORDS = {
    "not-finite": "invalid samples",
    "flat": "no signal",
    "railed": "off the scale",
    "mains": "mains hum",
}
_WORDS |= {"scale": "implausible size", "gap": "missing samples"}
_NARROWEST_BAND = 0.9  # of the model's upper band edge, which the input's Nyquist rate must reach


class Pipeline:
    """Steps fall on multiples of 0.125 s of the chunks' clock, once every modality has got that far.

    Decisions do not depend on how the input is cut or interleaved, nor on any later sample.
    """

    def __init__(self, model: Model, streams: Sequence[StreamInfo]) -> None:
        self._model = model
        self._streams = [stream for stream in streams if stream.kind in model.montages]
        if not self._streams:
            wanted = " or ".join(KIND_NAMES[kind] for kind in model.montages)
            raise UserError(f"The model decodes {wanted}, and the input has none. Check the channels' kinds.")
        for stream in self._streams:
            needed_hz = 2 * _NARROWEST_BAND * model.montages[stream.kind].band_hz[1]
            if stream.kind == "emg" and stream.rate_hz < needed_hz / 2:
                raise UserError(
                    f"The sEMG at {stream.rate_hz:g} Hz lacks most of the band that the model was fitted on. "
                    f"Sample it at {math.ceil(needed_hz / 2)} Hz or more, or calibrate at this rate."
                )
        self._lanes = {stream.kind: Lane(model.montages[stream.kind], stream) for stream in self._streams}
        self._frames: dict[Kind, deque[Frame]] = {kind: deque() for kind in model.montages}
        self._inspectors = {kind: Inspector(m, model.bounds[kind]) for kind, m in model.montages.items()}
        self._next_step: int | None = None
        self._memory = model.fusions[0].follower.at_rest(len(model.classes))
        self._surely_rest = self._memory[0].copy()
        self._last_fusion: Fusion | None = None
        self._cues: deque[Marker] = deque(maxlen=2)

    def cue(self, marker: Marker) -> None:
        """Tell of a cue, at or before its onset. It ends the one before."""
        self._cues.append(marker)

    def undo_adaptation(self) -> None:
        """Go back to the calibration."""
        self._cues.clear()

    def feed(self, chunk: Chunk) -> list[Decision]:
        if chunk.kind in self._lanes:
            self._frames[chunk.kind] += self._lanes[chunk.kind].feed(chunk)
        return self._due()

    def advance(self, kind: Kind, t: float) -> list[Decision]:
        """Stop waiting for samples of this kind from before `t`."""
        if kind in self._lanes:
            self._lanes[kind].advance(t)
        return self._due()

    def warm_up(self) -> None:
        """Compile every kernel that a step can need, on a scratch copy."""
        scratch, noise = Pipeline(self._model, self._streams), np.random.default_rng(0)
        for stream in self._streams:
            times = np.arange(math.ceil(1.3 * stream.rate_hz)) / stream.rate_hz
            scratch.feed(Chunk(stream.kind, noise.normal(0, 10, (len(times), len(stream.channels))), times))
        windows = {
            kind: noise.normal(0, 10, (len(m.channels), m.rate_hz)).astype(np.float32)
            for kind, m in self._model.montages.items()
        }
        for fusion in self._model.fusions:
            scratch._probabilities(fusion, windows)

    def _due(self) -> list[Decision]:
        reached = min(lane.reached for lane in self._lanes.values())
        step = self._next_step
        if step is None:
            step = min((frames[0].step for frames in self._frames.values() if frames), default=None)
        decisions = []
        while step is not None and step <= reached:
            found = {
                kind: self._inspectors[kind].assess(
                    frames.popleft() if frames and frames[0].step == step else None
                )
                for kind, frames in self._frames.items()
            }
            decisions.append(self._decide(step * STEP_S, found))
            self._next_step = step = step + 1
        return decisions

    def _decide(self, t: float, found: dict[Kind, Assessment]) -> Decision:
        model = self._model
        windows = {k: a.window for k, a in found.items() if a.condition == "good" and a.window is not None}
        fusion, hold = model.fusion(windows), self._hold(found)
        if fusion is None:  # nothing can be trusted: a disturbed window still gives an intent, with a hold
            windows = {
                k: a.window for k, a in found.items() if a.condition != "lost" and a.window is not None
            }
            fusion = model.fusion(windows)
        p = self._probabilities(fusion, windows) if fusion else self._surely_rest
        if not np.isfinite(p).all():
            p, hold, fusion = self._surely_rest, "The decoder gave no valid answer.", None
        self._last_fusion = fusion
        movement = 1 + int(p[1:].argmax())
        return Decision(
            t=t,
            intent=model.classes[int(p.argmax())],
            p=dict(zip(model.classes, p.tolist(), strict=True)),
            effort=model.effort(windows["emg"], movement) if model.effort and "emg" in windows else None,
            used=tuple(windows),
            thresholds=(fusion or model.fusions[0]).thresholds,
            hold=hold,
            problems={kind: a.problems for kind, a in found.items() if a.problems},
        )

    def _probabilities(self, fusion: Fusion, windows: dict[Kind, Array]) -> Array:
        # Belief built on a signal that turned out bad must not carry over.
        if fusion is not self._last_fusion:
            self._memory = fusion.follower.at_rest(len(self._surely_rest))
        evidence = np.zeros((1, len(self._surely_rest)))
        for member, weight in zip(self._model.members, fusion.weights, strict=True):
            if weight:
                p = apply(member.stages, {kind: windows[kind][None] for kind in member.kinds})
                evidence += weight * log_probabilities(p)
        return fusion.follower(evidence, self._memory)[0]

    def _hold(self, found: dict[Kind, Assessment]) -> str | None:
        """Why this window must not move the robot, if it must not."""
        good = [kind for kind, a in found.items() if a.condition == "good"]
        present = self._model.fusion(kind for kind, a in found.items() if a.condition != "lost")
        disturbed = present is None or any(kind not in good for kind in present.rests_on)
        if not disturbed and self._model.may_command(good):
            return None
        troubles = [
            f"{KIND_NAMES[kind]}: {', '.join(sorted({_WORDS.get(p, p) for p in a.problems.values()}))}."
            for kind, a in found.items()
            if kind not in good
        ]
        if not disturbed:
            alone = " and ".join(KIND_NAMES[kind] for kind in good)
            troubles.append(f"{alone} did not do well enough in calibration to drive the robot alone.")
        return " ".join(troubles)
