"""What the sEMG's leads did through a calibration, and in which movements they rose or fell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoders.levels import Levels, fit_levels, frequencies_hz
from rtbci.detectors.muscle.detector import Leads
from rtbci.dsp.filters import power_gain
from rtbci.dsp.rhythm import rhythm
from rtbci_calibration.fitting.data.epochs import Epochs
from rtbci_calibration.fitting.data.statistics import class_medians
from rtbci_calibration.fitting.data.trials import Trials

CONTRACTS = 1.3
"""The factor between some lead's resting level and its level in a movement, for that to show at all."""

_MOST_WINDOWS = 2000


@dataclass(frozen=True)
class MuscleLevels:
    """The muscles through a calibration: the fields of `Leads` are each (n_windows, n_channels)."""

    meter: Levels
    levels: Array
    bursts: Array
    pulses: Array
    trials: Trials

    @classmethod
    def of(cls, epochs: Epochs, meter: Levels | None = None) -> "MuscleLevels":
        """Without a `meter`, one is fitted."""
        trials, windows, montage = epochs.trials, epochs.windows["emg"], epochs.montages["emg"]
        attempts = np.flatnonzero(trials.y > 0)
        response = power_gain(montage.sections, frequencies_hz(montage.rate_hz), montage.rate_hz)
        meter = meter or fit_levels(windows[attempts[:: 1 + len(attempts) // _MOST_WINDOWS]], response)
        measured = [(meter.measure(batch)[0], *rhythm(batch)) for batch in epochs.batches("emg")]
        levels, bursts, pulses = map(np.concatenate, zip(*measured, strict=True))
        return cls(meter, levels, bursts, pulses, trials)

    @cached_property
    def usual(self) -> Array:
        """Each class's median levels, (n_classes, n_channels)."""
        return class_medians(self.levels, self.trials.y)

    @cached_property
    def falls(self) -> Array:
        """Whether each lead reliably falls in each movement, (n_movements, n_channels).

        Three quarters of the movement must lie below nine tenths of rest. Beside a far larger rise, a fall
        adds nothing.
        """
        y, (resting, *_), moving = self.trials.y, self.usual, self.usual[1:]
        upper = np.array([np.quantile(self.levels[y == c + 1], 0.75, axis=0) for c in range(len(moving))])
        reliable = (upper < np.quantile(self.levels[y == 0], 0.1, axis=0)) & (CONTRACTS * moving < resting)
        return reliable & (resting - moving > (moving - resting).max(axis=1, keepdims=True) / 2)

    def contracts(self) -> Array:
        """For each movement, whether it shows in the sEMG, by a rise or by a fall."""
        return ((self.usual[1:] > CONTRACTS * self.usual[0]) | self.falls).any(axis=1)

    def leads(self, rows: Array) -> list[Leads]:
        return [self._leads[row] for row in rows.tolist()]

    @cached_property
    def _leads(self) -> list[Leads]:
        return list(map(Leads, *(own.tolist() for own in (self.levels, self.bursts, self.pulses))))
