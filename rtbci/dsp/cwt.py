"""The modulus of the complex Morlet wavelet transform, at the times that are wanted and no others."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel

_REACH = 3.5  # standard deviations of the envelope that are kept
_LANES = 16  # supports are widened to whole vectors

# A slow wavelet is the interpolation of every fourth of its samples, to within 0.1%. So the signal is
# folded once onto those samples, and each slow wavelet then costs a quarter.
_STRIDE, _NODES = 4, 8
_SLOW_SAMPLES = 25  # a cycle
_FOLD_FROM = 256  # samples a window; in a shorter one folding costs more than it saves
_MARGIN = _STRIDE * _NODES // 2


def _lagrange_taps() -> Array:
    """The weight of a node in the interpolation at each sample from -_MARGIN up to _MARGIN."""
    offsets = np.arange(-_MARGIN, _MARGIN) / _STRIDE
    nodes = np.floor(offsets)[:, None] + np.arange(1 - _NODES // 2, 1 + _NODES // 2)
    factors = 1 - np.divide(offsets[:, None], nodes, out=np.zeros(nodes.shape), where=nodes != 0)
    return factors.prod(axis=1).astype(np.float32)


_TAPS = _lagrange_taps()


class Morlet:
    """W(f, u) = s^-1/2 sum_n x[n] conj(psi((n - u) / s)), where s = centre * rate / f and
    psi(t) = (pi B)^-1/2 exp(-t^2 / B) exp(2 pi i centre t): PyWavelets' `cmorB-C`.

    Built once for windows of `n_times` samples, which are taken as zero outside. `positions` are
    the samples u, and `pool` neighbouring ones are averaged. A frequency at or above the Nyquist
    rate gives zeros. Song et al. use bandwidth B = 6 and centre 1.
    """

    def __init__(
        self,
        n_times: int,
        rate_hz: float,
        frequencies_hz: ArrayLike,
        positions: ArrayLike,
        pool: int = 1,
        bandwidth: float = 6.0,
        centre: float = 1.0,
    ) -> None:
        frequencies, places = np.asarray(frequencies_hz, float), np.asarray(positions, float)
        if frequencies.ndim != 1 or not len(frequencies) or not (frequencies > 0).all():
            raise ValueError("frequencies_hz must be a list of positive numbers")
        if places.ndim != 1 or not len(places) or pool < 1 or len(places) % pool:
            raise ValueError("positions must be a list of samples, a whole number of pools long")
        self._n_times, self._pool = n_times, pool
        self._shape = len(frequencies), len(places) // pool
        folds = n_times >= _FOLD_FROM and rate_hz >= _SLOW_SAMPLES * frequencies.min()
        folded = np.arange(-_MARGIN, n_times + _MARGIN, _STRIDE) if folds else np.empty(0, int)
        self._n_folded = len(folded)
        atoms, spans, offset = [], [], 0
        for frequency in frequencies:
            scale = centre * rate_hz / frequency
            reach = _REACH * scale * math.sqrt(bandwidth / 2)
            slow = len(folded) > 0 and rate_hz >= _SLOW_SAMPLES * frequency
            grid, column = (folded, n_times) if slow else (np.arange(n_times), 0)
            for u in places:
                first, last = np.searchsorted(grid, u - reach), np.searchsorted(grid, u + reach, "right")
                length = min(len(grid), max(1, math.ceil((last - first) / _LANES)) * _LANES)
                first = min(first, len(grid) - length)
                t = (grid[first : first + length] - u) / scale
                atom = np.exp(-(t**2) / bandwidth - 2j * np.pi * centre * t) * (frequency < rate_hz / 2)
                atoms.append(np.where(abs(atom) > 1e-12, atom, 0) / math.sqrt(np.pi * bandwidth * scale))
                spans.append((column + first, offset, length))
                offset += length
        joined = np.concatenate(atoms)
        self._real, self._imag = joined.real.astype(np.float32), joined.imag.astype(np.float32)
        self._spans = np.array(spans, np.int64)

    def __call__(self, x: Array) -> Array:
        """(..., n_times) to float32 (..., n_frequencies, n_positions / pool)."""
        if x.shape[-1] != self._n_times:
            raise ValueError(f"expected windows of {self._n_times} samples, not {x.shape[-1]}")
        rows = np.ascontiguousarray(x, np.float32).reshape(-1, self._n_times)
        if self._n_folded:
            rows = _with_folded(rows, _TAPS, self._n_folded)
        out = np.zeros((len(rows), math.prod(self._shape)), np.float32)
        _modulus(rows, self._real, self._imag, self._spans, self._pool, out)
        return out.reshape(*x.shape[:-1], *self._shape)


@kernel
def _with_folded(rows: Array, taps: Array, n_folded: int) -> Array:
    """Each row, and after it its weighted sums around every fourth sample."""
    n = rows.shape[1]
    out, padded = np.empty((len(rows), n + n_folded), np.float32), np.zeros(n + 4 * _MARGIN, np.float32)
    for row in range(len(rows)):
        for t in range(n):
            out[row, t] = padded[t + 2 * _MARGIN] = rows[row, t]
        for node in range(n_folded):
            total = np.float32(0)
            for tap in range(len(taps)):
                total += taps[tap] * padded[np.uint64(node * _STRIDE + tap)]
            out[row, np.uint64(n + node)] = total
    return out


@kernel
def _modulus(rows: Array, real: Array, imag: Array, spans: Array, pool: int, out: Array) -> None:
    """Four rows share each load of an atom, and 32 rows share its stay in the cache."""
    last, share = rows.shape[0] - 1, np.float32(1 / pool)
    for block in range(0, last + 1, 32):
        for atom in range(spans.shape[0]):
            first, offset, length = spans[atom, 0], spans[atom, 1], spans[atom, 2]
            start, base, cell = np.uint64(first), np.uint64(offset), atom // pool
            for a in range(block, min(block + 32, last + 1), 4):
                b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
                ra = ia = rb = ib = rc = ic = rd = id_ = np.float32(0)
                for n in range(np.uint64(length)):  # unsigned, so that indexing needs no wrap-around
                    re, im, at = real[base + n], imag[base + n], start + n
                    ra += rows[a, at] * re
                    ia += rows[a, at] * im
                    rb += rows[b, at] * re
                    ib += rows[b, at] * im
                    rc += rows[c, at] * re
                    ic += rows[c, at] * im
                    rd += rows[d, at] * re
                    id_ += rows[d, at] * im
                out[a, cell] += share * np.sqrt(ra * ra + ia * ia)
                if b > a:
                    out[b, cell] += share * np.sqrt(rb * rb + ib * ib)
                if c > b:
                    out[c, cell] += share * np.sqrt(rc * rc + ic * ic)
                if d > c:
                    out[d, cell] += share * np.sqrt(rd * rd + id_ * id_)


def cwt(x: ArrayLike, rate_hz: float, frequencies_hz: ArrayLike, positions: ArrayLike | None = None) -> Array:
    """The modulus of the Morlet transform of (..., n_times): (..., n_frequencies, n_positions).

    `positions` are sample numbers, all by default. For many windows of one length, keep a `Morlet`.
    """
    signal = np.asarray(x, np.float32)
    if signal.ndim < 1 or not signal.size or not np.isfinite(signal).all():
        raise ValueError("x must hold finite samples along its last axis")
    n_times = signal.shape[-1]
    places = np.arange(n_times) if positions is None else np.asarray(positions)
    # A few positions at a time, since their atoms take memory in proportion to the wavelets' length.
    parts = np.array_split(places, max(1, len(places) // 64))
    return np.concatenate([Morlet(n_times, rate_hz, frequencies_hz, part)(signal) for part in parts], axis=-1)
