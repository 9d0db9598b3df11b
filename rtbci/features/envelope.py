"""The recent course of each muscle's power, for quick starts and stops."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.features.stage import Windows, stored

N_BLOCKS = 16
N_MEASURES = 4


@stored("envelope")
class Envelope:
    """Logarithms of four measures in 16 blocks of the window, times `spans` (16, n_spans).

    They are the power of the sEMG and of its first and second differences, and mean(sqrt|x|)^4,
    which a few spikes barely raise.
    A mean of logarithms forgets a contraction quickly, and hardly notices a heartbeat or a twitch.
    """

    spans: Array

    def __call__(self, windows: Windows) -> Array:
        x = np.ascontiguousarray(windows["emg"], np.float32)
        power = _block_power(x.reshape(-1, x.shape[-1]))
        return (np.log(power + 1e-6) @ self.spans).reshape(len(x), -1)


@kernel
def _block_power(rows: Array) -> Array:
    n_times = rows.shape[1]
    out = np.zeros((len(rows), N_MEASURES, N_BLOCKS))
    for r in range(len(rows)):
        x = rows[r]
        for block in range(N_BLOCKS):
            first, stop = max(2, block * n_times // N_BLOCKS), (block + 1) * n_times // N_BLOCKS
            level = slope = bend = bulk = 0.0
            for i in range(first, stop):
                bulk += np.sqrt(abs(x[i]))
                level += np.float64(x[i]) ** 2
                slope += np.float64(x[i] - x[i - 1]) ** 2
                bend += np.float64(x[i] - 2 * x[i - 1] + x[i - 2]) ** 2
            n = max(1, stop - first)
            out[r, 0, block], out[r, 1, block], out[r, 2, block] = level / n, slope / n, bend / n
            out[r, 3, block] = (bulk / n) ** 4
    return out
