"""The six kinds of feature that Xu et al. take from multivariate modes."""

from functools import cache

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.hilbert import analytic
from rtbci.dsp.jit import kernel
from rtbci.dsp.memd import intrinsic_modes
from rtbci.features.routing import in_blocks
from rtbci.features.stage import stored

_FLOORS = np.array([1e-3, 1e-6, 1e-3])[:, None, None]  # of amplitude, power and envelope, from microvolts
_pairs = cache(lambda n_channels: np.triu_indices(n_channels, 1))


@stored("mode-features")
class ModeFeatures:
    """Windows (n, n_channels, n_times) to (n, modes, n_columns); `layout` names the columns.

    Features are means over each of `spans`, counted in samples back from the newest.
    A mode that a window lacks counts as silent, so the shape never changes.
    """

    directions: Array
    sifts: int
    modes: int
    spans: tuple[int, ...]
    rate_hz: float

    def __call__(self, x: Array) -> Array:
        return in_blocks(self._block, x)

    def _block(self, x: Array) -> Array:
        z = analytic(intrinsic_modes(x, self.directions, self.sifts, self.modes))
        parts = [part for span in self.spans for part in describe(z[..., -span:], self.rate_hz).values()]
        return np.concatenate(parts, axis=-1)

    def layout(self) -> Array:
        """Each column's kind of feature."""
        example = describe(np.ones((self.directions.shape[1], 2), complex), self.rate_hz)
        return np.tile([name for name, part in example.items() for _ in part], len(self.spans))


def describe(z: Array, rate_hz: float) -> dict[str, Array]:
    """From analytic signals (..., n_channels, n_times): a value for each channel, then for each pair.

    Sizes are logarithms, so a pair's difference is its ratio. Phases are averaged on the circle and given
    as the mean's real parts, then its imaginary parts. `plv`, the length of that mean, is for pairs only.
    """
    *batch, n_channels, n_times = z.shape
    sizes, steps, phases = _means(np.ascontiguousarray(z, complex).reshape(-1, n_channels, n_times))
    own = np.concatenate([np.log(sizes + _FLOORS), [abs(np.angle(steps)) * rate_hz / (2 * np.pi)]])
    first, second = _pairs(n_channels)
    differenced = np.concatenate([own, own[..., first] - own[..., second]], axis=-1).reshape(4, *batch, -1)
    phases = phases.reshape(*batch, -1)
    return {
        "amplitude": differenced[0],
        "power": differenced[1],
        "envelope": differenced[2],
        "phase": np.concatenate([phases.real, phases.imag], axis=-1),
        "frequency": differenced[3],
        "plv": abs(phases[..., n_channels:]),
    }


@kernel
def _means(z: Array) -> tuple[Array, Array, Array]:
    """Of (n, n_channels, n_times): the three sizes, the steps of phase, and each channel's and pair's phase.

    The steps are sum_t z[t + 1] conj(z[t]), whose angle is the mean instantaneous frequency in radians a
    sample. That mean is weighted by power, since phase is noise where amplitude is nil.
    """
    n, n_channels, n_times = z.shape
    sizes, steps = np.zeros((3, n, n_channels)), np.zeros((n, n_channels), np.complex128)
    phases = np.zeros((n, n_channels * (n_channels + 1) // 2), np.complex128)
    cosine, sine = np.zeros((n_channels, n_times)), np.zeros((n_channels, n_times))
    for row in range(n):
        for c in range(n_channels):
            amplitude = power = envelope = cosines = sines = 0.0
            for t in range(n_times):
                real, imag = z[row, c, t].real, z[row, c, t].imag
                size = np.sqrt(real * real + imag * imag)
                amplitude, power, envelope = amplitude + abs(real), power + real * real, envelope + size
                cosine[c, t], sine[c, t] = real / (size + 1e-30), imag / (size + 1e-30)
                cosines, sines = cosines + cosine[c, t], sines + sine[c, t]
            step = 0j
            for t in range(n_times - 1):
                step += z[row, c, t + 1] * z[row, c, t].conjugate()
            sizes[0, row, c], sizes[1, row, c] = amplitude / n_times, power / n_times
            sizes[2, row, c], steps[row, c] = envelope / n_times, step
            phases[row, c] = complex(cosines / n_times, sines / n_times)
        column = n_channels
        for a in range(n_channels):
            for b in range(a + 1, n_channels):
                cosines = sines = 0.0
                for t in range(n_times):
                    cosines += cosine[a, t] * cosine[b, t] + sine[a, t] * sine[b, t]
                    sines += sine[a, t] * cosine[b, t] - cosine[a, t] * sine[b, t]
                phases[row, column] = complex(cosines / n_times, sines / n_times)
                column += 1
    return sizes, steps, phases
