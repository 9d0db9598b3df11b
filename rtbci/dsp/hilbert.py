"""The analytic signal, and the frequency that follows from it."""

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.arrays import Array
from rtbci.dsp.plain_input import checked_signal


def analytic(x: Array) -> Array:
    """x + i H(x) along the last axis: the spectrum's negative half is moved onto the positive."""
    n_times = x.shape[-1]
    spectrum = np.fft.rfft(x)
    spectrum[..., 1 : (n_times + 1) // 2] *= 2
    return np.fft.ifft(spectrum, n_times)


def analytic_signal(x: ArrayLike) -> Array:
    """The analytic signal of (..., n_times), taken as periodic.

    Its modulus is the instantaneous amplitude, and its angle the instantaneous phase.
    """
    return analytic(checked_signal(x, None, 2))


def phase_steps(z: Array) -> Array:
    """sum_t z[t + 1] conj(z[t]). Its angle is the mean instantaneous frequency, in radians a sample.

    The mean is taken on the circle and weighted by power, since phase is noise where amplitude is nil.
    """
    return (z[..., 1:] * z[..., :-1].conj()).sum(axis=-1)
