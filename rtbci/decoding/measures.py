"""The few numbers for each channel and window from which signal quality is judged."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.filters import MAINS_HZ
from rtbci.dsp.jit import kernel
from rtbci.stream.signals import Kind

# Rows of a frame's measures. "Recent" is the end of the window, so that a fault shows at once.
RMS = 0  # of the filtered window
RECENT_RMS = 1
PEAK = 2  # of the filtered window
MAINS = 3  # recent RMS at 50 or 60 Hz, before filtering
DRIFT = 4  # range of the unfiltered signal's means over sixteenths of the window
CLIPPED = 5  # share of the window in which the input had repeated its value twice or more
STUCK_S = 6  # longest time for which the input had not changed
SPOILED = 7  # 1 if the input was not finite somewhere
LEVEL = 8  # size of the newest unfiltered sample
N_MEASURES = 9

_RECENT_S: dict[Kind, float] = {"eeg": 0.5, "emg": 0.125}


class Meter:
    def __init__(self, kind: Kind, rate_hz: int, input_rate_hz: float) -> None:
        phase = 2 * np.pi * np.arange(round(_RECENT_S[kind] * rate_hz)) / rate_hz
        level_and_slope = [np.ones_like(phase), phase]
        bases = [
            np.linalg.qr(np.c_[*level_and_slope, np.sin(f * phase), np.cos(f * phase)])[0] for f in MAINS_HZ
        ]
        self._waves = np.ascontiguousarray(np.hstack([basis[:, 2:] for basis in bases]))
        self._input_rate_hz = float(input_rate_hz)

    def __call__(self, filtered: Array, raw: Array, health: Array) -> Array:
        """Three float32 (n_times, n_channels) to (N_MEASURES, n_channels)."""
        out = np.zeros((N_MEASURES, raw.shape[1]), np.float32)
        _measure(filtered, raw, health, self._waves, self._input_rate_hz, out)
        return out


@kernel
def _measure(filtered: Array, raw: Array, health: Array, waves: Array, rate_hz: float, out: Array) -> None:
    n_times, n_recent = raw.shape[0], waves.shape[0]
    start, part = n_times - n_recent, n_times // 16
    for c in range(raw.shape[1]):
        power = recent = peak = clipped = stuck = spoiled = 0.0
        for i in range(n_times):
            power += filtered[i, c] ** 2
            peak = max(peak, abs(filtered[i, c]))
            clipped += health[i, c] >= 2
            stuck, spoiled = max(stuck, health[i, c]), max(spoiled, -health[i, c])
        a = b = d = e = 0.0
        for i in range(n_recent):
            recent += filtered[start + i, c] ** 2
            value = raw[start + i, c]
            a, b, d, e = (
                a + waves[i, 0] * value,
                b + waves[i, 1] * value,
                d + waves[i, 2] * value,
                e + waves[i, 3] * value,
            )
        lowest, highest = 1e30, -1e30
        for first in range(n_times - 16 * part, n_times, part):
            mean = 0.0
            for i in range(first, first + part):
                mean += raw[i, c] / part
            lowest, highest = min(lowest, mean), max(highest, mean)
        out[RMS, c], out[RECENT_RMS, c] = np.sqrt(power / n_times), np.sqrt(recent / n_recent)
        out[PEAK, c], out[DRIFT, c] = peak, highest - lowest
        out[MAINS, c] = np.sqrt(max(a * a + b * b, d * d + e * e) / n_recent)
        out[CLIPPED, c], out[STUCK_S, c] = clipped / n_times, stuck / rate_hz
        out[SPOILED, c], out[LEVEL, c] = spoiled, abs(raw[n_times - 1, c])
