"""Any order of actions at two consoles, with two patients and two courses each, and restarts among them.

Nothing crosses from one course to another, and nothing arms without Arm. The wizard, the files and the
session's engine are real. The amplifier, the fit and the daemon's process are stood in for, to be quick.
"""

import contextlib
import os
import tempfile
import threading
from dataclasses import dataclass, field, replace
from datetime import datetime
from types import SimpleNamespace

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test
from pydantic import TypeAdapter

from rtbci.app.console.equipment import Clinic
from rtbci.app.daemon.running import terms_of
from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.control.dose import Dose
from rtbci.control.limits import GENTLE
from rtbci.pipeline.model import load_model, save_model
from rtbci.session import events
from rtbci.session.engine import Engine
from rtbci.session.meter import StatusMeter
from rtbci_calibration.wizard import fit_step, steps
from rtbci_drivers.simulated.settings import PatientSettings
from rtbci_drivers.simulated.source import SimulatedSource
from tests.support.console import choices_with, finish
from tests.support.models import simulated_model
from tests.support.waiting import wait_for

COURSES = [(code, *course) for code in ("P1", "P2") for course in [("right", "wrist"), ("left", "elbow")]]
STREAMS = SimulatedSource(PatientSettings()).streams
REQUESTS = TypeAdapter(events.Request)
PLAIN_ACTIONS = ["recheck", "reuse", "confirm_day", "try_out", "start_session", "resume"]
PLAIN_ACTIONS += ["stop", "disarm", "page_left", "finish", "restart"]
consoles = st.sampled_from([0, 0, 0, 1])


class BenchDaemon:
    """The real engine, answering requests at once and with its signal always sound."""

    def __init__(self, setup, model):
        self.engine, self.remote, self.ended = Engine(model, terms_of(setup)), self, False
        self.engine.cannot_arm = lambda t: self.engine.caution
        self.engine.pace.last_sent, self.engine.safety = 0.0, self.engine.safety.ready()
        self._meter, self._turn = StatusMeter(self.engine, 0.0, None), threading.Lock()

    def request(self, verb, **fields):
        with self._turn:
            if verb != "status":
                event = REQUESTS.validate_python({"verb": verb, **fields})
                if refusal := self.engine.refusal(0.0, event):
                    raise UserError(refusal)
                self.engine.handle(0.0, event)
            return self._meter.status(0.0)

    def stop(self):
        self.request("stop")
        self.ended = True


class BenchClinic(Clinic):
    daemon = None

    def open_sources(self, choices):
        return []

    def start_daemon(self, choices, prescription, protocol, model_path, record):
        setup = self.prescribed(choices, prescription)
        self.daemon = BenchDaemon(setup, load_model(model_path, try_members=False))
        return self.daemon


def idle_listener(*_):
    return SimpleNamespace(
        streams=STREAMS, **dict.fromkeys(["require_signal", "prepare", "pause", "close"], ignore)
    )


def ignore(*_):
    pass


@dataclass
class Truth:
    """What the test itself has done in a course. A model is known by its `reason`."""

    top_speed: float = GENTLE.top_speed
    dose: Dose | None = None
    sensitivity: float = 0.5
    verdicts: list = field(default_factory=list)


class Clinicians(RuleBasedStateMachine):
    armings = 0

    def __init__(self):
        super().__init__()
        self.home = tempfile.TemporaryDirectory()
        os.environ["RTBCI_HOME"] = self.home.name
        self.model = load_model(simulated_model(), try_members=False)
        self.wizards = [steps.Wizard(BenchClinic(Setup())) for _ in range(2)]
        self.open, self.pressed_arm = [None, None], [False, False]
        self.truths = {course: Truth() for course in COURSES}

    def teardown(self):
        for wizard in self.wizards:
            wizard.close()
        self.home.cleanup()

    def does(self, console, action, *arguments, **named):
        """Whether the wizard carried it out."""
        wizard = self.wizards[console]
        wizard.presence.note("page", "clinician")
        with contextlib.suppress(UserError):
            getattr(wizard, action)(*arguments, **named)
            return True
        return False

    @rule(console=consoles, course=st.sampled_from(COURSES))
    def begin(self, console, course):
        for action in ("finish", "restart"):
            self.plain_action(console, action)
        choices = choices_with(**dict(zip(("patient", "side", "exercise"), course, strict=True)))
        assert self.does(console, "begin", choices) == (course not in self.open)
        self.open[console] = course if self.wizards[console].step == "check" else None

    @rule(console=consoles, course=st.sampled_from(COURSES), calibrates=st.booleans())
    def visit_up_to_the_session(self, console, course, calibrates):
        """Single actions in a random order would seldom get this far."""
        self.begin(console, course)
        if calibrates or not self.truths[course].verdicts:
            self.calibrate(console, "record", passes=1)
        self.go_on_and_arm(console, stale=0)

    @rule(console=consoles, how=st.sampled_from(["record", "refresh"]), passes=st.sampled_from([1, 1, 0]))
    def calibrate(self, console, how, passes):
        wizard = self.wizards[console]
        if self.does(console, how):
            course, verdicts = self.open[console], self.truths[self.open[console]].verdicts
            assert how == "record" or any(verdicts)
            verdicts.append(passes)
            summary = replace(
                self.model.summary, verdict="ready" if passes else "redo", reason=f"{course} {len(verdicts)}"
            )
            now = datetime.now().astimezone().isoformat()
            model = replace(self.model, patient=course[0], created=now, summary=summary)
            save_model(model, wizard.current.calibration.model_path)
            finish(wizard.current.calibration)
            wizard.resume()
            wait_for(lambda: wizard.step == "verdict")

    @rule(console=consoles, action=st.sampled_from(PLAIN_ACTIONS))
    def plain_action(self, console, action):
        if self.does(console, action):
            self.pressed_arm[console] &= action in ("confirm_day", "resume")
            if action in ("finish", "restart"):
                self.open[console] = None

    @rule(console=consoles, stale=st.sampled_from([0, 0, 1]))
    def go_on_and_arm(self, console, stale):
        for action in ("reuse", "skip_try_out", "start_session"):
            self.does(console, action)
        self.nothing_crosses_and_only_arm_arms()
        self.pressed_arm[console] = self.does(console, "arm", self.wizards[console].stops - stale)
        assert not (stale and self.pressed_arm[console])
        Clinicians.armings += self.pressed_arm[console]

    @rule(console=consoles, speed=st.sampled_from([0.1, 0.6, 1]), sensitivity=st.sampled_from([0.2, 0.8]))
    def adjust(self, console, speed, sensitivity):
        if self.does(console, "adjust", {"top_speed": speed}, sensitivity):
            truth = self.truths[self.open[console]]
            truth.top_speed, truth.sensitivity = speed, sensitivity

    @rule(console=consoles, dose=st.none() | st.builds(Dose, sets=st.integers(1, 9)))
    def set_dose(self, console, dose):
        if self.does(console, "set_dose", dose):
            self.truths[self.open[console]].dose = dose

    @rule(console=consoles)
    def restart_the_console(self, console):
        self.wizards[console].close()
        assert not (daemon := self.wizards[console].equipment.daemon) or daemon.ended
        self.wizards[console], self.open[console] = steps.Wizard(BenchClinic(Setup())), None
        self.pressed_arm[console] = False

    @invariant()
    def nothing_crosses_and_only_arm_arms(self):
        for wizard, course, pressed_arm in zip(self.wizards, self.open, self.pressed_arm, strict=True):
            if (daemon := wizard.equipment.daemon) and not daemon.ended:
                truth, status = self.truths[course], daemon.request("status")
                assert (status["state"] == "armed") == pressed_arm
                assert status["limits"]["top_speed"] == truth.top_speed
                assert status["sensitivity"] == truth.sensitivity
                assert (status["dose"] and status["dose"]["sets"]) == (truth.dose and truth.dose.sets)
                assert daemon.engine.model.summary.reason == f"{course} {len(truth.verdicts)}"
                assert truth.verdicts[-1]


def test_nothing_crosses_between_courses_and_nothing_arms_without_arm(monkeypatch):
    monkeypatch.setattr(steps, "Listener", idle_listener)
    monkeypatch.setattr(fit_step, "Job", lambda *_, **__: SimpleNamespace(result=ignore, cancel=ignore))
    run_state_machine_as_test(Clinicians, settings=settings(max_examples=25, stateful_step_count=40))
    assert Clinicians.armings >= 20
