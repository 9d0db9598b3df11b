"""What follows the EEG through a visit, before the decoders see it. Calibration runs this too."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.pipeline.recentring import Recentring
from rtbci.pipeline.scalp_muscle import ScalpMuscleWatch
from rtbci.stream.signals import STEPS_PER_S

UPDATE_STEPS = 3 * STEPS_PER_S
"""The centre moves once in so many sound windows."""


class EegTracking:
    """It begins as in the calibration. A model may lack either part."""

    def __init__(self, recentring: Recentring | None, watch: ScalpMuscleWatch | None) -> None:
        self._recentring, self._watch = recentring, watch
        self._centre = recentring.at_start() if recentring else None
        self._quiet: Array | None = None
        self._windows: list[Array] = []  # since the centre last moved
        self.adaptation: tuple[str, ...] = ()

    def step(self, windows: Array, sound: bool = True) -> tuple[Array, list[bool]]:
        """The next windows (n, n_channels, n_times), re-centred, and whether each holds scalp muscle.

        They must not run past an update. Those that are not `sound` teach nothing.
        """
        bursts, recentred = [False] * len(windows), windows
        if self._watch and sound:
            for i, log_power in enumerate(self._watch.log_power(windows)):
                self._quiet, bursts[i] = self._watch.step(self._quiet, log_power)
        if self._recentring and self._centre:
            recentred = self._recentring.apply(self._centre, windows)
            self._windows += list(windows) if sound else []
            if len(self._windows) == UPDATE_STEPS:
                seconds, self._windows = np.array(self._windows[STEPS_PER_S - 1 :: STEPS_PER_S]), []
                self._centre = self._recentring.follow(self._centre, seconds)
                self.adaptation = self._recentring.adaptation(self._centre)
        return recentred, bursts
