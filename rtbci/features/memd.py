"""The six kinds of feature that Xu et al. take from multivariate modes."""

from functools import cache

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.hilbert import analytic, phase_steps
from rtbci.dsp.memd import intrinsic_modes
from rtbci.features.routing import in_blocks
from rtbci.features.stage import stored

_FLOOR_UV = 1e-3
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
    first, second = _pairs(z.shape[-2])

    def with_differences(values: Array) -> Array:
        return np.concatenate([values, values[..., first] - values[..., second]], axis=-1)

    envelope = np.abs(z)
    unit = z / (envelope + 1e-30)
    locking = (unit @ unit.conj().swapaxes(-1, -2))[..., first, second] / z.shape[-1]
    phases = np.concatenate([unit.mean(axis=-1), locking], axis=-1)
    return {
        "amplitude": with_differences(np.log(np.abs(z.real).mean(axis=-1) + _FLOOR_UV)),
        "power": with_differences(np.log((z.real**2).mean(axis=-1) + _FLOOR_UV**2)),
        "envelope": with_differences(np.log(envelope.mean(axis=-1) + _FLOOR_UV)),
        "phase": np.concatenate([phases.real, phases.imag], axis=-1),
        "frequency": with_differences(np.abs(np.angle(phase_steps(z))) * rate_hz / (2 * np.pi)),
        "plv": np.abs(locking),
    }
