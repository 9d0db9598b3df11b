"""A whole session on the test's own clock: the simulated patient, a real model and the simulated arm."""

from dataclasses import replace
from typing import NamedTuple

from rtbci.pipeline.pipeline import Pipeline
from rtbci.session import events
from rtbci.session.engine import Engine, Step
from rtbci.session.loop import Loop
from rtbci.session.meter import StatusMeter
from rtbci.session.settings import SessionConfig
from rtbci.stream.signals import REST, STEP_S
from rtbci_drivers.simulated.patient import SimulatedPatient
from rtbci_drivers.simulated.robot import SimulatedArm
from rtbci_drivers.simulated.settings import PatientSettings
from tests.support import signals
from tests.support.models import SIM

MODELS = {
    "hybrid": signals.cannot_extend,
    "one movement": lambda: signals.model("classic", ("flexion",), use="emg"),
    "ignores fists": lambda: signals.model("classic", ("flexion", "extension", "rest:fist"), use="emg"),
}


class Moment(NamedTuple):
    """The patient was told to be `doing` this `doing_s` ago. `position` is where the joint really is."""

    step: Step
    status: dict
    position: float
    doing: str
    doing_s: float


class WholeSession:
    """The patient has both muscles, whatever the model met in calibration."""

    def __init__(self, model, sim=None, seed=0, **terms):
        settings, self.t = PatientSettings(**SIM | (sim or {})), 0.0
        self.patient = SimulatedPatient(settings, noise_seed=seed)
        self.engine = Engine(model, SessionConfig(session="whole", **terms))
        self.arm = SimulatedArm(self.engine.movements, lambda: self.t, settings)
        self.loop, self.moments = Loop(self.engine, [self.arm], None, lambda: self.t), []
        self.meter, self._doing, self.spoil = StatusMeter(self.engine, 0.0, None), (REST, 0.0), None
        self.loop.on_step.append(self._note)
        streams = tuple(own for own in self.patient.streams if own.kind in model.montages)
        self.loop.handle(events.Connected(streams, Pipeline(model, streams)))
        self.run(3)
        self.give(events.Arm())
        self.run(1)
        assert self.engine.safety.state == "armed"

    def give(self, event):
        self.loop.handle(event)
        if self.engine.due <= self.t:
            self.loop.handle(events.Tick())

    def run(self, seconds, doing=REST, effort=None):
        """Returns the moments of that time. `spoil` may change each chunk's samples."""
        first = len(self.moments)
        self.patient.cue(doing, effort, self.t)
        self._doing = self._doing if doing == self._doing[0] else (doing, self.t)
        for _ in range(round(seconds / STEP_S)):
            chunks = self.patient.take(125 if self.t else 140)
            self.t = float(chunks[0].times[-1])
            for chunk in chunks:
                spoilt = replace(chunk, samples=self.spoil(chunk)) if self.spoil else chunk
                self.loop.handle(events.Samples(self.t, spoilt))
            self.loop.handle(events.Tick())
        return self.moments[first:]

    def until(self, phase, doing=REST, effort=None):
        for _ in range(160):
            if self.run(STEP_S, doing, effort)[-1].step.command.phase == phase:
                return self
        raise AssertionError(f"no {phase}: {self.moments[-1].status['cause']}")

    def completing(self):
        self.give(events.Cue(label="flexion", duration=4))
        return self.until("complete", "flexion")

    def _note(self, step):
        self.meter.sent(step)
        self.patient.feel(step.command.moves, self.t)
        label, since = self._doing
        self.moments.append(
            Moment(step, self.meter.status(self.t), self.arm._positions[0], label, self.t - since)
        )
