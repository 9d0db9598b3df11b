"""What is imperfect in the simulated arm's position sensor, and what goes wrong with the arm."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from rtbci_drivers.simulated.settings import PatientSettings, RobotTrouble

_LEAP = 0.5


class Troubles:
    """The `robot_troubles` come in turn, each after `robot_trouble_after_s` with the robot armed.

    One lasts until the robot is no longer armed. A restart sets the sensor to 0 for good, as with an encoder
    that only counts its steps.
    """

    def __init__(self, settings: PatientSettings) -> None:
        self.current: RobotTrouble | None = None
        self._settings, self._coming = settings, deque(settings.robot_troubles)
        self._rng = np.random.default_rng(settings.seed)
        self._armed_s = 0.0
        self._past: deque[tuple[float, Sequence[float]]] = deque(maxlen=32)
        self._at_onset: Sequence[float] = ()
        self._zero: Sequence[float] | float = 0.0

    def advance(self, t: float, positions: Sequence[float], armed: bool) -> None:
        """Take in where the joints really are."""
        self._armed_s += (t - self._past[-1][0]) * armed if self._past and not self.current else 0.0
        self._past.append((t, tuple(positions)))
        if not armed:
            self.current = None
        elif self._coming and self._armed_s >= self._settings.robot_trouble_after_s:
            self.current, self._at_onset, self._armed_s = self._coming[0], tuple(positions), 0.0
            self._zero = self._at_onset if self.current == "restart" else self._zero
            self._coming.rotate(-1)

    def readings(self) -> list[float]:
        """What the sensor reports now."""
        settings, (times, past) = self._settings, zip(*self._past, strict=True)
        read = np.array(
            [np.interp(times[-1] - settings.sensor_delay_s, times, own) for own in np.array(past).T]
        )
        if self.current == "freeze":
            read = np.array(self._at_onset)
        elif self.current == "leap":
            read -= np.copysign(_LEAP, self._at_onset)
        read += self._rng.normal(0, settings.sensor_noise, len(read)) - self._zero
        if settings.sensor_step:
            read = np.round(read / settings.sensor_step) * settings.sensor_step
        return list(map(float, read.clip(-1, 1)))
