"""The signal check before there is a model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtbci.common.arrays import Array
from rtbci.pipeline.decision import Problem
from rtbci.pipeline.preprocessing import Montage, Preprocessor
from rtbci.pipeline.quality import Bounds, Inspector
from rtbci.stream.loss import LossMeter
from rtbci.stream.signals import MODALITIES, STEP_S, Chunk, Kind, StreamInfo


@dataclass(frozen=True)
class Check:
    """One modality at one step. `rms_uv` covers the last 0.25 s of the filtered `window`.

    `bridged` is the share of the window's samples that were lost and made up.
    """

    kind: Kind
    t: float
    problems: dict[str, Problem]
    rms_uv: Array
    window: Array
    rate_hz: int
    bridged: float = 0.0


class Monitor:
    """Holds signals against what is plausible for anyone. A window with a break in it gives no check.

    `loss` counts the lost samples of each modality, also while there are too many for any check.
    """

    def __init__(self, streams: Sequence[StreamInfo]) -> None:
        self._parts = {}
        self.loss = {s.kind: LossMeter(s.rate_hz) for s in streams if s.kind in MODALITIES}
        for stream in streams:
            if stream.kind in MODALITIES:
                montage = Montage.design(stream)
                self._parts[stream.kind] = (
                    Preprocessor(montage, stream),
                    Inspector(montage, Bounds.plausible(montage)),
                )

    def feed(self, chunk: Chunk) -> list[Check]:
        if chunk.kind not in self._parts:
            return []
        preprocessor, inspector = self._parts[chunk.kind]
        self.loss[chunk.kind].count(chunk.times)
        checks = []
        for frame in preprocessor.feed(chunk):
            rate_hz = frame.window.shape[1]
            rms_uv = np.sqrt(np.mean(frame.window[:, -rate_hz // 4 :] ** 2, axis=1))
            problems = inspector.inspect(frame).problems
            t = frame.step * STEP_S
            checks.append(Check(chunk.kind, t, problems, rms_uv, frame.window, rate_hz, frame.bridged))
        return checks
