"""The only ways from one of the wizard's steps to another. Each step is in a file of its own."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from typing import Any, TypeVar

from rtbci.common.errors import UserError
from rtbci.control.assist import AssistMode
from rtbci.control.dose import Dose
from rtbci.pipeline.model import Model
from rtbci.session.remote import Remote
from rtbci.session.status import Status
from rtbci.stream.clock import now
from rtbci.stream.signals import Marker
from rtbci_calibration.patients.choices import Choices
from rtbci_calibration.patients.screen import Screen
from rtbci_calibration.protocols.protocol import Protocol, load_protocol
from rtbci_calibration.wizard.check_step import CheckStep
from rtbci_calibration.wizard.done_step import DoneStep
from rtbci_calibration.wizard.equipment import Equipment, Presence
from rtbci_calibration.wizard.fit_step import FitStep
from rtbci_calibration.wizard.listener import Listener
from rtbci_calibration.wizard.live_session import LiveSession
from rtbci_calibration.wizard.live_step import GuestStep, LiveStep, TherapyStep
from rtbci_calibration.wizard.range_step import RangeStep
from rtbci_calibration.wizard.record_step import RecordStep
from rtbci_calibration.wizard.setup_step import SetupStep
from rtbci_calibration.wizard.step import StepName, WizardStep
from rtbci_calibration.wizard.verdict_step import VerdictStep
from rtbci_calibration.wizard.visit import Visit

S = TypeVar("S", bound=WizardStep)
T = TypeVar("T")

_NOT_NOW = "That cannot be done at this step."
_FLICKER_UNCONFIRMED = (
    "This exercise uses flickering lights, which can set off a seizure in people with photosensitive "
    "epilepsy. Confirm first that they are safe for this patient."
)


class Wizard:
    """Every rule is enforced here or in the `current` step, whatever the screen offers.

    A refusal raises UserError. Actions may be slow, and take turns. `stop` and reading the attributes never
    wait for them. `on_change` is called, from any thread, when a screen should be redrawn at once. `stops`
    counts all that must cancel an Arm still on its way: a Stop, a page that went away, the end of a session.

    The `clock` stamps the sources' samples, and times the signal check, the recording and the screens'
    presence. Whatever moves the robot keeps to real time.
    """

    def __init__(self, equipment: Equipment | None, clock: Callable[[], float] = now) -> None:
        self.equipment, self.clock = equipment, clock
        self.presence = Presence(clock)
        self.on_change: Callable[[], None] = lambda: None
        self.current: WizardStep = SetupStep()
        self.stops = 0
        self._turn = threading.RLock()

    @classmethod
    def watching(cls, remote: Remote, model: Model, protocol: Protocol) -> "Wizard":
        """The session's step alone, for a daemon that another program runs."""
        wizard = cls(None)
        wizard.current = GuestStep(remote, model, protocol, wizard.presence.is_attended)
        return wizard

    @property
    def step(self) -> StepName:
        return self.current.name

    @property
    def visit(self) -> Visit | None:
        return self.current.visit

    @property
    def live(self) -> LiveSession | None:
        return step.live if isinstance(step := self.current, LiveStep) else None

    @property
    def last_status(self) -> Status | None:
        """Of the session that has just ended."""
        return step.last_status if isinstance(step := self.current, DoneStep) else None

    def begin(self, choices: Choices, flicker_confirmed: bool = False, screen: Screen | None = None) -> None:
        """Open the course, and connect to the devices. With no `screen`, the patient's own holds."""
        with self._at(SetupStep):
            protocol = load_protocol(choices.exercise)
            if protocol.lights_hz and not flicker_confirmed:
                raise UserError(_FLICKER_UNCONFIRMED)
            if not (choices.eeg or choices.emg):
                raise UserError("Choose a device for EEG, for sEMG or for both.")
            visit = Visit(choices, protocol, _at_hand(self.equipment), screen, flicker_confirmed)
            with self._opening(visit):
                visit.require_devices()
                visit.take_waiting_range()
                self._connect(visit)
                visit.remember()

    def set_range(self, choices: Choices | None = None, screen: Screen | None = None) -> None:
        """Connect to the robot for a jog. At the first step, `choices` name the patient and the exercise."""
        if not choices:
            with self._at(VerdictStep) as verdict:
                self._enter(RangeStep(verdict.visit, verdict, lambda: self.stops))
            return
        with self._at(SetupStep):
            visit = Visit(choices, load_protocol(choices.exercise), _at_hand(self.equipment), screen)
            with self._opening(visit):
                with suppress(UserError):  # it is about to be set anew
                    visit.take_waiting_range()
                self._enter(RangeStep(visit, None, lambda: self.stops))

    def mark_range(self, movement: str, start: bool = False) -> None:
        with self._at(RangeStep) as step:
            step.finding.mark(movement, start)

    def choose_assistance(self, mode: AssistMode, returns: bool) -> None:
        with self._at(RangeStep) as step:
            step.mode, step.returns = mode, returns

    def keep_range(self, mode: AssistMode, returns: bool) -> None:
        with self._at(RangeStep) as step:
            step.keep(mode, returns)
            self.leave_range()

    def remove_range(self) -> None:
        with self._at(RangeStep) as step:
            step.visit.keep_range(None)
            self.leave_range()

    def leave_range(self) -> None:
        with self._at(RangeStep) as step:
            if step.verdict:
                self._enter(step.verdict)
            else:
                self._end_visit()

    def recheck(self) -> None:
        """Go back to the signal check. An unfinished calibration can be resumed from there."""
        with self._at(WizardStep, "record", "fit", "verdict", "tryout") as step:
            visit = _at_hand(step.visit)
            with self._opening(visit):
                self._connect(visit)

    def recalibrate(self) -> None:
        """After a refresh that could not do, go straight to a full calibration."""
        with self._at(VerdictStep):
            self.recheck()
            with self._at(CheckStep) as step:
                self._enter(step.record())

    def record(self, unfinished: bool = False) -> None:
        """Get ready to record a full calibration: a new one, or the `unfinished` one. `resume` starts it."""
        with self._at(CheckStep) as step:
            step.listener.require_signal()
            self._enter(step.record_the_rest() if unfinished else step.record())
            self._fit_if_due()

    def refresh(self) -> None:
        """Get ready for the short recording that fits the course's model to today."""
        with self._at(CheckStep) as step:
            self._enter(step.refresh())

    def reuse(self) -> None:
        """Skip the recording, and take the course's model as it is."""
        with self._at(CheckStep) as step:
            self._enter(step.reuse())

    def move_passively(self, stops: int, confirmed: bool = False) -> None:
        """Have the robot move the relaxed limb, and record that as rest. `stops` is as for `arm`."""
        with self._at(RecordStep) as step:
            step.move_passively(confirmed, self.presence.is_attended, lambda: stops != self.stops)

    def resume(self) -> None:
        """Go on with whatever was paused or failed: the recording, the fitting or the try-out."""
        with self._at(WizardStep, "record", "fit", "tryout") as step:
            if isinstance(step, LiveStep):
                step.live.trying = True
            elif isinstance(step, FitStep) and step.failure:
                self._fit(FitStep(step.visit, step.calibration))
            elif isinstance(step, RecordStep) and step.calibration.upcoming:
                step.resume()
            else:
                self._fit_if_due()

    def pause(self) -> None:
        with self._at(RecordStep) as step:
            step.listener.pause()

    def redo(self) -> None:
        with self._at(RecordStep) as step:
            step.redo()

    def confirm_day(self) -> None:
        """Accept, for today, a calibration from an earlier day."""
        with self._at(WizardStep, "verdict", "tryout", "session") as step:
            _at_hand(step.visit).offering.day_confirmed_on = date.today()

    def try_out(self) -> None:
        """Hand the devices to a daemon, which stays disarmed."""
        with self._at(VerdictStep) as verdict:
            stops, is_attended = self.stops, self.presence.is_attended
            step = TherapyStep(verdict.visit, verdict.calibration, is_attended, lambda: self.on_change())
            self._enter(step)
            if stops != self.stops:
                step.live.trying = False

    def start_session(self) -> None:
        with self._at(TherapyStep, "tryout") as step:
            step.start_session()

    def skip_try_out(self) -> None:
        with self._at(VerdictStep):
            self.try_out()
            self.start_session()

    def arm(self, stops: int) -> None:
        """`stops` is as the screen knew it when Arm was pressed."""
        with self._at(LiveStep, "session") as step:
            step.require_usable()
            if stops == self.stops:
                step.live.arm()
            if stops != self.stops:
                step.live.stop()
                raise UserError("Stop was pressed or the page was left, so the robot was not armed.")

    def disarm(self) -> None:
        _at_hand(self.live).disarm()

    def stop(self) -> None:
        """Stop the robot, the cues and the lights."""
        self.stops += 1
        self.current.stop()

    def page_left(self) -> None:
        """A clinician's page was hidden, reloaded or closed. Like `stop`, it waits for no action."""
        self.stops += 1
        self.current.page_left()

    def adjust(
        self, limits: dict[str, Any] | None = None, sensitivity: float | None = None, cues: bool | None = None
    ) -> None:
        """Change some of the session's settings. They are remembered for the course."""
        with self._at(LiveStep) as step:
            step.adjust(limits or {}, sensitivity, cues)

    def set_dose(self, dose: Dose | None) -> None:
        """Count towards this dose, or with None go on freely. A course with none prescribed remembers it."""
        with self._at(LiveStep, "session") as step:
            step.set_dose(dose)

    def undo_adaptation(self) -> None:
        with self._at(LiveStep) as step:
            step.live.undo_adaptation()

    def confirm_range(self) -> None:
        """The clinician has seen that the joint is where the robot says."""
        with self._at(LiveStep, "session") as step:
            step.live.confirm_range()

    def finish(self) -> None:
        """End the daemon, and with it the session's recording."""
        with self._at(TherapyStep):
            self._end_visit()

    def finish_and_refresh(self) -> None:
        """End the daemon as `finish` does, but stay in the visit, and get ready to refresh its model.

        If no steady signal comes, the visit stays at the signal check.
        """
        with self._at(TherapyStep) as ended:
            with self._opening(ended.visit):
                self._connect(ended.visit)
            with self._at(CheckStep) as step:
                step.listener.await_signal()
                self._enter(step.refresh())

    def restart(self) -> None:
        """Go back to the first step. A session must be finished first."""
        with self._at(WizardStep, "check", "record", "fit", "verdict", "done"):
            self._end_visit()

    def forget(self, code: str) -> None:
        """This patient has been deleted."""
        with self._turn:
            if self.step == "done" and self.visit and self.visit.choices.patient == code:
                self._end_visit()

    def count_frames(self, n_shown: int, n_dropped: int) -> None:
        self.current.count_frames(n_shown, n_dropped)

    def close(self) -> None:
        with self._turn:
            self._end_visit()

    @contextmanager
    def _at(self, kind: type[S], *names: StepName) -> Iterator[S]:
        """An action's turn. The current step must be of this kind, and have one of the `names` if given."""
        with self._turn:
            step = self.current
            if not isinstance(step, kind) or (names and step.name not in names):
                raise UserError(_NOT_NOW)
            try:
                yield step
            finally:
                self.on_change()

    @contextmanager
    def _opening(self, visit: Visit) -> Iterator[None]:
        """Let go of all devices, so that the visit can open its own. It ends if that fails."""
        self._enter(SetupStep(visit))
        try:
            yield
        except BaseException:
            self._end_visit()
            raise

    def _enter(self, step: WizardStep) -> None:
        self._close_step()
        self.current = step

    def _close_step(self) -> None:
        if self.live:
            self.stops += 1
        self.current.close()

    def _end_visit(self) -> None:
        """A session goes to its summary, and any other step to the first."""
        step = self.current
        self._close_step()
        if step.visit:
            step.visit.close()
        self.current = DoneStep(step) if isinstance(step, LiveStep) else SetupStep()

    def _connect(self, visit: Visit) -> None:
        sources = visit.equipment.open_sources(visit.choices)
        listener = Listener(sources, self.presence.is_seen, self._cue_given, self.clock)
        try:
            visit.note_connected(listener.streams)
            step = CheckStep(visit, listener)
        except BaseException:
            listener.close()
            raise
        self._enter(step)

    def _cue_given(self, cue: Marker) -> None:
        self.on_change()
        _at_hand(self.equipment).mark(cue)
        if isinstance(step := self.current, RecordStep) and not step.calibration.upcoming:
            threading.Thread(target=self._fit_if_due, daemon=True).start()

    def _fit_if_due(self) -> None:
        with self._turn:  # the clinician may have gone back meanwhile
            if isinstance(step := self.current, RecordStep) and not step.calibration.upcoming:
                standby, step.standby = step.standby, None
                self._fit(FitStep(step.visit, step.calibration, standby))
                self.on_change()

    def _fit(self, step: FitStep) -> None:
        self._enter(step)
        step.start()
        threading.Thread(target=self._await_verdict, args=(step,), daemon=True).start()

    def _await_verdict(self, step: FitStep) -> None:
        model = step.await_model()
        with self._turn:
            if self.current is step:
                step.visit.offering.renew()
                if model:
                    self._enter(VerdictStep(step.visit, step.calibration, model))


def _at_hand(thing: T | None) -> T:
    if thing is None:
        raise UserError(_NOT_NOW)
    return thing
