"""Noticing a burst of scalp muscle in the EEG, as when the patient clenches the jaw or frowns.

The brain has little power above 30 Hz, and a muscle has much. It is also local, so it shows best in each
electrode less its neighbours.
"""

from functools import cached_property
from typing import Annotated

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.covariance import tapered_waves
from rtbci.features.ranges import FINITE, RATE_HZ, within
from rtbci.features.stage import stored
from rtbci.pipeline.preprocessing import Montage
from rtbci.stream.signals import STEP_S

BURST = np.log(4)
"""By which an electrode's log power must stand above its quiet level."""

RISE_S, FALL_S = 10.0, 3.0
"""The quiet level follows a rise slowly, so that it does not climb with a strain in every cue."""


@stored("scalp-muscle-watch")
class ScalpMuscleWatch:
    """The power at `frequencies_hz` behind the `spatial` filter (n_channels, n_channels)."""

    rate_hz: Annotated[int, RATE_HZ]
    spatial: Annotated[Array, FINITE]
    frequencies_hz: Annotated[Array, within(1, 2048)]

    @cached_property
    def _waves(self) -> Array:
        return tapered_waves(self.rate_hz, self.frequencies_hz, recency=0).astype(np.float32)

    def log_power(self, windows: Array) -> Array:
        """From (..., n_channels, n_times) to (..., n_channels)."""
        return np.log(np.sum((self.spatial @ (windows @ self._waves)) ** 2, axis=-1) + 1e-30)

    @staticmethod
    def step(quiet: Array | None, log_power: Array) -> tuple[Array, bool]:
        """The quiet level after this window, and whether that holds a burst. The first window sets it."""
        if quiet is None:
            return log_power, False
        above = log_power - quiet
        return quiet + above * np.where(above > 0, STEP_S / RISE_S, STEP_S / FALL_S), bool(
            above.max() > BURST
        )

    def fits(self, montage: Montage) -> bool:
        shaped = self.spatial.shape == (len(montage.channels),) * 2 and self.frequencies_hz.ndim == 1
        return shaped and self.rate_hz == montage.rate_hz
