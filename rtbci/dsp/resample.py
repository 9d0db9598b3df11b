"""Causal resampling of stamped samples onto a fixed grid of time, across short gaps."""

import math

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.filters import MAINS_HZ
from rtbci.dsp.jit import kernel

_HALF_WIDTH = 6  # periods of the slower rate; also the delay
_PHASES = 64
_KAISER_BETA = 6.0
_SLACK = 0.05  # a sample stamped this share of a period after a grid point counts as on it
_LARGEST_UV = 1e9
_LAGS_S = (0.04, 0.25)  # how far back a gap's filling is taken from
_MATCH_S = 0.06  # the stretch before a gap that decides from where
_NONE_LOST = np.zeros(0)
NOT_FINITE = -1.0


class Resampler:
    """Output j is the signal at time j / rate_out_hz, less a fixed delay, from no later sample.

    A Kaiser-windowed sinc, cut at half the slower rate, is placed by the samples' own stamps, so
    that a drifting clock is followed. A value that is not finite is replaced with the one before.
    After a break in the input, `restart` begins anew.

    Lost samples are made up from earlier ones, x[n] = x[n - L] + d[n]. L is a whole number of mains
    periods, the one under which the channel has lately repeated best, and d goes on as a first-order
    autoregression. So a muscle keeps its power and hum its phase. Holding the last value instead
    would make the notch filters ring, which looks like a contraction.
    """

    def __init__(self, n_channels: int, rate_in_hz: float, rate_out_hz: float) -> None:
        self._rate_in_hz, self._rate_out_hz = float(rate_in_hz), float(rate_out_hz)
        stretch = max(1.0, rate_in_hz / rate_out_hz)
        half = math.ceil(_HALF_WIDTH * stretch)
        lag = np.arange(2 * half + 1)[::-1] + np.linspace(-1, 1, 2 * _PHASES + 1)[:, None] - half
        taper = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (lag / half) ** 2, 0, None))) * (np.abs(lag) < half)
        taps = np.sinc(lag / stretch) * taper
        self._taps = taps / taps.sum(axis=1, keepdims=True)  # so that an offset stays exactly constant
        self._lags, self._n_matched = _mains_lags(rate_in_hz), math.ceil(_MATCH_S * rate_in_hz) + 2
        length = max(taps.shape[1], self._lags.max() + self._n_matched)
        self._history = np.zeros((2 * length, n_channels), np.float32)  # a ring, with each row twice
        self._repeats = np.zeros(n_channels)
        self._spoiled = np.zeros(n_channels, np.bool_)
        self._counts = np.zeros(2, np.int64)  # samples taken, and the next output

    @property
    def next_index(self) -> int:
        return self._counts.item(1)

    def restart(self, t: float) -> None:
        """Forget the past. The next sample is stamped `t`."""
        self._counts[:] = 0, math.ceil((t - _SLACK / self._rate_in_hz) * self._rate_out_hz)
        self._history[:] = self._repeats[:] = 0
        self._spoiled[:] = False

    def push(self, samples: Array, times: Array, lost: Array | None = None) -> tuple[Array, Array]:
        """Take float32 (n_times, n_channels). Return the new outputs, and for each the input's health.

        `lost` says how many samples to make up before each. Health is how many times running the
        input had repeated its value, or NOT_FINITE.
        """
        # The first output that a sample stamped t cannot give is at (t + lead) * rate.
        lead_s, rate_hz = (1 - _SLACK) / self._rate_in_hz, self._rate_out_hz
        shape = max(0, math.ceil((times.item(-1) + lead_s) * rate_hz) - self.next_index), samples.shape[1]
        out, health = np.zeros(shape), np.empty(shape, np.float32)
        design = lead_s, rate_hz, self._rate_in_hz / rate_hz, self._taps, self._lags, self._n_matched
        times = np.array(times, np.float64)  # a strided or read-only array would need a kernel of its own
        state = self._history, self._repeats, self._spoiled, self._counts
        _resample(samples, times, _NONE_LOST if lost is None else lost, *design, *state, out, health)
        return out, health


def _mains_lags(rate_hz: float) -> Array:
    """For each mains frequency, the two lags in samples that come nearest to whole periods of it."""
    lags = np.arange(math.ceil(_LAGS_S[0] * rate_hz), math.floor(_LAGS_S[1] * rate_hz) + 1)
    cycles = lags * np.array(MAINS_HZ)[:, None] / rate_hz
    errors = np.abs(cycles - cycles.round()) + 0.001 * cycles  # the mains is never quite on its frequency
    return np.unique(lags[errors.argsort(axis=1)[:, :2]])


@kernel
def _continuation(past: Array, lags: Array, n_matched: int, n_lost: int) -> Array:
    """The `n_lost` samples that would follow `past`, which is (n_times, n_channels)."""
    end, n_channels = past.shape
    filling = np.empty((n_lost, n_channels), np.float32)
    for c in range(n_channels):
        least, best, level, memory = 1e300, lags[0], 0.0, 0.0
        for lag in lags:
            mean = power = product = before = 0.0
            for i in range(end - n_matched, end):
                mean += (past[i, c] - past[i - lag, c]) / n_matched
            for i in range(end - n_matched, end):
                d = past[i, c] - past[i - lag, c] - mean
                power, product, before = power + d * d, product + d * before, d
            if power < least:
                least, best, level, memory = power, lag, mean, product / (power + 1e-30)
        d = past[end - 1, c] - past[end - 1 - best, c] - level
        for k in range(n_lost):
            d *= memory
            filling[k, c] = past[end - best + k % best, c] + level + d
    return filling


@kernel
def _resample(
    samples: Array,
    times: Array,
    lost: Array,
    lead_s: float,
    rate_hz: float,
    ratio: float,
    taps: Array,
    lags: Array,
    n_matched: int,
    history: Array,
    repeats: Array,
    spoiled: Array,
    counts: Array,
    out: Array,
    health: Array,
) -> None:
    length, n_taps, n_channels, made = history.shape[0] // 2, taps.shape[1], samples.shape[1], 0
    filling = np.empty((0, n_channels), np.float32)
    for i in range(samples.shape[0]):
        n_lost = int(lost[i]) if len(lost) else 0
        if n_lost:
            oldest = counts[0] % length
            filling = _continuation(history[oldest : oldest + length], lags, n_matched, n_lost)
        for j in range(n_lost + 1):
            slot, horizon = counts[0] % length, (times[i] + lead_s) * rate_hz - (n_lost - j) / ratio
            for c in range(n_channels):
                before = history[slot + length - 1, c]
                value = filling[j, c] if j < n_lost else samples[i, c]
                if not abs(value) < _LARGEST_UV:
                    value, spoiled[c] = before, True
                repeats[c] = repeats[c] + 1 if value == before else 0
                history[slot, c] = history[slot + length, c] = value
            if counts[0] == 0:
                for k in range(1, 2 * length):
                    for c in range(n_channels):
                        history[k, c] = history[0, c]
            counts[0] += 1
            while counts[1] < horizon and made < out.shape[0]:
                ahead = (counts[1] - horizon) * ratio + 1 - _SLACK
                phase = (min(max(ahead, -1.0), 0.999) + 1) * _PHASES
                row, total = int(phase), out[made]
                for k in range(n_taps):
                    weight = taps[row, k] + (phase - row) * (taps[row + 1, k] - taps[row, k])
                    values = history[slot + length - n_taps + 1 + k]
                    for c in range(n_channels):
                        total[c] += weight * values[c]
                for c in range(n_channels):
                    health[made, c] = NOT_FINITE if spoiled[c] else repeats[c]
                    spoiled[c] = False
                made += 1
                counts[1] += 1
