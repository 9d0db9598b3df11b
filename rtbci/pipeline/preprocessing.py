"""One modality's way from chunks to filtered windows."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Annotated

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.dsp import filters
from rtbci.dsp.dropouts import ZeroBridge
from rtbci.dsp.jit import kernel
from rtbci.dsp.resample import Resampler
from rtbci.features.ranges import RATE_HZ, within
from rtbci.features.stage import stored
from rtbci.pipeline.measures import WindowMeasures
from rtbci.stream.channels import find_channels
from rtbci.stream.loss import BRIDGED_SHARE, longest_bridge, lost_before, unbroken
from rtbci.stream.signals import KIND_NAMES, STEP_S, STEPS_PER_S, WINDOW_S, Chunk, Kind, StreamInfo

BANDS_HZ: dict[Kind, tuple[float, float]] = {"eeg": (1.0, 45.0), "emg": (20.0, 450.0)}
_NOTCH_WIDTH_HZ = 6.0  # a narrower notch rings on after a contraction, and delays the release
_HIGHEST_EMG_RATE_HZ = 1000
_LOWEST_RATE_HZ = 64


@stored("montage")
class Montage:
    """The channels of one modality, the rate of its windows, and its filter at that rate."""

    kind: Kind
    channels: tuple[str, ...]
    rate_hz: Annotated[int, RATE_HZ]
    band_hz: Annotated[tuple[float, float], within(0, 2048)]
    mains_hz: float | None
    sections: Annotated[Array, within(-1000, 1000)]

    @classmethod
    def design(
        cls, stream: StreamInfo, band_hz: tuple[float, float] | None = None, mains_hz: float | None = None
    ) -> "Montage":
        """Both 50 and 60 Hz are notched, since hum can appear later; harmonics only of the mains found."""
        low, high = band_hz or BANDS_HZ[stream.kind]
        if stream.kind == "eeg":
            rate_hz = 128 if high <= 50 else 256
        else:  # a whole number of samples in a step
            rate_hz = min(_HIGHEST_EMG_RATE_HZ, math.ceil(round(stream.rate_hz) / STEPS_PER_S) * STEPS_PER_S)
        high = min(high, filters.HIGHEST_EDGE * rate_hz)
        if stream.rate_hz < _LOWEST_RATE_HZ or low >= high:
            raise UserError(
                f"The {KIND_NAMES[stream.kind]} at {stream.rate_hz:g} Hz is too slow to decode. "
                f"Sample it at {max(_LOWEST_RATE_HZ, 3 * low):g} Hz or more."
            )
        harmonics = np.arange(2 * mains_hz, high, mains_hz).tolist() if mains_hz else []
        sections = filters.design(rate_hz, (low, high), [*filters.MAINS_HZ, *harmonics], _NOTCH_WIDTH_HZ)
        return cls(stream.kind, stream.channels, rate_hz, (low, high), mains_hz, sections)

    @property
    def info(self) -> StreamInfo:
        return StreamInfo(self.kind, self.rate_hz, self.channels)


@dataclass(frozen=True)
class Frame:
    """The window that ends at `step` / 8 seconds, float32 (n_channels, n_times), and its measures.

    `bridged` is the share of the window's samples that were lost and made up.
    """

    step: int
    window: Array
    measures: Array
    bridged: float = 0.0


class Preprocessor:
    """Picks channels, resamples, filters, and gives a frame for each step whose window has no break in it.

    A short gap is bridged, and is no break. A window that lacks more than `BRIDGED_SHARE` gives no frame.
    `reached` is the last step that has been given or ruled out.
    """

    def __init__(self, montage: Montage, stream: StreamInfo) -> None:
        self.reached = -math.inf
        self._places = np.array(find_channels(montage.channels, stream))
        self._rate_hz, self._longest_bridge = stream.rate_hz, longest_bridge(stream.rate_hz)
        self._length, self._stride = montage.rate_hz, montage.rate_hz // STEPS_PER_S
        n_channels = len(self._places)
        self._zeros = ZeroBridge(n_channels, stream.rate_hz)
        self._resampler = Resampler(n_channels, stream.rate_hz, montage.rate_hz)
        self._filter = filters.Filter(montage.sections, n_channels)
        self._meter = WindowMeasures(montage.kind, montage.rate_hz, stream.rate_hz)
        self._rings = np.zeros((3, 2 * self._length, n_channels), np.float32)  # filtered, raw, health
        self._newest = -math.inf
        self._unbroken_from = 0
        self._bridges: deque[tuple[float, float]] = deque()  # the start and the end of each

    def feed(self, chunk: Chunk) -> list[Frame]:
        if not len(chunk.times):
            return []
        samples, times = np.asarray(chunk.samples, np.float32).take(self._places, axis=1), chunk.times
        self._zeros.push(samples)
        previous, self._newest = self._newest, times.item(-1)
        if unbroken(times, previous, self._rate_hz):
            return self._take(samples, times, None)
        lost = lost_before(times, previous, self._rate_hz)
        broken = lost > self._longest_bridge
        lost[broken] = 0
        frames: list[Frame] = []
        for start, stop in pairwise([*sorted({0, *broken.nonzero()[0].tolist()}), len(times)]):
            if not math.isfinite(times[start]):
                continue
            if broken[start]:
                self._resampler.restart(times[start])
                self._filter.restart()
                self._unbroken_from = self._resampler.next_index
                self._bridges.clear()
            gaps = start + lost[start:stop].nonzero()[0]
            self._bridges += zip(times[gaps] - lost[gaps] / self._rate_hz, times[gaps], strict=True)
            frames += self._take(samples[start:stop], times[start:stop], lost[start:stop])
        return frames

    def advance(self, t: float) -> None:
        """Rule out the steps before `t`, unless the silence until then could still be bridged."""
        if not 0 < (t - self._newest) * self._rate_hz <= self._longest_bridge + 0.5:
            self.reached = max(self.reached, math.ceil(t * STEPS_PER_S) - 1)

    def _take(self, samples: Array, times: Array, lost: Array | None) -> list[Frame]:
        index = self._resampler.next_index
        raw, health = self._resampler.push(samples, times, lost)
        if not len(raw):
            return []
        filtered = self._filter.push(raw)
        frames, done = [], 0
        while done < len(raw):
            n = min(len(raw) - done, -index % self._stride + 1)
            _store(self._rings, index % self._length, filtered, raw, health, done, n)
            done, index = done + n, index + n
            step, past = divmod(index - 1, self._stride)
            if not past:
                bridged, whole = self._bridged(step * STEP_S), index - self._length >= self._unbroken_from
                if step > self.reached and whole and bridged <= BRIDGED_SHARE:
                    oldest = index % self._length
                    views = [self._rings[k, oldest : oldest + self._length] for k in range(3)]
                    frames.append(Frame(step, views[0].T.copy(), self._meter(*views), bridged))
            self.reached = max(self.reached, step)
        return frames

    def _bridged(self, t: float) -> float:
        """The share of the window that ends at `t` that was made up. Forgets what lies before it."""
        while self._bridges and self._bridges[0][1] <= t - WINDOW_S:
            self._bridges.popleft()
        if not self._bridges:
            return 0.0
        begun = takewhile(lambda bridge: bridge[0] < t, self._bridges)
        return round(float(sum(min(end, t) - max(start, t - WINDOW_S) for start, end in begun)) / WINDOW_S, 6)


@kernel
def _store(rings: Array, slot: int, filtered: Array, raw: Array, health: Array, start: int, n: int) -> None:
    """Put `n` rows into the rings from `slot` on. Each is stored twice, so that a window is one block."""
    length = rings.shape[1] // 2
    for i in range(start, start + n):
        row = (slot + i - start) % length
        for c in range(raw.shape[1]):
            rings[0, row, c] = rings[0, row + length, c] = filtered[i, c]
            rings[1, row, c] = rings[1, row + length, c] = raw[i, c]
            rings[2, row, c] = rings[2, row + length, c] = health[i, c]
