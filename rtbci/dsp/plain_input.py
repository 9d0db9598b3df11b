"""Checks on the arguments that researchers hand to the kernels."""

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.arrays import Array

LONGEST = 1_000_000


def checked_signal(x: ArrayLike, axes: tuple[str, ...] | None, shortest: int) -> Array:
    """`x` as contiguous float64 with time last. `axes` names the axes it must have; None allows any."""
    signal = np.asarray(x)
    if signal.dtype.kind not in "iuf":
        raise ValueError(f"x must hold real numbers, not {signal.dtype}")
    if signal.ndim == 0 or not signal.size or (axes and signal.ndim != len(axes)):
        raise ValueError(
            f"x must have the shape ({', '.join(axes or ('...', 'n_times'))}), not {signal.shape}"
        )
    if not shortest <= signal.shape[-1] <= LONGEST:
        raise ValueError(f"x needs {shortest} to {LONGEST} samples on its last axis, not {signal.shape[-1]}")
    if not (np.abs(signal).max() < np.float64(1e100)):
        raise ValueError("x must be finite and below 1e100: remove or fill in the bad samples")
    return np.ascontiguousarray(signal, np.float64)


def checked_count(name: str, value: int, least: int, most: int) -> int:
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)
