"""What the simulated patient's muscles do unasked: tone, a stretch reflex and spasms."""

from dataclasses import dataclass

import numpy as np

from rtbci.common.arrays import Array
from rtbci.control.movements import Moves
from rtbci_drivers.simulated.responses import stretch
from rtbci_drivers.simulated.settings import PatientSettings

# In units of a full effort, with each setting at 1.
TONE, REFLEX, SPASM = 0.2, 0.8, 6.0
TONE_PERIOD_S = 40.0
REFLEX_RISE_S, REFLEX_FALL_S = 0.1, 0.6
SPASM_RISE_S, SPASM_HOLD_S, SPASM_FALL_S, SPASM_S = 0.2, 1.5, 0.5, 5.0
_FLEXOR = np.array([1.0, 0.15])  # after a stroke, tone and spasms are mostly the flexors'


@dataclass(frozen=True)
class _Stretch:
    """From `start_s` the reflex goes from `level` towards `target`, and the robot's drive is `running`."""

    start_s: float
    level: Array
    target: Array
    running: bool

    def reflex(self, t: Array) -> Array:
        lag_s = np.where(self.target > self.level, REFLEX_RISE_S, REFLEX_FALL_S)
        return self.target + (self.level - self.target) * np.exp((self.start_s - t[:, None]) / lag_s)


class Spasticity:
    """Times count from the first sample, and only go forward."""

    def __init__(self, settings: PatientSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._stretches = [_Stretch(0.0, np.zeros(2), np.zeros(2), running=False)]
        self._spasm_s = self._wait_s()

    def feel(self, moves: Moves, t: float) -> None:
        """The robot makes these movements from `t` on. The faster a stretch, the stronger its reflex."""
        target = np.zeros(2)
        for name, speed in moves.items():
            target = np.maximum(target, self._settings.reflex * REFLEX * (1 + 2 * speed) / 3 * stretch(name))
        last = self._stretches[-1]
        if last.running != bool(moves) or (target != last.target).any():
            t = max(t, last.start_s)
            self._stretches.append(_Stretch(t, last.reflex(np.array([t]))[0], target, bool(moves)))

    def at(self, t: Array) -> tuple[Array, Array]:
        """The drive to flexor and extensor, (n_times, 2), and whether the robot runs, (n_times, 1)."""
        tone = self._settings.tone * TONE * (0.75 + 0.25 * np.sin(2 * np.pi * t / TONE_PERIOD_S))
        drive, running = np.outer(tone + self._spasms(t), _FLEXOR), np.zeros((len(t), 1))
        which = np.searchsorted([each.start_s for each in self._stretches], t, side="right") - 1
        for i in range(which[0], which[-1] + 1):
            during = which == i
            drive[during] += self._stretches[i].reflex(t[during])
            running[during] = self._stretches[i].running
        del self._stretches[: which[-1]]
        return drive, running

    def _spasms(self, t: Array) -> Array:
        found = np.zeros(len(t))
        while self._spasm_s <= t[-1]:
            since_s = t - self._spasm_s
            fading = np.exp(-np.maximum(since_s - SPASM_HOLD_S, 0) / SPASM_FALL_S)
            found += SPASM * np.clip(since_s / SPASM_RISE_S, 0, 1) * fading * (since_s < SPASM_S)
            if since_s[-1] < SPASM_S:
                break
            self._spasm_s += self._wait_s()
        return found

    def _wait_s(self) -> float:
        """From the start of one spasm to the next."""
        per_min = self._settings.spasms_per_min
        return SPASM_S + (60 / per_min - SPASM_S) * self._rng.uniform(0.5, 1.5) if per_min else np.inf
