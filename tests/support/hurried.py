"""Whole visits as fast as they can be computed: the console's own wizard and cues, and a daemon's own loop
and record, all in this process and on the test's clock.
"""

import random
import re
from contextlib import ExitStack
from datetime import date, timedelta
from threading import RLock

from pydantic import TypeAdapter

from rtbci.app.console import equipment
from rtbci.app.daemon.record import open_record
from rtbci.app.daemon.running import terms_of
from rtbci.common.errors import UserError
from rtbci.pipeline.model import load_model
from rtbci.pipeline.pipeline import Pipeline
from rtbci.session import events
from rtbci.session.engine import Engine
from rtbci.session.loop import Loop
from rtbci.session.meter import StatusMeter
from rtbci.stream.signals import CATCH, REST, STEP_S
from rtbci_calibration.wizard import cues, fit_step, listener, live_session
from rtbci_calibration.wizard.view import view
from rtbci_drivers.simulated.patient import SimulatedPatient
from rtbci_drivers.simulated.robot import SimulatedArm
from tests.support.waiting import wait_for

_LONGEST_S = 600  # of real time, on a busy machine
_REQUESTS = TypeAdapter(events.Request)


class HurriedDaemon:
    """Each poll of the console lets one step pass. The patient tries in `TRIES` of the movement cues.

    `tried` says in which, for the time that the robot was armed.
    """

    TRIES, t, started = 0.5, 0.0, 0

    def __init__(self, setup, model_path):
        HurriedDaemon.t, HurriedDaemon.started = 0.0, HurriedDaemon.started + 1
        self.remote, self.tried, self._lock = self, [], RLock()
        self._setup, self._chance, model = setup, random.Random(self.started), load_model(model_path)
        terms = terms_of(setup).model_copy(update={"session": f"{self.started:012}"})
        self._engine, self._stack = Engine(model, terms), ExitStack()
        self._recorder = open_record(self._stack, model_path, setup, self._engine)
        self._patient = SimulatedPatient(setup.sim, noise_seed=self.started)
        arm = SimulatedArm(self._engine.movements, clock, setup.sim)
        self._loop = Loop(self._engine, [arm], self._recorder, clock)
        self._meter = StatusMeter(self._engine, 0.0, self._recorder.path)
        self._loop.on_step += [self._meter.sent, lambda step: self._patient.feel(step.command.moves, clock())]
        self._loop.on_cue.append(self._answer)
        streams = self._patient.streams
        self._loop.handle(events.Connected(streams, Pipeline(model, streams)))

    def start(self):
        pass

    def request(self, verb, **fields):
        with self._lock:
            if verb in ("status", "heartbeat"):
                self._step()
            if verb != "status":
                request = _REQUESTS.validate_python({"verb": verb, **fields})
                if refusal := self._engine.refusal(clock(), request):
                    raise UserError(refusal)
                self._loop.handle(request)
            return self._meter.status(clock())

    def stop(self):
        with self._lock:
            self._loop.handle(events.Shutdown())
            self._loop.handle(events.Tick())
            self._stack.close()
            self._step = lambda: None

    def _step(self):
        while self._recorder.waiting_steps > 40:
            self._recorder._closing.wait(0.002)
        chunks = self._patient.take(round((STEP_S if clock() else 0.14) * self._setup.sim.rate_hz))
        HurriedDaemon.t = float(chunks[0].times[-1])
        for chunk in chunks:
            self._loop.handle(events.Samples(clock(), chunk))
        self._loop.handle(events.Tick())

    def _answer(self, cue):
        tries = False
        if cue and cue.label not in (REST, CATCH) and self._engine.safety.state == "armed":
            self.tried.append(tries := self._chance.random() < self.TRIES)
        self._patient.cue(cue.label if tries else REST, None, clock())


def clock():
    return HurriedDaemon.t


class InlineJob:
    progress = (0.0, "")

    def __init__(self, work, *arguments, warm_up=None):
        self.result = lambda: work(lambda *_: None, *arguments)

    def cancel(self):
        pass


def hurry(monkeypatch):
    """Every lot is seeded too."""
    monkeypatch.setattr("secrets.randbits", random.Random(0).getrandbits)
    monkeypatch.setattr(cues, "random", random.Random(0))
    monkeypatch.setattr(equipment, "DaemonProcess", HurriedDaemon)
    monkeypatch.setattr(HurriedDaemon, "started", 0)
    monkeypatch.setattr(fit_step, "Job", InlineJob)
    monkeypatch.setattr(listener, "_TURN_S", 0)
    monkeypatch.setattr(live_session, "now", clock)
    monkeypatch.setattr(live_session, "_POLL_S", 1e-6)
    monkeypatch.setattr("rtbci.session.recorder.Recorder.__init__.__defaults__", (0.02, None, lambda _: None))


def calibrate(wizard, choices):
    """From the first step to the verdict: a refresh if the course allows one."""
    wizard.begin(choices)
    wizard.run_until(lambda: all(own["flowing"] for own in view(wizard)["signal"]["modalities"].values()))
    wizard.refresh() if view(wizard)["offer"]["may_refresh"] else wizard.record()
    wizard.resume()
    wizard.run_until(
        lambda: wizard.step != "record" or not wizard.current.calibration.upcoming, longest_s=900
    )
    wait_for(
        lambda: wizard.step == "verdict" or view(wizard).get("fit", {}).get("failure"), timeout_s=_LONGEST_S
    )
    assert view(wizard).get("usable"), view(wizard)


def train(wizard, until=lambda status: status["disarmed_for"] == "dose"):
    """From the verdict through an armed session. Returns its daemon, and the last view of it."""
    wizard.presence.note("page", "clinician")
    wizard.skip_try_out()
    daemon, live = wizard.current.daemon, wizard.live
    wait_for(lambda: not live.newest["cannot_arm"] and live.newest["elapsed_s"] > 10)
    wizard.arm(wizard.stops)
    wait_for(lambda: until(live.newest) or live.newest["state"] == "fault", timeout_s=_LONGEST_S)
    shown = view(wizard)
    assert shown["live"]["status"]["state"] != "fault", shown["live"]["banner"]
    wizard.finish()
    wizard.restart()
    return daemon, shown


def move_to_yesterday(course):
    """By the names of its folders and the date in its sessions' records."""
    today, yesterday = date.today(), date.today() - timedelta(days=1)
    for record in course.sessions():
        dated = f"<datetime>{yesterday}".encode()
        record.write_bytes(re.sub(rb"<datetime>[\d-]{10}", dated, record.read_bytes(), count=1))
        record.with_suffix(".figures.json").unlink(missing_ok=True)
    for folder in course.history():
        folder.rename(folder.with_name(folder.name.replace(f"{today:%Y%m%d}", f"{yesterday:%Y%m%d}")))
