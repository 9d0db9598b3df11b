"""Finding a signal's maxima and minima, 64 samples at a time."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.dsp.simd import count_bits, greater_bits, load

PADDING = 8
_ONE, _TOP = np.uint64(1), np.uint64(63)


@kernel
def mark_extrema(x: Array, n_times: int, marks: Array) -> int:
    """Set a bit for each maximum in marks[0], and for each minimum in marks[1], and count them all.

    `x` has `PADDING` spare elements after its `n_times`, and `marks` is uint64 (2, n_times // 64 + 1).
    A flat top counts once, at its last sample. The ends do not count.
    """
    count, rose, fell = 0, np.uint64(0), np.uint64(0)
    for word in range(marks.shape[1]):
        n_steps, up, down = min(64, n_times - 1 - 64 * word), np.uint64(0), np.uint64(0)
        for bit in range(0, n_steps, PADDING):
            here, after = load(x, 64 * word + bit, PADDING), load(x, 64 * word + bit + 1, PADDING)
            up |= greater_bits(after, here) << np.uint64(bit)
            down |= greater_bits(here, after) << np.uint64(bit)
        if n_steps < 64:
            inside = (_ONE << np.uint64(max(n_steps, 0))) - _ONE
            up, down = up & inside, down & inside
        # A flat step keeps the heading before it: adding 1 to a run of flat bits flips the whole run.
        flat = ~(up | down)
        rising = up | flat & (flat ^ (flat + (flat & (up << _ONE | rose))))
        falling = down | flat & (flat ^ (flat + (flat & (down << _ONE | fell))))
        maxima, minima = down & (rising << _ONE | rose), up & (falling << _ONE | fell)
        marks[0, word], marks[1, word] = maxima, minima
        count += count_bits(maxima | minima)
        rose, fell = rising >> _TOP, falling >> _TOP
    return count
