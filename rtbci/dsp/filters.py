"""Causal Butterworth and notch filters as second-order sections, and finding the mains."""

from collections.abc import Sequence

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel

MAINS_HZ = (50.0, 60.0)
HIGHEST_EDGE = 0.45  # of the rate
_MAINS_PROMINENCE = 3.0


def design(
    rate_hz: float, band_hz: tuple[float, float], notches_hz: Sequence[float], width_hz: float
) -> Array:
    """Fourth-order Butterworth edges, the upper one kept below the Nyquist rate, and notches.

    Returns (n_sections, 5): b0, b1, b2, a1, a2. A model stores them, so the daemon designs no filter.
    """
    from scipy import signal

    edges_hz = {"highpass": band_hz[0], "lowpass": min(band_hz[1], HIGHEST_EDGE * rate_hz)}
    edges = [signal.butter(4, hz, side, output="sos", fs=rate_hz) for side, hz in edges_hz.items()]
    notches = [
        np.hstack(signal.iirnotch(hz, hz / width_hz, rate_hz)) for hz in notches_hz if hz < rate_hz / 2
    ]
    return np.delete(np.vstack([*edges, *notches]), 3, axis=1)  # a0 is 1


def power_gain(sections: Array, frequencies_hz: Array, rate_hz: float) -> Array:
    """The squared modulus of the sections' response, as from `scipy.signal.sosfreqz`."""
    delays = np.exp(-2j * np.pi * np.outer(np.arange(3), frequencies_hz) / rate_hz)
    return np.prod(abs(sections[:, :3] @ delays / (1 + sections[:, 3:] @ delays[1:])) ** 2, axis=0)


class Filter:
    """Applies sections chunk by chunk. The first sample is subtracted, so an offset causes no transient.

    It equals `scipy.signal.sosfilt`, which the daemon does not import, so as to start sooner.
    """

    def __init__(self, sections: Array, n_channels: int) -> None:
        self._sections = sections
        self._state = np.zeros((len(sections), 2, n_channels))
        self._offset: Array | None = None

    def restart(self) -> None:
        self._state[:] = 0
        self._offset = None

    def push(self, x: Array) -> Array:
        """Filter float64 (n_times, n_channels), which must not be empty."""
        if self._offset is None:
            self._offset = x[0].copy()
        y = x - self._offset
        _run_sections(self._sections, self._state, y)
        return y


@kernel
def _run_sections(sections: Array, state: Array, x: Array) -> None:
    for i in range(x.shape[0]):
        for s in range(sections.shape[0]):
            b0, b1, b2, a1, a2 = sections[s]
            for c in range(x.shape[1]):
                value = x[i, c] + 1e-20  # keeps a silent channel's state out of the slow denormal range
                y = b0 * value + state[s, 0, c]
                state[s, 0, c] = b1 * value - a1 * y + state[s, 1, c]
                state[s, 1, c] = b2 * value - a2 * y
                x[i, c] = y


def find_mains(x: Array, rate_hz: float) -> float | None:
    """50 or 60, whichever stands out more from its neighbours in (n_times, n_channels), if either does."""
    n = round(2 * rate_hz)
    if len(x) < n:
        return None
    parts = np.nan_to_num(x[: len(x) // n * n], posinf=0, neginf=0).reshape(-1, n, x.shape[1]).astype(float)
    parts = (parts - parts.mean(axis=1, keepdims=True)) * np.hanning(n)[:, None]
    power = np.abs(np.fft.rfft(parts, axis=1)) ** 2
    quietest = np.argsort(power.sum(axis=(1, 2)))[: (len(parts) + 2) // 3]  # a contraction would drown it
    power = power[quietest].mean(axis=0) + 1e-12
    hz = np.fft.rfftfreq(n, 1 / rate_hz)
    prominence = {
        mains: float(np.max(power[abs(hz - mains) < 0.6].max(0) / np.median(power[abs(hz - mains) < 4], 0)))
        for mains in MAINS_HZ
        if mains < rate_hz / 2
    }
    best = max(prominence, key=lambda mains: prominence[mains], default=None)
    return best if best and prominence[best] > _MAINS_PROMINENCE * (1 + 4 / len(quietest)) else None
