"""The scripted engine with a robot that has inertia and hard stops, and is heard a step late."""

import math
from dataclasses import replace

import numpy as np

from rtbci.control.assist import Assist
from rtbci.session import events
from rtbci.stream.signals import REST
from tests.support.scripted import Bench

ENDS = {"flexion": 0.5, "extension": -0.4}
SIGN = {"flexion": 1, "extension": -1, "close": 1, "open": -1}


def assist(**changes):
    return Assist(**{"ends": ENDS, "start": 0.0} | changes)


class JointBench(Bench):
    """The robot answers each command at once, and the engine hears of that at its next tick.

    `track` holds the position as each command was sent. `reports` is True, False or "no position".
    The joint stays between its `stops`. Its sensor has `noise`, a `step` and a `delay_s`, and reads what
    `lie` makes of the position.
    """

    def __init__(
        self,
        position=0.0,
        travel_per_s=0.6,
        inertia_s=0.08,
        noise=0.0,
        step=0.0,
        delay_s=0.0,
        seed=0,
        **bench,
    ):
        super().__init__(**bench)
        self.position, self.travel_per_s, self.inertia_s = position, travel_per_s, inertia_s
        self.reports, self.track = True, []
        self.noise, self.step, self.delay_s = noise, step, delay_s
        self.stops, self.lie = (-1, 1), lambda position: position
        self._past, self._rng = [(self.t, position)], np.random.default_rng(seed)
        self._answer, self._velocity, self._moved_to = None, 0.0, self.t

    def give(self, event):
        if isinstance(event, events.Tick):
            self._tick()
            return None
        refusal = self.engine.refusal(self.t, event)
        self.engine.handle(self.t, event)
        if self.engine.due <= self.t:
            self._tick()
        return refusal

    def _tick(self):
        last = self.steps[-1].command if self.steps else None
        duration_s, self._moved_to = self.t - self._moved_to, self.t
        wanted = self.velocity(SIGN.get(last.command, 0) * last.speed if last else 0.0)
        change = (wanted - self._velocity) * -math.expm1(-duration_s / self.inertia_s)
        self.position += wanted * duration_s - change * self.inertia_s
        self.position = max(self.stops[0], min(self.stops[1], self.position))
        self._past = [*self._past[-8:], (self.t, self.position)]
        self._velocity += change
        if self._answer:
            self.engine.handle(self.t, self._answer)
        steps, self._answer = self.engine.handle(self.t, events.Tick()), None
        if steps and self.reports:
            self._answer = events.Joints(
                link="robot", position=self._sensed() if self.reports is True else None
            )
        self.steps += steps
        self.track += [self.position] * len(steps)

    def velocity(self, speed):
        return self.travel_per_s * speed

    def _sensed(self):
        late = np.interp(self.t - self.delay_s, *zip(*self._past, strict=True))
        read = self.lie(float(late)) + self._rng.normal(0, self.noise)
        return max(-1.0, min(1.0, round(read / self.step) * self.step if self.step else read))

    def armed(self):
        self.connect().run(1)
        assert self.give(events.Arm()) is None
        self.run(0.25)
        return self

    def cued(self, label="flexion", attempt_s=0.375):
        self.give(events.Cue(label=label, duration=2))
        commands = self.run(attempt_s, label)
        self.pipeline.intent = REST
        return commands

    def repetition(self, label="flexion"):
        """A cue, an attempt that is long enough for the mode, and the time to come back."""
        self.give(events.Cue(label=label, duration=5))
        self.run(0.5 if self.engine.terms.assist.mode == "complete" else 4, label)
        self.run(1, REST)
        for _ in range(30):
            if self.state != "armed" or not self.engine.control.guidance.is_busy:
                break
            self.run(0.5)
        self.run(2)

    def until(self, phase, intent=REST):
        for _ in range(200):
            if (commands := self.run(0.125, intent)) and commands[-1].phase == phase:
                return self
        raise AssertionError(f"no {phase}: {replace(self.commands[-1], p={})}")


def phases(commands):
    """In order, each once for as long as it lasts."""
    found = [command.phase for command in commands if command.phase]
    return [phase for phase, before in zip(found, [None, *found], strict=False) if phase != before]
