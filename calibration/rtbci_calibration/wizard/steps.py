"""The wizard's steps, and the only ways from one to another."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeVar

from rtbci.common.errors import UserError
from rtbci.common.storage import private_folder
from rtbci.control.assist import AssistMode
from rtbci.control.dose import Dose
from rtbci.control.movements import joint_pairs
from rtbci.pipeline.model import Model
from rtbci.session.remote import Remote
from rtbci.session.room import lack_of_room
from rtbci.session.status import Status
from rtbci.stream.clock import now
from rtbci.stream.signals import Marker
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.choices import Choices
from rtbci_calibration.patients.offer import Devices, Offer, has_passed, offer_for
from rtbci_calibration.patients.screen import Screen, shown
from rtbci_calibration.protocols.protocol import Protocol, load_protocol
from rtbci_calibration.wizard.background import Job, WarmUp
from rtbci_calibration.wizard.equipment import Daemon, Equipment, Presence
from rtbci_calibration.wizard.fitting import Fitting, fit, warm_up_refresh
from rtbci_calibration.wizard.listener import Listener
from rtbci_calibration.wizard.live_session import LiveSession
from rtbci_calibration.wizard.passive import UNCONFIRMED, PassiveRecording
from rtbci_calibration.wizard.range_finding import RangeFinding
from rtbci_calibration.wizard.visit import Visit

Step = Literal["setup", "range", "check", "record", "fit", "verdict", "tryout", "session", "done"]
T = TypeVar("T")


class Wizard:
    """Every rule is enforced here, whatever the screen offers. A refusal raises UserError.

    Actions may be slow, and take turns. `stop` and reading the attributes never wait for them.
    `on_change` is called, from any thread, when a screen should be redrawn at once. `stops` counts all that
    must cancel an Arm still on its way: a Stop, a page that went away, the end of a session.

    The `clock` stamps the sources' samples, and times the signal check, the recording and the screens'
    presence. Whatever moves the robot keeps to real time.
    """

    def __init__(self, equipment: Equipment | None, clock: Callable[[], float] = now) -> None:
        self.equipment, self.clock = equipment, clock
        self.presence = Presence(clock)
        self.on_change: Callable[[], None] = lambda: None
        self.step: Step = "setup"
        self.stops = 0
        self.choices = Choices()
        self.visit: Visit | None = None
        self.protocol: Protocol | None = None
        self.screen = shown(Screen())
        self.lack_of_room: str | None = None
        self.flicker_confirmed = False
        self.day_confirmed_on: date | None = None
        self.frames = (0, 0)  # of flicker: shown, dropped
        self.listener: Listener | None = None
        self.offer = Offer()
        self.calibration: Calibration | None = None
        self.passive: PassiveRecording | None = None
        self.ranging: RangeFinding | None = None
        self.job: Job | None = None
        self.fit_failure: str | None = None
        self.model: Model | None = None
        self.live: LiveSession | None = None
        self.session_path: Path | None = None
        self.last_status: Status | None = None  # of the session that has ended
        self._devices = Devices((), ())
        self._daemon: Daemon | None = None
        self._standby: Job | None = None
        self._after_range: Step = "setup"
        self._turn = threading.RLock()

    @classmethod
    def watching(cls, remote: Remote, model: Model, protocol: Protocol) -> "Wizard":
        """The session's step alone, for a daemon that another program runs."""
        wizard = cls(None)
        wizard.choices, wizard.model, wizard.protocol = Choices(patient=model.patient or ""), model, protocol
        wizard.screen = shown(Screen(), protocol.cues)
        wizard._watch(remote.pinned())
        wizard.step = "session"
        return wizard

    @property
    def unconfirmed_day(self) -> date | None:
        """The earlier day that the model is from, until that is confirmed for today."""
        return None if self.day_confirmed_on == date.today() else self.offer.earlier_day

    def begin(self, choices: Choices, flicker_confirmed: bool = False, screen: Screen | None = None) -> None:
        """Open the course, and connect to the devices. With no `screen`, the patient's own holds."""
        with self._acting("setup"):
            protocol = load_protocol(choices.exercise)
            if protocol.lights_hz and not flicker_confirmed:
                raise UserError(_FLICKER_UNCONFIRMED)
            if not (choices.eeg or choices.emg):
                raise UserError("Choose a device for EEG, for sEMG or for both.")
            if not choices.eeg:  # muscles do not answer the mere sight of a cue
                protocol = protocol.model_copy(update={"catch_trials": 0})
            visit = self._open(choices, protocol, screen)
            self.flicker_confirmed = flicker_confirmed
            self._connect()
            visit.remember()

    def set_range(self, choices: Choices | None = None, screen: Screen | None = None) -> None:
        """Connect to the robot for a jog. At the first step, `choices` name the course."""
        with self._acting("setup" if choices else "verdict"):
            equipment, self._after_range = _at_hand(self.equipment), self.step
            if choices:
                self._open(choices, load_protocol(choices.exercise), screen)
                self.model = None
            prescription, labels = _at_hand(self.visit).prescription, _at_hand(self.protocol).labels
            try:
                if not (pairs := joint_pairs(labels)):
                    raise UserError(_NO_PAIRS)
                movements = list(dict.fromkeys([*labels, *(name for pair in pairs for name in pair)]))
                robot = equipment.start_jog(self.choices, prescription, movements)
            except UserError:
                self._leave_range()
                raise
            self.ranging = RangeFinding(
                robot, pairs, prescription.assist or equipment.assist, lambda: self.stops
            )
            self.step = "range"

    def mark_range(self, movement: str, start: bool = False) -> None:
        with self._acting("range"):
            _at_hand(self.ranging).mark(movement, start)

    def keep_range(self, mode: AssistMode, returns: bool) -> None:
        with self._acting("range"):
            _at_hand(self.visit).keep_range(_at_hand(self.ranging).result(mode, returns))
            self._leave_range()

    def remove_range(self) -> None:
        with self._acting("range"):
            _at_hand(self.visit).keep_range(None)
            self._leave_range()

    def leave_range(self) -> None:
        with self._acting("range"):
            self._leave_range()

    def recheck(self) -> None:
        """Go back to the signal check. An unfinished calibration can be resumed from there."""
        with self._acting("record", "fit", "verdict", "tryout"):
            self._let_go("setup")
            self._connect()

    def recalibrate(self) -> None:
        """After a refresh that could not do, go straight to a full calibration."""
        with self._acting("verdict"):
            self.recheck()
            self._begin_recording()

    def record(self, unfinished: bool = False) -> None:
        """Get ready to record a full calibration: a new one, or the `unfinished` one. `resume` starts it."""
        with self._acting("check"):
            _at_hand(self.listener).require_signal()
            if unfinished:
                self._prepare(_at_hand(self._renew_offer().unfinished))
            else:
                self._begin_recording()

    def refresh(self) -> None:
        """Get ready for the short recording that fits the course's model to today."""
        with self._acting("check"):
            listener, offer = _at_hand(self.listener), self._renew_offer()
            if not (offer.may_refresh and offer.calibration):
                raise UserError(_refusal(offer))
            listener.require_signal()
            self._begin_recording(offer.calibration.folder.name)
            warm_up = partial(warm_up_refresh, offer.calibration.model_path, listener.streams)
            self._standby = self._fitting(warm_up)

    def move_passively(self, stops: int, confirmed: bool = False) -> None:
        """Have the robot move the relaxed limb, and record that as rest. `stops` is as for `arm`."""
        with self._acting("record"):
            listener, protocol = _at_hand(self.listener), _at_hand(self.protocol)
            if not confirmed:
                raise UserError(UNCONFIRMED)
            if _at_hand(listener.recording).cue or not _at_hand(self.calibration).upcoming:
                raise UserError("Pause the cues first.")
            self._end_passive()
            prescription = _at_hand(self.visit).prescription_for_robot()
            robot = _at_hand(self.equipment).start_passive(
                self.choices, prescription, protocol.labels, listener.sources
            )
            self.passive = PassiveRecording(robot, listener, self.presence.is_attended)
            if stops != self.stops:
                self.passive.stop()
            self.passive.start()

    def resume(self) -> None:
        """Go on with whatever was paused or failed: the recording, the fitting or the try-out."""
        with self._acting("record", "fit", "tryout"):
            if self.step == "tryout":
                _at_hand(self.live).trying = True
            elif _at_hand(self.calibration).upcoming:
                self._end_passive()
                _at_hand(self.listener).resume()
            elif not self.job:
                self._fit()

    def pause(self) -> None:
        with self._acting("record"):
            _at_hand(self.listener).pause()

    def redo(self) -> None:
        with self._acting("record"), _at_hand(self.listener).between_turns() as recording:
            recording.redo(self.clock())

    def reuse(self) -> None:
        """Skip the recording, and take the course's model as it is."""
        with self._acting("check"):
            offer = self._renew_offer()
            if not (offer.may_use and offer.calibration):
                raise UserError(_refusal(offer))
            model = offer.calibration.model()
            self.calibration, self.model = offer.calibration, model
            self._let_go("verdict")

    def confirm_day(self) -> None:
        """Accept, for today, a calibration from an earlier day."""
        with self._acting("verdict", "tryout", "session"):
            self.day_confirmed_on = date.today()

    def try_out(self) -> None:
        """Hand the devices to a daemon, which stays disarmed."""
        with self._acting("verdict"):
            stops, calibration, visit = self.stops, _at_hand(self.calibration), _at_hand(self.visit)
            self._require_usable()
            self.model, prescription = calibration.model(), visit.prescription_for_robot()
            self._daemon = _at_hand(self.equipment).start_daemon(
                self.choices,
                prescription,
                _at_hand(self.protocol),
                calibration.model_path,
                visit.course.new_session_folder(),
            )
            try:
                live = self._watch(self._daemon.remote)
                live.set({}, prescription.sensitivity)
            except UserError:
                self._let_go("verdict")
                raise
            self.frames = (0, 0)
            live.wanted, live.trying, self.step = prescription.cues, stops == self.stops, "tryout"

    def start_session(self) -> None:
        with self._acting("tryout"):
            _at_hand(self.live).trying, self.step = False, "session"

    def skip_try_out(self) -> None:
        with self._acting("verdict"):
            self.try_out()
            self.start_session()

    def arm(self, stops: int) -> None:
        """`stops` is as the screen knew it when Arm was pressed."""
        with self._acting("session"):
            self._require_usable()
            if stops == self.stops:
                _at_hand(self.live).arm()
            if stops != self.stops:
                _at_hand(self.live).stop()
                raise UserError("Stop was pressed or the page was left, so the robot was not armed.")

    def disarm(self) -> None:
        _at_hand(self.live).disarm()

    def stop(self) -> None:
        """Stop the robot, the cues and the lights."""
        self.stops += 1
        if live := self.live:
            live.stop()
        if passive := self.passive:
            passive.stop()
        if ranging := self.ranging:
            ranging.stop()
        if listener := self.listener:
            listener.pause("Stop was pressed. Every finished trial is kept.")

    def page_left(self) -> None:
        """A clinician's page was hidden, reloaded or closed, so Stop is out of their reach. Like `stop`, it
        waits for no action. A daemon that another program runs and armed is left to that program.
        """
        self.stops += 1
        if passive := self.passive:
            passive.stop()
        if (live := self.live) and (self.equipment or live.armed_here):
            live.disarm(unattended=True)

    def adjust(
        self, limits: dict[str, Any] | None = None, sensitivity: float | None = None, cues: bool | None = None
    ) -> None:
        """Change some of the session's settings. They are remembered for the course."""
        with self._acting("tryout", "session"):
            live = _at_hand(self.live)
            limits = live.set(limits or {}, sensitivity)
            live.wanted = live.wanted if cues is None else cues
            if self.visit:
                changed = {} if sensitivity is None else {"sensitivity": sensitivity}
                self.visit.remember(limits, cues=live.wanted, **changed)

    def set_dose(self, dose: Dose | None) -> None:
        """Count towards this dose, or with None go on freely. It is remembered for the course."""
        with self._acting("session"):
            _at_hand(self.live).set_dose(dose)
            if self.visit:
                self.visit.remember(dose=dose)

    def undo_adaptation(self) -> None:
        with self._acting("tryout", "session"):
            _at_hand(self.live).undo_adaptation()

    def finish(self) -> None:
        """End the daemon, and with it the session's recording."""
        with self._acting("tryout", "session"):
            _at_hand(self.equipment)
            self._leave_course("done")

    def restart(self) -> None:
        """Go back to the first step. A session must be finished first."""
        with self._acting("check", "record", "fit", "verdict", "done"):
            self._leave_course("setup")
            self.protocol, self.flicker_confirmed = None, False

    def forget(self, code: str) -> None:
        """This patient has been deleted."""
        with self._turn:
            if self.choices.patient == code and self.step in ("setup", "done"):
                self.step, self.choices = "setup", Choices()
                self.screen, self.offer = shown(Screen()), Offer()
                self.visit = self.protocol = self.model = self.calibration = None
                self.session_path = self.last_status = None

    def count_frames(self, n_shown: int, n_dropped: int) -> None:
        self.frames = self.frames[0] + n_shown, self.frames[1] + n_dropped
        if self.step == "record" and (calibration := self.calibration):
            calibration.frames = self.frames

    def close(self) -> None:
        with self._turn:
            self._leave_course("done")

    @contextmanager
    def _acting(self, *steps: Step) -> Iterator[None]:
        with self._turn:
            if self.step not in steps:
                raise UserError(_NOT_NOW)
            try:
                yield
            finally:
                self.on_change()

    def _open(self, choices: Choices, protocol: Protocol, screen: Screen | None) -> Visit:
        self.visit = visit = Visit(choices, protocol, _at_hand(self.equipment), screen)
        self.choices, self.protocol, self.screen = visit.choices, protocol, shown(visit.screen, protocol.cues)
        return visit

    def _begin_recording(self, refreshes: str | None = None) -> None:
        protocol, streams = _at_hand(self.protocol), _at_hand(self.listener).streams
        folder = _at_hand(self.visit).course.new_calibration_folder()
        self._prepare(Calibration.begin(folder, protocol, self.choices, streams, refreshes))

    def _prepare(self, calibration: Calibration) -> None:
        self.calibration, self.frames, self.step = calibration, calibration.frames, "record"
        _at_hand(self.listener).prepare(calibration)
        if not calibration.upcoming:
            self._fit()

    def _leave_range(self) -> None:
        (self._leave_course if self._after_range == "setup" else self._let_go)(self._after_range)

    def _end_passive(self) -> None:
        if self.passive:
            self.passive.close()
        self.passive = None

    def _connect(self) -> None:
        try:
            sources = _at_hand(self.equipment).open_sources(self.choices)
        except UserError:
            self._leave_course("setup")
            raise
        self.listener = Listener(sources, self.presence.is_seen, self._cue_given, self.clock)
        self.calibration = self.model = self.day_confirmed_on = self.session_path = self.last_status = None
        self._devices = Devices(self.listener.streams, self.choices.simulated)
        self._renew_offer()
        self.lack_of_room = lack_of_room(private_folder(), self.listener.streams)
        self.step = "check"

    def _renew_offer(self) -> Offer:
        """Every step that leads towards the robot asks again, from the files as they are now."""
        self.offer = offer_for(_at_hand(self.visit).course, _at_hand(self.protocol), self._devices)
        return self.offer

    def _cue_given(self, cue: Marker) -> None:
        self.on_change()
        _at_hand(self.equipment).mark(cue)
        if self.calibration and not self.calibration.upcoming:
            threading.Thread(target=self._fit_if_due, daemon=True).start()

    def _fit_if_due(self) -> None:
        with suppress(UserError), self._acting("record"):  # the clinician may have gone back meanwhile
            if not _at_hand(self.calibration).upcoming:
                self._fit()

    def _fit(self) -> None:
        calibration, standby, self._standby = _at_hand(self.calibration), self._standby, None
        self._let_go("fit")
        self.job = standby or self._fitting()
        threading.Thread(target=self._await_model, args=(self.job, calibration), daemon=True).start()

    def _fitting(self, warm_up: WarmUp | None = None) -> Job:
        calibration, equipment = _at_hand(self.calibration), _at_hand(self.equipment)
        earlier = _at_hand(self.offer.calibration).model_path if calibration.journal.refreshes else None
        settings = equipment.train.model_copy(update={"false_per_min": self.choices.false_per_min})
        course = _at_hand(self.visit).course.history()
        fitting = Fitting(calibration.folder, earlier, self.choices.patient, settings, equipment.read, course)
        return Job(fit, fitting, warm_up=warm_up)

    def _await_model(self, job: Job, calibration: Calibration) -> None:
        model = failure = None
        try:
            job.result()
            model = calibration.model()
        except UserError as error:
            failure = str(error)
        with self._turn:
            if self.job is job:
                self._renew_offer()
                self.model, self.fit_failure, self.job = model, failure, None
                self.step = "verdict" if model else "fit"

    def _watch(self, remote: Remote) -> LiveSession:
        on_cue = (lambda: self.on_change()) if self.equipment else None
        self.live = LiveSession(
            remote, _at_hand(self.protocol), _at_hand(self.model).summary, self.presence.is_attended, on_cue
        )
        return self.live

    def _require_usable(self) -> None:
        if not self.visit:  # another program's daemon has no course
            if not has_passed(_at_hand(self.model)):
                raise UserError(_FAILED)
        elif not self._renew_offer().permits(_at_hand(self.calibration)):
            raise UserError(f"This calibration cannot move the robot. {_refusal(self.offer)}")
        elif day := self.unconfirmed_day:
            raise UserError(
                f"This calibration is from {day}, not from today. "
                "Confirm that you want to use it, or record a new one."
            )

    def _let_go(self, step: Step) -> None:
        """End everything that is running, the robot first."""
        self._end_passive()
        if self.ranging:
            self.ranging.close()
        if self.live:
            self.stops += 1
            self.last_status = self.live.newest
        if self._daemon:
            self._daemon.stop()
        if self.live:
            self.live.close()
            self.session_path = self.live.recording
        if self.listener:
            self.listener.close()
        if self.step == "record" and self.calibration:
            with suppress(UserError):  # a full disk fails the fitting too, which says so
                self.calibration.update()  # with its last frames
        for job in filter(None, (self.job, self._standby)):
            job.cancel()
        self._daemon = self.live = self.listener = self.job = self._standby = self.fit_failure = None
        self.ranging, self.step = None, step

    def _leave_course(self, step: Step) -> None:
        self._let_go(step)
        if self.visit:
            self.visit.close()


_NOT_NOW = "That cannot be done at this step."
_NO_PAIRS = (
    "A range needs each joint’s two movements, and this exercise’s labels do not tell which go together. "
    "Name them as opposites, such as flexion and extension."
)
_FAILED = "This calibration is not good enough to move the robot."
_FLICKER_UNCONFIRMED = (
    "This exercise uses flickering lights, which can set off a seizure in people with photosensitive "
    "epilepsy. Confirm first that they are safe for this patient."
)


def _refusal(offer: Offer) -> str:
    cure = "Refresh it, or record a full calibration." if offer.may_refresh else "Record a full calibration."
    return f"{offer.why or ''} {cure}".strip()


def _at_hand(thing: T | None) -> T:
    if thing is None:
        raise UserError(_NOT_NOW)
    return thing
