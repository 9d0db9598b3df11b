"""An engine on a clock of the test's own, with a decoder that reads the intent off the samples."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from rtbci.control import controller
from rtbci.control.controller import Context, ControlSettings, ControlState
from rtbci.control.limits import Limits
from rtbci.detectors.detection import Detection, MuscleActivity
from rtbci.detectors.muscle.onset import THRESHOLDS
from rtbci.pipeline.ensemble import Fusion
from rtbci.pipeline.tension import Tension
from rtbci.session import events
from rtbci.session.engine import Engine
from rtbci.session.meter import StatusMeter
from rtbci.session.settings import SessionConfig
from rtbci.stream.signals import MODALITIES, REST, STEP_S, STEPS_PER_S, Chunk, Marker, StreamInfo

CLASSES = (REST, "flexion", "extension")
FUSION = Fusion(MODALITIES, np.empty(0), THRESHOLDS, ("emg",), True, "muscle", THRESHOLDS)
RATE_HZ, CHUNK = 200, 5
CHUNK_S = CHUNK / RATE_HZ


def decision(intent, t=0.0, hold=None, effort=1.0, classes=CLASSES, alarm=None, **muscles):
    """As the muscle detector gives it, for a clear attempt. With no `effort` the muscles are not heard.

    `alarm` names what the muscles show, and `muscles` replaces any of their figures. Each movement has a
    lead of its own.
    """
    p = [0.9 if label == intent else 0.1 / (len(classes) - 1) for label in classes]
    scores = [9.0 if label == intent != REST else -math.inf for label in classes]
    activation, both = [0.5 * (label == intent) for label in classes[1:]], alarm == "co-contraction"
    seen = MuscleActivity(activation, activation, 3.0 * both, mutual=both, spasm=alarm == "spasm")
    seen = seen._replace(rhythm=2.0 * (alarm == "clonus"), unlikeness=3.0 * (alarm == "unknown"))
    detection = Detection(p, scores, scores, None if effort is None else seen._replace(**muscles))
    names = classes[1:]
    patterns = {name: tuple(float(name == other) for other in names) for name in names}
    tension = None if effort is None else Tension(names, muscles.get("activation", activation), patterns)
    return FUSION.decision(t, classes, detection, hold=hold, effort=effort, used=MODALITIES, tension=tension)


class Controlled:
    """The controller, with a robot that does what it is told. `guards` replaces the usual ones."""

    def __init__(self, limits=None, dose=None, **settings):
        self.settings = ControlSettings(limits or Limits(), **settings)
        self.state = ControlState.at_start(self.settings)
        self.state = self.state._replace(therapy=self.state.therapy.prescribed(dose))

    @property
    def output(self):
        return self.state.output

    def step(self, evidence, cue=None, readings=None):
        """Returns the command and its speed. `cue` is the label that is asked for."""
        context = Context(evidence.t if evidence else 0.0, self.output.command, cue and Marker(0, 1, cue))
        context = context._replace(readings=readings or {})
        self.state = controller.step(self.settings, self.state, evidence, context)
        return self.output.command, self.output.speed


class ScriptedPipeline:
    """Keeps the real pipeline's pace, and concludes whatever `intent`, `hold` and `alarm` say."""

    def __init__(self, kinds):
        self.intent, self.hold, self.alarm, self.error = REST, None, None, None
        self._reached = dict.fromkeys(kinds, -math.inf)
        self._next = None
        self.effort, self.cues, self.adaptation = 1.0, [], ()

    def cue(self, marker):
        self.cues.append(marker)

    def undo_adaptation(self):
        self.adaptation = ()

    def feed(self, chunk):
        if self.error:
            raise self.error
        self._next = self._next or math.ceil(chunk.times[0] * STEPS_PER_S)
        return self.advance(chunk.kind, chunk.times[-1])

    def advance(self, kind, t):
        self._reached[kind] = max(self._reached[kind], t)
        found = []
        while self._next * STEP_S <= min(self._reached.values()):
            made = decision(self.intent, self._next * STEP_S, self.hold, self.effort, alarm=self.alarm)
            found.append(replace(made, adaptation=self.adaptation))
            self._next += 1
        return found


class Bench:
    """Plays the loop's part. `faults` maps a kind to "silent", "frozen", "nan" or "one-nan"."""

    def __init__(self, alone=("emg",), kinds=MODALITIES, verdict="ready", restricted=None, **terms):
        model = SimpleNamespace(
            classes=CLASSES,
            montages=dict.fromkeys(MODALITIES),
            may_command=lambda k: set(k) <= set(alone),
            fusions=[FUSION],
            summary=SimpleNamespace(verdict=verdict, restricted=restricted or {}, movements={}),
        )
        self.engine = Engine(model, SessionConfig(session="bench", **terms))
        self.pipeline, self.kinds = ScriptedPipeline(kinds), kinds
        self.t, self.lag_s, self.faults, self.steps = 100.0, 0.0, {}, []
        self._noise = np.random.default_rng(0)
        self._flowing = False

    @property
    def state(self):
        return self.engine.safety.state

    @property
    def commands(self):
        return [step.command for step in self.steps]

    def connect(self):
        self._flowing = True
        self.give(
            events.Connected(tuple(StreamInfo(k, RATE_HZ, ("a", "b")) for k in self.kinds), self.pipeline)
        )
        return self

    def give(self, event):
        """Handle one event, and a tick if one is then due. Returns the refusal, if any."""
        refusal = self.engine.refusal(self.t, event)
        self.steps += self.engine.handle(self.t, event)
        if self.engine.due <= self.t:
            self.steps += self.engine.handle(self.t, events.Tick())
        return refusal

    def run(self, seconds, intent=None):
        """Let time pass with the devices sending. Returns the commands of that time."""
        before = len(self.steps)
        self.pipeline.intent = intent or self.pipeline.intent
        for _ in range(round(seconds / CHUNK_S)):
            end = self.t + CHUNK_S
            while self.engine.due < end:
                self.t = max(self.t, self.engine.due)
                self.give(events.Tick())
            self.t = end
            self.send(CHUNK)
        return self.commands[before:]

    def send(self, n_times):
        for kind in self.kinds if self._flowing else ():
            samples, fault = self._noise.normal(size=(n_times, 2)), self.faults.get(kind)
            if fault in ("frozen", "nan", "one-nan"):
                samples[:, fault == "one-nan" :] = 7.0 if fault == "frozen" else np.nan
            times = self.t - self.lag_s - np.arange(n_times)[::-1] / RATE_HZ
            if fault != "silent":
                self.give(events.Samples(self.t, Chunk(kind, samples, times)))

    def moving(self, **arm):
        """Connect, arm, and bring the robot into a movement."""
        self.connect().run(0.5)
        assert self.give(events.Arm(**arm)) is None
        self.run(0.25)
        assert self.run(0.5, "flexion")[-1].command == "flexion"
        return self


def status_of(bench):
    meter = StatusMeter(bench.engine, 0.0, None)
    meter.sent(bench.steps[-1])
    return meter.status(bench.t)


def moved(commands):
    return any(command.command != REST or command.speed for command in commands)
