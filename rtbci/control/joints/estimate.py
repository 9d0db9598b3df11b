"""One joint's position, from what its sensor reports and from what the robot was told."""

import math
from collections import deque
from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

import numpy as np

from rtbci.common.arrays import Array
from rtbci.control.joints.response import DELAYS_S, JointResponse
from rtbci.stream.signals import STEP_S

MOVED = 0.03  # of a position that runs from -1 to 1: less counts as no movement
COARSEST = 0.1  # a sensor is excused no larger steps, and no more noise than a third of this
FRESH_S = 0.3  # a reading holds for so long, so one answer may be missed

LAG_S = 0.25
"""What was commanded or seen in this time is taken to be still to come, however quickly the joint answers."""

SETTLE_S = 0.75
"""By then a command has shown in the readings, even of a late sensor."""

CREDIT = 2.0
"""A joint that keeps half of its usual speed, as under a load, is still following."""

LEFT_BEHIND = 0.045
"""A reading teaches the joint's response only once two in a row are so much further. So a sensor that
freezes, with whatever noise, does not make the robot seem slow."""

_SPAN = 4  # readings, over which a change is measured
_LONGEST = 80  # readings of a movement that are kept
_NOISE_MEMORY = 32  # readings
_SMOOTHED = 5  # readings
_SECOND_DIFFERENCE = math.sqrt(12 / math.pi)  # its mean size, for white noise with a standard deviation of 1


class JointReading(NamedTuple):
    """What is known of a joint now.

    Attributes
    ----------
    position : where its sensor says that it is.
    to_come : how much further it is predicted to be, with its sign, once it has stopped.
    resolution : the least change that is movement, and not the sensor's noise.
    at_rest : no command has moved it for so long that the position is final.
    """

    position: float
    to_come: float = 0.0
    resolution: float = MOVED
    at_rest: bool = True

    def foremost(self, direction: int) -> float:
        """Of the position and the prediction, the one that is further in this direction."""
        return self.position + direction * max(0.0, direction * self.to_come)


Readings = Mapping[str, JointReading]
"""For each single movement, its joint. One whose position is not known now is left out."""


class _Sample(NamedTuple):
    """A reading, the furthest of its movement so far, and the travel that it shows for each delay."""

    position: float
    furthest: float
    travels: Array


class JointEstimate:
    """Dead reckoning from each reading s of the present movement. The prediction that goes furthest counts:

        prediction = F + max over s of (gain * (U - U[s]) - CREDIT * (F - F[s]))

    U is the travel commanded so far, and U[s] the travel that reading s should show. F is the furthest
    reading, and F[s] was the furthest at s. So while the joint follows, the prediction leads by no more than
    the sensor's delay. Once the reading stands still, it goes on alone, and noise hardly holds it back.
    """

    def __init__(self, t: float, position: float) -> None:
        self.heard_t, self.newest, self.response = t, position, JointResponse()
        self._readings = deque([position], maxlen=_SMOOTHED)
        self._n_readings, self._noise, self._smallest_step = 1, 0.0, math.inf
        self._commands = deque([(t, 0.0, 0.0)])  # when each ended, the travel by then, and its speed
        self._driven_t = self._turned_t = -math.inf
        self._direction = 0
        self._movement: deque[_Sample] = deque(maxlen=_LONGEST)
        self._unconfirmed: deque[tuple[_Sample, _Sample]] = deque(maxlen=_LONGEST)
        self._due_travel = 0.0  # what the newest reading must show
        self._missed = 0.0  # the shortfall of the movements before, which any advance makes up for

    @property
    def smoothed(self) -> float:
        """The median of the last readings. It is two steps late."""
        return median(self._readings)

    @property
    def position(self) -> float:
        """The newest reading, or at rest the smoothed one."""
        return self.smoothed if self.at_rest else self.newest

    @property
    def resolution(self) -> float:
        """The sensor's step, or three standard deviations of its noise."""
        step = self._smallest_step if self._smallest_step < 1.1 * COARSEST else 0.0
        return min(COARSEST, max(MOVED, step, 3 * self._noise))

    @property
    def at_rest(self) -> bool:
        return self.heard_t - self._driven_t >= SETTLE_S

    @property
    def foresees(self) -> bool:
        """Whether the direction and the gain are known, without which there is no `shortfall`."""
        return bool(self._direction) and self.response.is_known

    @property
    def shortfall(self) -> float:
        """The distance that should have shown by now, and has not."""
        return self._missed + self._ahead(self._due_travel) if self.foresees else 0.0

    @property
    def reading(self) -> JointReading:
        to_come, travel = 0.0, self._commands[-1][1]
        if self._movement and not self.at_rest:
            commanded = self.response.gain * self._direction * (travel - self._travel_before(LAG_S).item())
            last_step = self._direction * (self.newest - self._readings[-min(2, len(self._readings))])
            ahead = max(self._ahead(travel), commanded, last_step * LAG_S / STEP_S - 2 * self.resolution)
            to_come = self._movement[-1].furthest + self._direction * ahead - self.newest
        return JointReading(self.position, to_come, self.resolution, self.at_rest)

    def unexplained(self, t: float, position: float) -> float:
        """By how much this next reading has changed beyond the sensor's resolution and twice the commands."""
        if (gap_s := t - self.heard_t) <= FRESH_S:
            fastest = self.response.gain * max(speed for *_, speed in self._commands)
            return abs(position - self.newest) - 2 * fastest * gap_s - self.resolution
        to_come = self.reading.to_come
        return abs(position - self.newest - to_come) - abs(to_come) - self.resolution

    def ran(self, t: float, speed: float, direction: int) -> None:
        """This command has held until `t`. A `direction` of 0 is unknown, and predicts nothing."""
        if speed and (self.at_rest or direction != self._direction):
            self._turned_t = -math.inf if self.at_rest else t
            self._missed, self._direction = self.shortfall, direction
            self._begin_at(self.position)
        began_t, travel, _ = self._commands[-1]
        self._commands.append((t, travel + direction * speed * (t - began_t), speed))
        self._driven_t = t if speed else self._driven_t
        while self._commands[1][0] <= t - SETTLE_S:
            self._commands.popleft()

    def hear(self, t: float, position: float) -> None:
        if t - self.heard_t > FRESH_S:
            self._readings.clear()
        self._measure_sensor(position)
        was_at_rest, self.heard_t, self.newest = self.at_rest, t, position
        self._readings.append(position)
        self._due_travel = self._travel_before(SETTLE_S - STEP_S).item()
        if was_at_rest or not self._movement:
            return
        furthest = self._movement[-1].furthest
        advance = self._direction * (position - furthest)
        if advance < 0 and t - self._turned_t < SETTLE_S:  # it is still finishing the movement before
            self._begin_at(position)
            return
        self._missed = max(0.0, self._missed - CREDIT * max(0.0, advance))
        sample = _Sample(position, position if advance > 0 else furthest, self._travel_before(DELAYS_S))
        self._unconfirmed.append((self._movement[-min(_SPAN, len(self._movement))], sample))
        self._movement.append(sample)
        reached = min(self._direction * position, self._direction * self._movement[-2].position)
        while reached - self._direction * self._unconfirmed[0][1].furthest >= LEFT_BEHIND:
            first, last = self._unconfirmed.popleft()
            self.response.observe(last.position - first.position, last.travels - first.travels, self._noise)

    def start_over(self) -> None:
        """Go on from the position that is reported now."""
        self._readings, self._missed = deque([self.newest], maxlen=_SMOOTHED), 0.0
        self._begin_at(self.newest)

    def _begin_at(self, position: float) -> None:
        self._movement.clear()
        self._unconfirmed.clear()
        if self._direction:
            self._movement.append(_Sample(position, position, self._travel_before(DELAYS_S)))

    def _ahead(self, travel: float) -> float:
        """By how much this much travel takes the joint past its furthest reading."""
        gain, delay, furthest = self.response.gain, self.response.delay, self._movement[-1].furthest
        each = (
            gain * (travel - own.travels.item(delay)) - CREDIT * (furthest - own.furthest)
            for own in self._movement
        )
        return max(0.0, *(self._direction * ahead for ahead in each))

    def _travel_before(self, span_s: Array | float) -> Array:
        times, travels, _ = zip(*self._commands, strict=True)
        return np.asarray(np.interp(times[-1] - span_s, times, travels))

    def _measure_sensor(self, position: float) -> None:
        """Smooth movement has next to no second differences, so those measure the noise."""
        if change := abs(position - self.newest):
            self._smallest_step = min(self._smallest_step, change)
        if len(self._readings) > 1:
            bend = abs(position - 2 * self.newest + self._readings[-2]) / _SECOND_DIFFERENCE
            self._noise += (bend - self._noise) / min(self._n_readings, _NOISE_MEMORY)
            self._n_readings += 1
