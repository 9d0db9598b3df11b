"""The analytic signal."""

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.arrays import Array
from rtbci.dsp.plain_input import checked_signal


def analytic(x: Array) -> Array:
    """x + i H(x) along the last axis: the spectrum's negative half is moved onto the positive.

    It equals `scipy.signal.hilbert`, whose import would delay the daemon's start by about a second.
    """
    n_times = x.shape[-1]
    spectrum = np.fft.rfft(x)
    spectrum[..., 1 : (n_times + 1) // 2] *= 2
    return np.fft.ifft(spectrum, n_times)


def analytic_signal(x: ArrayLike) -> Array:
    """The analytic signal along the last axis, which is taken as periodic.

    Its modulus is the instantaneous amplitude, and its angle the instantaneous phase.

    Parameters
    ----------
    x : array_like, shape (..., n_times)
        From 2 to a million finite samples in any unit, such as microvolts.

    Returns
    -------
    ndarray of complex128, shape (..., n_times)
        x + i H(x), where H is the Hilbert transform, in the unit of `x`.
    """
    return analytic(checked_signal(x, None, 2))
