"""The modulus of the complex Morlet wavelet transform: by sums at a few times, and by FFT at many."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.dsp.simd import count_lanes, load, repeat, root, store

_REACH = 3.5  # standard deviations of the envelope that a sum keeps
_FFT_REACH = 4.5
_BANDWIDTH = 6.0
_DEVIATION = math.sqrt(_BANDWIDTH / 2)  # of the envelope, in cycles
_NODES = 10  # coarse time points that an interpolated one depends on
_WIDE, _NARROW = 16, 4  # rows that are transformed side by side, as the lanes of a vector
_FOLD_FROM = 256  # samples a window; in a shorter one folding costs more than it saves
_SUMS_AT_ONCE = 8192  # frequencies times positions, since each has a wavelet of its own in memory
_SAMPLES_A_SUM = 16  # an FFT of this many samples costs as much as one sum
_FFT_BLOCK = 2**16  # values transformed at once, so that they stay in the cache


@dataclass(frozen=True, eq=False)
class Folding:
    """A slow wavelet is the interpolation of every `stride`-th of its samples, by symmetric `taps`. So the
    signal is folded onto those samples, up to `levels` times over, and each slow wavelet then has few to sum.

    A wavelet keeps at least `per_cycle` samples a cycle, and their number is a multiple of `granule`.
    """

    stride: int
    taps: Array
    per_cycle: float
    levels: int
    granule: int


def _lagrange_taps(stride: int, n_nodes: int) -> Array:
    """The weight of a node in the interpolation at each sample around it."""
    offsets = np.arange(-stride * n_nodes // 2, stride * n_nodes // 2) / stride
    nodes = np.floor(offsets)[:, None] + np.arange(1 - n_nodes // 2, 1 + n_nodes // 2)
    factors = 1 - np.divide(offsets[:, None], nodes, out=np.zeros(nodes.shape), where=nodes != 0)
    return factors.prod(axis=1).astype(np.float32)


OCTAVES = Folding(2, (np.sinc(np.arange(-14, 14) / 2) * np.kaiser(29, 8.0)[:-1]).astype(np.float32), 4, 32, 1)
QUARTERS = Folding(4, _lagrange_taps(4, 8), 6.25, 1, 16)
"""What stored models were fitted with. Either is within about 0.1% of the exact transform."""


def _wavelet(offsets: Array, scale: Array | float, bandwidth: float, centre: float) -> Array:
    """In complex64, with no tail so small that it would be a slow denormal number."""
    t = offsets / scale
    angle = (-2 * np.pi * (centre * t - np.rint(centre * t))).astype(np.float32)
    fall = np.minimum(t * t / bandwidth, 28).astype(np.float32)
    size = np.exp(-fall) * (fall < 28) * np.float32((np.pi * bandwidth * scale) ** -0.5)
    return np.stack([size * np.cos(angle), size * np.sin(angle)], axis=-1).view(np.complex64)[..., 0]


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
        bandwidth: float = _BANDWIDTH,
        centre: float = 1.0,
        folding: Folding = QUARTERS,
    ) -> None:
        frequencies, places = _checked(rate_hz, frequencies_hz, positions)
        if pool < 1 or len(places) % pool:
            raise ValueError("positions must be a whole number of pools long")
        self._n_times, self._pool, self._stride = n_times, pool, folding.stride
        self._shape = len(frequencies), len(places) // pool
        margin = len(folding.taps) // 2
        self._offsets = np.flatnonzero(abs(folding.taps[margin:]) > 1e-9)
        self._taps = folding.taps[margin + self._offsets] / np.float32(1 + (self._offsets == 0))

        # Each level's first time, its spacing, and its number of samples.
        levels, nodes = [(0, 1, n_times)], margin // folding.stride
        widest = rate_hz / (frequencies * folding.per_cycle)
        while n_times >= _FOLD_FROM and len(levels) <= folding.levels:
            step = levels[-1][1] * folding.stride
            if step > widest.max():
                break
            levels.append((-nodes * step, step, -(-n_times // step) + 2 * nodes))
        starts, steps, self._counts = np.array(levels).T.copy()
        gap = 2 * (margin + folding.stride)  # zeros around each level, for the taps and sums that overhang it
        self._columns = np.cumsum([gap, *(self._counts + gap)])

        # The column of the level before on which each level's first sample is centred.
        self._centres = self._columns[:-2] + np.diff(starts) // steps[:-1]

        level = np.maximum(np.searchsorted(steps, widest, "right") - 1, 0).repeat(len(places))
        hz, u = frequencies.repeat(len(places)), np.tile(places, len(frequencies))
        scale, start, step, count = centre * rate_hz / hz, starts[level], steps[level], self._counts[level]
        reach = _REACH * scale * math.sqrt(bandwidth / 2)
        first = np.clip(np.ceil((u - reach - start) / step), 0, count).astype(int)
        last = np.clip(np.floor((u + reach - start) / step) + 1, 0, count).astype(int)
        length = np.minimum(count, np.maximum(1, -((first - last) // folding.granule)) * folding.granule)
        first = np.minimum(first, count - length)
        even = length + length % 2
        atom = np.arange(len(u)).repeat(even)
        tap = np.arange(len(atom)) - (even.cumsum() - even)[atom]
        waves = _wavelet((start + first * step - u)[atom] + tap * step[atom], scale[atom], bandwidth, centre)
        waves *= (tap < length[atom]) & (hz < rate_hz / 2)[atom]
        self._waves = waves.view(np.float32)
        self._spans = np.column_stack([self._columns[level] + first, even])

    def __call__(self, x: Array) -> Array:
        """(..., n_times) to float32 (..., n_frequencies, n_positions / pool)."""
        if x.shape[-1] != self._n_times:
            raise ValueError(f"expected windows of {self._n_times} samples, not {x.shape[-1]}")
        rows = np.ascontiguousarray(x, np.float32).reshape(-1, self._n_times)
        folds = self._centres, self._counts, self._stride, self._offsets, self._taps
        out = _modulus(rows, self._columns, folds, self._waves, self._spans, self._pool)
        return out.reshape(*x.shape[:-1], *self._shape)


@kernel
def _modulus(rows: Array, columns: Array, folds: tuple, waves: Array, spans: Array, pool: int) -> Array:
    out, work = np.empty((len(rows), len(spans) // pool), np.float32), (columns, folds, waves, spans, pool)
    many = (len(rows) + _NARROW - 1) // _WIDE * _WIDE
    _modulus_in_lanes(rows[:many], out[:many], repeat(np.float32(0), _WIDE), work)
    _modulus_in_lanes(rows[many:], out[many:], repeat(np.float32(0), _NARROW), work)
    return out


@kernel
def _modulus_in_lanes(rows: Array, out: Array, zero: Any, work: tuple) -> None:
    """`tile` holds a few rows side by side: their samples, and then those of each level of folding."""
    if not len(rows):
        return
    columns, (centres, counts, stride, offsets, taps), waves, spans, pool = work
    lanes = count_lanes(zero)
    memory = np.zeros((columns[-1] + out.shape[1] + 1) * lanes, np.float32)
    tile = memory[-(np.int64(memory.ctypes.data) // 4) % lanes :]  # no vector straddles two cache lines
    cells = tile[columns[-1] * lanes :]
    for block in range(0, len(rows), lanes):
        n_rows = min(lanes, len(rows) - block)
        for start in range(0, rows.shape[1], 128):
            for row in range(n_rows):
                samples, into = rows[block + row, start : start + 128], (columns[0] + start) * lanes + row
                for t in range(len(samples)):
                    tile[np.uint64(into + t * lanes)] = samples[t]
        for level in range(1, len(counts)):
            for node in range(0, counts[level], 2):
                one, other, centre = zero, zero, (centres[level - 1] + node * stride) * lanes
                for tap in range(len(taps)):
                    back, ahead = centre - offsets[tap] * lanes, centre + offsets[tap] * lanes
                    one += (load(tile, back, zero) + load(tile, ahead, zero)) * taps[tap]
                    back, ahead = back + stride * lanes, ahead + stride * lanes
                    other += (load(tile, back, zero) + load(tile, ahead, zero)) * taps[tap]
                store(tile, (columns[level] + node) * lanes, one)
                store(tile, (columns[level] + node + 1) * lanes, other)
        at = np.uint64(0)  # unsigned, so that indexing needs no wrap-around
        for cell in range(out.shape[1]):
            total = zero
            for atom in range(np.uint64(cell * pool), np.uint64((cell + 1) * pool)):
                real = imag = next_real = next_imag = zero
                column = spans[atom, 0] * lanes
                for _ in range(spans[atom, 1] >> 1):
                    here, after = load(tile, column, zero), load(tile, column + lanes, zero)
                    real += here * waves[at]
                    imag += here * waves[at + np.uint64(1)]
                    next_real += after * waves[at + np.uint64(2)]
                    next_imag += after * waves[at + np.uint64(3)]
                    at += np.uint64(4)
                    column += 2 * lanes
                real, imag = real + next_real, imag + next_imag
                total += root(real * real + imag * imag)
            store(cells, cell * lanes, total * (1 / pool))
        for row in range(n_rows):
            for cell in range(out.shape[1]):
                out[block + row, cell] = cells[np.uint64(cell * lanes + row)]


def cwt(x: ArrayLike, rate_hz: float, frequencies_hz: ArrayLike, positions: ArrayLike | None = None) -> Array:
    """The modulus of the complex Morlet wavelet transform `cmor6-1`, as in Song et al.

    A few positions are summed directly, to within about 0.1%. That is done for one sample in 16 or fewer,
    in linear time. Those wavelets are cached, so a first call is slower. For more positions, an FFT gives
    every time point to within about 0.02%, in a time that grows as n_times log n_times.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        Finite samples in any unit, such as microvolts. The signal is taken as zero outside them.
    rate_hz : float
        The sampling rate.
    frequencies_hz : array_like, shape (n_frequencies,)
        The wavelets' centre frequencies. One at or above the Nyquist rate gives zeros.
    positions : array_like, shape (n_positions,), optional
        The times wanted, as sample numbers, which need not be whole. By default, every sample.

    Returns
    -------
    ndarray of float32, shape (..., n_frequencies, n_positions)
        In the unit of `x`, scaled as by PyWavelets: white noise is equally strong at each frequency.
    """
    signal = np.asarray(x, np.float32)
    if signal.ndim < 1 or not signal.size or not np.isfinite(signal).all():
        raise ValueError("x must hold finite samples along its last axis")
    n_times = signal.shape[-1]
    frequencies, places = _checked(
        rate_hz, frequencies_hz, np.arange(n_times) if positions is None else positions
    )
    if len(places) * _SAMPLES_A_SUM <= n_times and len(places) * len(frequencies) <= _SUMS_AT_ONCE:
        return kept_morlet(n_times, rate_hz, frequencies, places, 1, OCTAVES)(signal)
    rows = np.ascontiguousarray(signal).reshape(-1, n_times)
    out = np.empty((len(rows), len(frequencies), len(places)), np.float32)
    whole = np.floor(places)
    fraction, left = places - whole, np.ones(len(places), bool)
    inside = (whole >= 0) & (whole < n_times)
    fractions, counts = np.unique(fraction[inside], return_counts=True)
    for shift in fractions[counts * _SAMPLES_A_SUM > n_times]:
        own = np.flatnonzero(inside & (fraction == shift))
        _by_fft(rows, rate_hz, frequencies, shift, whole[own].astype(int), own, out)
        left[own] = False
    others, step = np.flatnonzero(left), max(1, _SUMS_AT_ONCE // len(frequencies))
    for start in range(0, len(others), step):
        own = others[start : start + step]
        out[..., own] = _by_sums(rows, rate_hz, frequencies, places[own])
    return out.reshape(*signal.shape[:-1], *out.shape[1:])


def kept_morlet(
    n_times: int, rate_hz: float, frequencies_hz: Array, positions: Array, pool: int, folding: Folding
) -> Morlet:
    """One of the last few that were asked for, or else a new one: building takes longer than applying."""
    keys = (np.asarray(values, float).tobytes() for values in (frequencies_hz, positions))
    return _kept_morlet(n_times, float(rate_hz), *keys, pool, folding)


@lru_cache(8)
def _kept_morlet(
    n_times: int, rate_hz: float, hz: bytes, places: bytes, pool: int, folding: Folding
) -> Morlet:
    return Morlet(n_times, rate_hz, np.frombuffer(hz), np.frombuffer(places), pool, folding=folding)


def _checked(rate_hz: float, frequencies_hz: ArrayLike, positions: ArrayLike) -> tuple[Array, Array]:
    frequencies, places = np.asarray(frequencies_hz, float), np.asarray(positions, float)
    if not 0 < rate_hz < math.inf:
        raise ValueError(f"rate_hz must be a positive number, not {rate_hz!r}")
    if frequencies.ndim != 1 or not len(frequencies) or not frequencies.min() > 0:
        raise ValueError("frequencies_hz must be a list of positive numbers")
    if places.ndim != 1 or not len(places) or not np.isfinite(places).all():
        raise ValueError("positions must be a list of sample numbers")
    return np.minimum(frequencies, rate_hz), places


def _by_sums(rows: Array, rate_hz: float, frequencies_hz: Array, places: Array) -> Array:
    """From only the stretch of the rows that the wavelets reach."""
    reach, n_times = _FFT_REACH * _DEVIATION * rate_hz / frequencies_hz.min(), rows.shape[1]
    first = int(np.clip(places.min() - reach, 0, n_times - 1))
    end = int(np.clip(places.max() + reach + 1, first + 1, n_times))
    return Morlet(end - first, rate_hz, frequencies_hz, places - first, folding=OCTAVES)(rows[:, first:end])


def _by_fft(
    rows: Array, rate_hz: float, frequencies_hz: Array, shift: float, samples: Array, into: Array, out: Array
) -> None:
    """Fill out[:, :, into] with the transform at `samples` + `shift`.

    A wavelet passes a narrow band. That band alone is moved to 0 Hz and transformed back, which gives every
    `step`-th time point. The others are interpolated.
    """
    from scipy import fft, special

    n_times, scales = rows.shape[1], rate_hz / frequencies_hz
    spreads = _DEVIATION * scales
    # A wavelet longer than the signal is faded out where it can meet no sample. That widens its band.
    half_band = 4 / (2 * np.pi) * np.hypot(1 / spreads, (_FFT_REACH * spreads > n_times) * 9 / n_times)
    steps = 2 ** np.clip(np.floor(-np.log2(4 * half_band)), 0, 8).astype(int)
    reach = min(_FFT_REACH * spreads.max(), 2 * n_times)
    size = steps.max() * fft.next_fast_len(math.ceil((n_times + reach) / steps.max()))
    spectra = fft.fft(rows, size)
    for step in np.unique(steps):
        n_bins, table = size // step, _interpolation(int(step))
        alike = np.flatnonzero(steps == step)
        for own in np.array_split(alike, min(len(alike), 1 + len(alike) * n_bins // _FFT_BLOCK)):
            lags = np.arange(-(reach // step), reach // step + 1) * step - shift
            waves = _wavelet(lags, scales[own, None], _BANDWIDTH, 1.0) * (scales[own, None] > 2)
            waves *= special.ndtr(np.float32(13.5 - 9 * abs(lags) / n_times))
            circle, half = np.zeros((len(own), n_bins), np.complex64), len(lags) // 2
            circle[:, : half + 1] = waves[:, half:]
            circle[:, n_bins - half :] += waves[:, :half]
            responses, centres = fft.ifft(circle), np.rint(size / scales[own]).astype(int) * (step > 1)
            for first in range(0, len(rows), at_once := max(1, _FFT_BLOCK // circle.size)):
                bands = _bands(spectra[first : first + at_once], responses, centres)
                coarse = fft.ifft(bands, overwrite_x=True, norm="forward")
                _interpolate(coarse, step, table, samples, into, own, out[first : first + at_once])


@cache
def _interpolation(step: int) -> Array:
    """(n_vectors, n_nodes, _WIDE): each coarse point's weight in the samples that follow one of them."""
    times = np.arange(max(step, _WIDE)).reshape(-1, 1, _WIDE) / step
    apart = times - (np.arange(_NODES + (_WIDE - 1) // step) - (_NODES // 2 - 1))[:, None]
    window = np.i0(8 * np.sqrt(np.maximum(0, 1 - (2 * apart / _NODES) ** 2))) / np.i0(8)
    return (np.sinc(apart) * window * (abs(apart) < _NODES / 2)).astype(np.float32)


@kernel
def _bands(spectra: Array, responses: Array, centres: Array) -> Array:
    """(n_rows, n_frequencies, n_bins): each spectrum times each response, with its centre at bin 0."""
    size, n_bins = spectra.shape[1], responses.shape[1]
    out = np.empty((len(spectra), len(responses), n_bins), np.complex64)
    for row in range(len(spectra)):
        for frequency in range(len(responses)):
            done = 0
            while done < n_bins:  # in runs in which no index wraps round
                ahead = done < n_bins // 2
                k = centres[frequency] + (done if ahead else done - n_bins)
                x, response = spectra[row, k % size :], responses[frequency, k % n_bins :]
                band = out[row, frequency, done : n_bins // 2 if ahead else n_bins]
                run = min(len(x), len(response), len(band))
                for i in range(run):
                    band[i] = x[i] * response[i]
                done += run
    return out


@kernel
def _interpolate(
    coarse: Array, step: int, table: Array, samples: Array, into: Array, frequencies: Array, out: Array
) -> None:
    n_times, in_order = 0, True
    for i in range(len(into)):
        n_times = max(n_times, samples[i] + 1)
        in_order &= (samples[i] == i) & (into[i] == i)
    span, n_nodes, zero = len(table) * _WIDE, table.shape[1], repeat(np.float32(0), _WIDE)
    nodes = np.empty((n_times + span) // step + n_nodes, np.complex64)
    modulus, bins = np.empty(n_times + span, np.float32), np.empty(len(nodes), np.int64)
    for node in range(len(nodes)):
        bins[node] = (node + 1 - _NODES // 2) % coarse.shape[2]
    for row in range(len(coarse)):
        for own, frequency in enumerate(frequencies):
            for node in range(len(nodes)):
                nodes[node] = coarse[row, own, np.uint64(bins[node])]
            first, onward = 0, span // step
            for start in range(0, n_times, span):
                for vector in range(len(table)):
                    real = imag = zero
                    for node in range(n_nodes):
                        weights = load(table, (vector * n_nodes + node) * _WIDE, _WIDE)
                        real += weights * nodes[np.uint64(first + node)].real
                        imag += weights * nodes[np.uint64(first + node)].imag
                    store(modulus, start + vector * _WIDE, root(real * real + imag * imag))
                first += onward
            wanted = out[row, frequency]
            if in_order:
                for t in range(len(into)):
                    wanted[t] = modulus[t]
            else:
                for i in range(len(into)):
                    wanted[into[i]] = modulus[samples[i]]
