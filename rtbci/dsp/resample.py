"""Causal resampling of stamped samples onto a fixed grid of time."""

import math

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel

_HALF_WIDTH = 6  # periods of the slower rate; also the delay
_PHASES = 64
_KAISER_BETA = 6.0
_SLACK = 0.05  # a sample stamped this share of a period after a grid point counts as on it
_LARGEST_UV = 1e9
NOT_FINITE = -1.0


class Resampler:
    """Output j is the signal at time j / rate_out_hz, less a fixed delay, from no later sample.

    A Kaiser-windowed sinc, cut at half the slower rate, is placed by the samples' own stamps, so
    that a drifting clock is followed. The input must be free of breaks; `restart` begins anew.
    A value that is not finite is replaced with the one before.
    """

    def __init__(self, n_channels: int, rate_in_hz: float, rate_out_hz: float) -> None:
        self._rate_in_hz, self._rate_out_hz = float(rate_in_hz), float(rate_out_hz)
        stretch = max(1.0, rate_in_hz / rate_out_hz)
        half = math.ceil(_HALF_WIDTH * stretch)
        lag = np.arange(2 * half + 1)[::-1] + np.linspace(-1, 1, 2 * _PHASES + 1)[:, None] - half
        taper = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (lag / half) ** 2, 0, None))) * (np.abs(lag) < half)
        taps = np.sinc(lag / stretch) * taper
        self._taps = taps / taps.sum(axis=1, keepdims=True)  # so that an offset stays exactly constant
        self._history = np.zeros((2 * taps.shape[1], n_channels))
        self._repeats = np.zeros(n_channels)
        self._spoiled = np.zeros(n_channels, np.bool_)
        self._counts = np.zeros(2, np.int64)  # samples taken, and the next output

    @property
    def next_index(self) -> int:
        return int(self._counts[1])

    def restart(self, t: float) -> None:
        """Forget the past. The next sample is stamped `t`."""
        self._counts[:] = 0, math.ceil((t - _SLACK / self._rate_in_hz) * self._rate_out_hz)
        self._history[:] = self._repeats[:] = 0
        self._spoiled[:] = False

    def push(self, samples: Array, times: Array) -> tuple[Array, Array]:
        """Take float32 (n_times, n_channels). Return the new outputs, and for each the input's health.

        Health is how many times running the input had repeated its value, or NOT_FINITE.
        """
        horizons = (times + (1 - _SLACK) / self._rate_in_hz) * self._rate_out_hz
        shape = max(0, math.ceil(horizons[-1]) - self.next_index), samples.shape[1]
        out, health = np.zeros(shape), np.empty(shape, np.float32)
        state = self._history, self._repeats, self._spoiled, self._counts
        _resample(samples, horizons, self._rate_in_hz / self._rate_out_hz, self._taps, *state, out, health)
        return out, health


@kernel
def _resample(
    samples: Array,
    horizons: Array,
    ratio: float,
    taps: Array,
    history: Array,
    repeats: Array,
    spoiled: Array,
    counts: Array,
    out: Array,
    health: Array,
) -> None:
    n_taps, n_channels, made = taps.shape[1], samples.shape[1], 0
    for i in range(samples.shape[0]):
        slot = counts[0] % n_taps
        for c in range(n_channels):
            before, value = history[slot + n_taps - 1, c], np.float64(samples[i, c])
            if not abs(value) < _LARGEST_UV:
                value, spoiled[c] = before, True
            repeats[c] = repeats[c] + 1 if value == before else 0
            history[slot, c] = history[slot + n_taps, c] = value
            if counts[0] == 0:
                history[:, c] = value
        counts[0] += 1
        while counts[1] < horizons[i] and made < out.shape[0]:
            ahead = (counts[1] - horizons[i]) * ratio + 1 - _SLACK
            phase = (min(max(ahead, -1.0), 0.999) + 1) * _PHASES
            row = int(phase)
            for k in range(n_taps):
                weight = taps[row, k] + (phase - row) * (taps[row + 1, k] - taps[row, k])
                for c in range(n_channels):
                    out[made, c] += weight * history[slot + 1 + k, c]
            for c in range(n_channels):
                health[made, c] = NOT_FINITE if spoiled[c] else repeats[c]
                spoiled[c] = False
            made += 1
            counts[1] += 1
