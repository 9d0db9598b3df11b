"""Timing a model's step on this computer, stage by stage."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rtbci.common.arrays import Array
from rtbci.control.limits import Limits
from rtbci.control.offline import OfflineControl
from rtbci.features.stage import apply
from rtbci.pipeline.eeg_tracking import EegTracking
from rtbci.pipeline.model import Model
from rtbci.pipeline.pipeline import Pipeline
from rtbci.pipeline.preprocessing import Preprocessor
from rtbci.pipeline.quality import Inspector
from rtbci.stream.signals import KIND_NAMES, STEP_S, STEPS_PER_S, Chunk, Kind, StreamInfo

WHOLE_STEP = "whole step, filters to command"
ROOM = 0.5  # of a step, which the 99th percentile must stay within
_WARM_STEPS = 2 * STEPS_PER_S


@dataclass(frozen=True)
class Timing:
    stage: str
    median_ms: float
    p99_ms: float


def time_model(model: Model, rate_hz: float, seconds: float) -> list[Timing]:
    """Each stage by itself, then the whole step, on noise that arrives at `rate_hz`."""
    streams = [StreamInfo(kind, rate_hz, montage.channels) for kind, montage in model.montages.items()]
    pipeline, control = Pipeline(model, streams), OfflineControl(Limits())
    pipeline.warm_up()
    preprocessors = {stream.kind: Preprocessor(model.montages[stream.kind], stream) for stream in streams}
    inspectors = {kind: Inspector(model.montages[kind], model.bounds[kind]) for kind in preprocessors}
    members, tracking = model.members_in_use, EegTracking(model.recentring, model.scalp_watch)
    taken: dict[str, list[float]] = {}

    def timed(stage: str, work: Callable[[], Any]) -> Any:
        began = time.perf_counter()
        result = work()
        taken.setdefault(stage, []).append(1000 * (time.perf_counter() - began))
        return result

    def step(chunks: list[Chunk]) -> None:
        for chunk in chunks:
            for decision in pipeline.feed(chunk):
                control.step(decision)

    for number, chunks in enumerate(_signal(model, rate_hz, _WARM_STEPS + round(seconds / STEP_S))):
        if number == _WARM_STEPS:
            taken.clear()
        windows: dict[Kind, Array] = {}
        for chunk in chunks:
            name = KIND_NAMES[chunk.kind]
            for frame in timed(
                f"{name} resampling, filters, window", partial(preprocessors[chunk.kind].feed, chunk)
            ):
                timed(f"{name} signal quality", partial(inspectors[chunk.kind].inspect, frame))
                windows[chunk.kind] = frame.window[None]
        if "eeg" in windows and model.recentring:
            timed("EEG re-centring", partial(tracking.step, windows["eeg"]))
        for member in members if len(windows) == len(preprocessors) else ():
            timed(member.name, partial(apply, member.stages, {kind: windows[kind] for kind in member.kinds}))
        timed(WHOLE_STEP, partial(step, chunks))
    return [Timing(stage, float(np.median(ms)), float(np.percentile(ms, 99))) for stage, ms in taken.items()]


def _signal(model: Model, rate_hz: float, n_steps: int) -> Iterator[list[Chunk]]:
    """White noise that the quality checks pass, so that no decoder is skipped."""
    noise = np.random.default_rng(0)
    for step in range(n_steps):
        times = np.arange(int(step * STEP_S * rate_hz) + 1, int((step + 1) * STEP_S * rate_hz) + 1) / rate_hz
        chunks = []
        for kind, montage in model.montages.items():
            in_band = min(1, (montage.band_hz[1] - montage.band_hz[0]) / (rate_hz / 2))
            size_uv = 8 * model.bounds[kind].lowest_rms / np.sqrt(in_band)
            chunks.append(
                Chunk(kind, noise.normal(0, size_uv, (len(times), len(size_uv))).astype(np.float32), times)
            )
        yield chunks
