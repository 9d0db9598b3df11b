"""The wizard's steps, and the only ways from one to another."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeVar

from rtbci.common.errors import UserError
from rtbci.control.limits import GENTLE, GENTLEST
from rtbci.control.therapy import Dose
from rtbci.decoding.model import Model
from rtbci.session.remote import Remote
from rtbci.session.status import Status
from rtbci.stream.clock import now
from rtbci.stream.signals import Marker
from rtbci_calibration.patients import Choices, Patient
from rtbci_calibration.protocol import Protocol, load_protocol
from rtbci_calibration.wizard import rules
from rtbci_calibration.wizard.background import Job, WarmUp
from rtbci_calibration.wizard.equipment import Daemon, Equipment, Presence
from rtbci_calibration.wizard.journal import Calibration, fit, on_offer, warm_up_refresh
from rtbci_calibration.wizard.listener import Listener
from rtbci_calibration.wizard.live_session import LiveSession
from rtbci_calibration.wizard.passive import PassiveRecording

Step = Literal["setup", "check", "record", "fit", "verdict", "tryout", "session", "done"]
T = TypeVar("T")


class Wizard:
    """Every rule is enforced here, whatever the screen offers. A refusal raises UserError.

    Actions may be slow, and take turns. `stop` and reading the attributes never wait for them.
    `on_change` is called, from any thread, when a screen should be redrawn at once.
    """

    def __init__(self, equipment: Equipment | None) -> None:
        self.equipment = equipment
        self.presence = Presence()
        self.on_change: Callable[[], None] = lambda: None
        self.step: Step = "setup"
        self.stops = 0
        self.choices = Choices()
        self.new_patient = False
        self.limits_lost: str | None = None  # why the patient's own are not known
        self.protocol: Protocol | None = None
        self.flicker_confirmed = False
        self.day_confirmed_on: date | None = None
        self.frames = (0, 0)  # of flicker: shown, dropped
        self.listener: Listener | None = None
        self.offered: list[Calibration] = []
        self.calibration: Calibration | None = None
        self.passive: PassiveRecording | None = None
        self.job: Job | None = None
        self.fit_failure: str | None = None
        self.model: Model | None = None
        self.live: LiveSession | None = None
        self.session_path: Path | None = None
        self.last_status: Status | None = None  # of the session that has ended
        self._daemon: Daemon | None = None
        self._standby: Job | None = None
        self._turn = threading.RLock()

    @classmethod
    def watching(cls, remote: Remote, model: Model, protocol: Protocol) -> "Wizard":
        """The session's step alone, for a daemon that another program runs."""
        wizard = cls(None)
        wizard.choices, wizard.model, wizard.protocol = Choices(patient=model.patient or ""), model, protocol
        wizard._watch(remote)
        wizard.step = "session"
        return wizard

    @property
    def patient(self) -> Patient:
        return Patient.coded(self.choices.patient)

    def begin(self, choices: Choices, flicker_confirmed: bool = False) -> None:
        """Connect to the devices for the signal check."""
        with self._acting("setup"):
            patient, protocol = Patient.coded(choices.patient), load_protocol(choices.exercise)
            if protocol.lights_hz and not flicker_confirmed:
                raise UserError(rules.FLICKER_UNCONFIRMED)
            if not (choices.eeg or choices.emg):
                raise UserError("Choose a device for EEG, for sEMG or for both.")
            self.choices = choices.model_copy(update={"patient": patient.code, **self._recall(patient)})
            self.protocol, self.flicker_confirmed = protocol, flicker_confirmed
            self._connect()
            self._remember()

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

    def record(self, name: str | None = None) -> None:
        """Get ready to record a new calibration, or the unfinished one of this `name`. `resume` starts it."""
        with self._acting("check"):
            _at_hand(self.listener).require_signal()
            if name:
                self._prepare(self._offered(name, fitted=False))
            else:
                self._begin_recording()

    def refresh(self, name: str) -> None:
        """Get ready for the short recording that fits the calibration of this `name` to today."""
        with self._acting("check"):
            listener, earlier = _at_hand(self.listener), self._offered(name, fitted=True)
            listener.require_signal()
            rules.require_own(earlier.model(), self.patient.code)
            if earlier.why_no_refresh:
                raise UserError(f"{earlier.why_no_refresh} Record a full calibration.")
            self._begin_recording(name)
            self._standby = self._fitting(partial(warm_up_refresh, earlier.model_path, listener.streams))

    def move_passively(self, stops: int, confirmed: bool = False) -> None:
        """Have the robot move the relaxed limb, and record that as rest. `stops` is as for `arm`."""
        with self._acting("record"):
            listener, protocol = _at_hand(self.listener), _at_hand(self.protocol)
            if not confirmed:
                raise UserError(rules.PASSIVE_UNCONFIRMED)
            if _at_hand(listener.recording).cue or not _at_hand(self.calibration).upcoming:
                raise UserError("Pause the cues first.")
            self._end_passive()
            labels = [movement.label for movement in protocol.movements]
            robot = _at_hand(self.equipment).start_passive(self.choices, labels, listener.sources)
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
            recording.redo(now())

    def reuse(self, name: str) -> None:
        """Skip the recording, and take the finished calibration of this `name`."""
        with self._acting("check"):
            calibration = self._offered(name, fitted=True)
            model = calibration.model()
            rules.require_own(model, self.patient.code)
            if calibration.why_not_as_it_is:
                raise UserError(f"{calibration.why_not_as_it_is} Refresh it, or record a full calibration.")
            self._let_go("check")
            self.calibration, self.model, self.frames = calibration, model, calibration.journal.frames
            self.step = "verdict"

    def confirm_day(self) -> None:
        """Accept, for today, a calibration from an earlier day."""
        with self._acting("verdict", "tryout", "session"):
            self.day_confirmed_on = date.today()

    def try_out(self) -> None:
        """Hand the devices to a daemon, which stays disarmed."""
        with self._acting("verdict"):
            stops, calibration = self.stops, _at_hand(self.calibration)
            self.model = calibration.model()  # from the very file that the daemon will read
            self._require_usable()
            record = self.patient.subfolder("sessions")
            self._daemon = _at_hand(self.equipment).start_daemon(self.choices, calibration.model_path, record)
            try:
                live = self._watch(self._daemon.remote)
            except UserError:
                self._daemon.stop()
                raise
            live.wanted, live.trying, self.step = True, stops == self.stops, "tryout"

    def start_session(self) -> None:
        with self._acting("tryout"):
            _at_hand(self.live).trying, self.step = False, "session"

    def skip_try_out(self) -> None:
        with self._acting("verdict"):
            self.try_out()
            self.start_session()

    def arm(self, stops: int) -> None:
        """`stops` is the count of Stops when Arm was pressed: a Stop cancels an Arm that it overtook."""
        with self._acting("session"):
            self._require_usable()
            if stops == self.stops:
                _at_hand(self.live).arm()
            if stops != self.stops:
                _at_hand(self.live).stop()
                raise UserError("Stop was pressed, so the robot was not armed.")

    def disarm(self) -> None:
        _at_hand(self.live).disarm()

    def stop(self) -> None:
        """Stop the robot, the cues and the lights."""
        self.stops += 1
        if live := self.live:
            live.stop()
        if passive := self.passive:
            passive.stop()
        if listener := self.listener:
            listener.pause("Stop was pressed. Every finished trial is kept.")

    def adjust(
        self, limits: dict[str, Any] | None = None, sensitivity: float | None = None, cues: bool | None = None
    ) -> None:
        """Change some of the session's settings. Limits are remembered for the patient."""
        with self._acting("tryout", "session"):
            live = _at_hand(self.live)
            limits = live.set(limits or {}, sensitivity)
            live.wanted = live.wanted if cues is None else cues
            if limits:
                self.choices = self.choices.model_copy(update={"limits": self.choices.limits | limits})
                self.limits_lost = None
                self._remember()

    def set_dose(self, dose: Dose | None) -> None:
        """Start counting towards this dose, or with None go on freely. It is remembered for the patient."""
        with self._acting("session"):
            _at_hand(self.live).set_dose(dose)
            self.choices = self.choices.model_copy(update={"dose": dose})
            self._remember()

    def undo_adaptation(self) -> None:
        with self._acting("tryout", "session"):
            _at_hand(self.live).undo_adaptation()

    def finish(self) -> None:
        """End the daemon, and with it the session's recording."""
        with self._acting("tryout", "session"):
            _at_hand(self.equipment)
            self._let_go("done")

    def restart(self) -> None:
        """Go back to the first step. A session must be finished first."""
        with self._acting("check", "record", "fit", "verdict", "done"):
            self._let_go("setup")
            self.protocol, self.flicker_confirmed = None, False

    def count_frames(self, shown: int, dropped: int) -> None:
        self.frames = self.frames[0] + shown, self.frames[1] + dropped

    def close(self) -> None:
        with self._turn:
            self._let_go("done")

    @contextmanager
    def _acting(self, *steps: Step) -> Iterator[None]:
        with self._turn:
            if self.step not in steps:
                raise UserError(_NOT_NOW)
            try:
                yield
            finally:
                self.on_change()

    def _recall(self, patient: Patient) -> dict[str, Any]:
        """The limits and the dose that the patient starts with."""
        equipment, self.new_patient, self.limits_lost = _at_hand(self.equipment), False, None
        try:
            known = patient.recall()
        except UserError as error:
            self.limits_lost = str(error)
            return {"limits": equipment.starting_limits(GENTLEST), "dose": None}
        if known:
            return {"limits": known.limits, "dose": known.dose}
        self.new_patient = True
        return {"limits": equipment.starting_limits(GENTLE), "dose": None}

    def _remember(self) -> None:
        """A file that cannot be read stays as it is, and so does the warning, until limits are set."""
        if self.equipment and not self.limits_lost:
            self.patient.remember(self.choices)

    def _begin_recording(self, refreshes: str | None = None) -> None:
        protocol, streams = _at_hand(self.protocol), _at_hand(self.listener).streams
        self._prepare(Calibration.begin(self.patient, protocol, self.choices.side, streams, refreshes))

    def _prepare(self, calibration: Calibration) -> None:
        self.calibration, self.frames, self.step = calibration, calibration.journal.frames, "record"
        _at_hand(self.listener).prepare(calibration)
        if not calibration.upcoming:
            self._fit()

    def _end_passive(self) -> None:
        if self.passive:
            self.passive.close()
        self.passive = None

    def _connect(self) -> None:
        sources = _at_hand(self.equipment).open_sources(self.choices)
        self.listener = Listener(sources, self.presence.is_seen, self._cue_given)
        self.calibration = self.model = self.day_confirmed_on = self.session_path = self.last_status = None
        self.offered = on_offer(
            self.patient, _at_hand(self.protocol), self.choices.side, self.listener.streams
        )
        self.step = "check"

    def _offered(self, name: str, fitted: bool) -> Calibration:
        found = (c for c in self.offered if c.folder.name == name and c.fitted == fitted)
        if not (calibration := next(found, None)):
            raise UserError("That calibration is not of this patient, side and exercise. Record a new one.")
        return calibration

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
        with suppress(UserError):  # a full disk fails the fitting too, which says so
            calibration.update(frames=self.frames)
        self.job = standby or self._fitting()
        threading.Thread(target=self._await_model, args=(self.job, calibration), daemon=True).start()

    def _fitting(self, warm_up: WarmUp | None = None) -> Job:
        folder, equipment = _at_hand(self.calibration).folder, _at_hand(self.equipment)
        settings = equipment.train.model_copy(update={"false_per_min": self.choices.false_per_min})
        return Job(fit, folder, self.patient.code, settings, equipment.read, warm_up=warm_up)

    def _await_model(self, job: Job, calibration: Calibration) -> None:
        model = failure = None
        try:
            job.result()
            model = calibration.model()
        except UserError as error:
            failure = str(error)
        with self._turn:
            if self.job is job:
                self.model, self.fit_failure, self.job = model, failure, None
                self.step = "verdict" if model else "fit"

    def _watch(self, remote: Remote) -> LiveSession:
        cues_only = _at_hand(self.model).summary.verdict == "cues-only"
        self.live = LiveSession(
            remote, _at_hand(self.protocol), cues_only, self.presence.is_attended, lambda: self.on_change()
        )
        return self.live

    def _require_usable(self) -> None:
        rules.require_usable(_at_hand(self.model), self.choices.patient or None, self.day_confirmed_on)

    def _let_go(self, step: Step) -> None:
        """End everything that is running, the robot first."""
        self._end_passive()
        if self.live:
            self.last_status = self.live.newest
        if self._daemon:
            self._daemon.stop()
        if self.live:
            self.live.close()
            self.session_path = self.live.recording
        if self.listener:
            self.listener.close()
        for job in filter(None, (self.job, self._standby)):
            job.cancel()
        self._daemon = self.live = self.listener = self.job = self._standby = self.fit_failure = None
        self.step = step


_NOT_NOW = "That cannot be done at this step."


def _at_hand(thing: T | None) -> T:
    if thing is None:
        raise UserError(_NOT_NOW)
    return thing
