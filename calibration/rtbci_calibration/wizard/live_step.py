"""The try-out and the session, which share one daemon."""

from collections.abc import Callable
from typing import Any

from rtbci.common.errors import UserError
from rtbci.control.dose import Dose
from rtbci.pipeline.model import Model
from rtbci.pipeline.permission import permitted
from rtbci.session.remote import Remote
from rtbci.session.totals import Totals
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.choices import Choices
from rtbci_calibration.patients.enrolment import enrol
from rtbci_calibration.patients.screen import Screen, shown
from rtbci_calibration.protocols.protocol import Protocol
from rtbci_calibration.wizard.comparison import SHOWN_VISITS, comparison, split
from rtbci_calibration.wizard.equipment import SessionPlan
from rtbci_calibration.wizard.exercise import exercise
from rtbci_calibration.wizard.live_session import LiveSession
from rtbci_calibration.wizard.step import View, WizardStep
from rtbci_calibration.wizard.visit import Visit

_HAD_ITS_DOSE = "Today’s dose has been given. A further one departs from the protocol, and is recorded."


class LiveStep(WizardStep):
    """A step that watches over a daemon. What is set in it is remembered for the course, if there is one.

    `about` is the part of the view that says what the session runs on. Once it is closed, `last_status` is
    the daemon's last before it was told to end.
    """

    def __init__(self, live: LiveSession, model: Model, about: View) -> None:
        self.live, self.about, self.last_status = live, about, live.newest
        self._may_arm, self._frames = permitted(model.summary).may_arm, (0, 0)

    def require_usable(self) -> None:
        """Raises UserError unless the model may move the robot now."""
        if not self._may_arm:
            raise UserError("This calibration is not good enough to move the robot.")

    def adjust(self, limits: dict[str, Any], sensitivity: float | None, cues: bool | None) -> None:
        limits = self.live.set(limits, sensitivity)
        self.live.wanted = self.live.wanted if cues is None else cues
        if self.visit:
            changed = {} if sensitivity is None else {"sensitivity": sensitivity}
            self.visit.remember(limits, cues=self.live.wanted, **changed)

    def set_dose(self, dose: Dose | None) -> None:
        self.live.set_dose(dose)
        if self.visit and not self.visit.protocol.dose:
            self.visit.remember(dose=dose)

    def view(self) -> View:
        live = self.live
        flicker = bool(self.visit and self.visit.flicker_confirmed and live.exercising)
        return self.about | live.view(self.name == "tryout") | {"frames": self._frames, "flicker": flicker}

    def comparison(self, totals: Totals) -> View | None:
        """Of a session with these totals and the course's last visits."""
        return None

    def stop(self) -> None:
        self.live.stop()

    def count_frames(self, n_shown: int, n_dropped: int) -> None:
        self._frames = self._frames[0] + n_shown, self._frames[1] + n_dropped


class TherapyStep(LiveStep):
    """Hands a visit's devices to a daemon of its own, which stays disarmed. It begins as the try-out."""

    visit: Visit

    def __init__(
        self,
        visit: Visit,
        calibration: Calibration,
        is_attended: Callable[[], bool],
        on_cue: Callable[[], None],
    ) -> None:
        self.name, self.visit, self.calibration = "tryout", visit, calibration
        self.require_usable()
        model, prescription = calibration.model(), visit.prescription_for_session()
        self._days = visit.equipment.last_days(visit.course, SHOWN_VISITS)
        dose, (_, today) = visit.protocol.dose, split(self._days)
        given = today.under(dose) if dose else 0
        self._had_its_dose = bool(dose and given >= dose.total)
        plan = SessionPlan(visit.protocol, visit.enrolment.allocation, visit.cue_source, given)
        record = visit.course.new_session_folder()
        self.daemon = visit.equipment.start_daemon(
            visit.choices, prescription, plan, calibration.model_path, record
        )
        try:
            enrol(visit.course, visit.enrolment)
            self.daemon.remote.request("set", limits={}, sensitivity=prescription.sensitivity)
            live = LiveSession(
                self.daemon.remote, visit.protocol, model.summary, is_attended, on_cue, visit.cue_source
            )
        except BaseException:
            self.daemon.stop()
            raise
        about = {"calibration": calibration.folder.name, "refreshing": calibration.is_refresh}
        super().__init__(live, model, about)
        live.wanted, live.trying = prescription.cues, True

    def start_session(self) -> None:
        self.live.trying, self.name = False, "session"

    def require_usable(self) -> None:
        self.visit.offering.require_usable(self.calibration)

    def view(self) -> View:
        status = self.live.status
        is_over = status and status["state"] == "disarmed" and status["disarmed_for"] == "dose"
        shown = super().view()
        if self._had_its_dose:
            shown["live"]["remarks"].append(_HAD_ITS_DOSE)
        return shown | {
            "earlier_day": self.visit.offering.unconfirmed_day,
            "comparison": self.comparison(status["totals"]) if status and is_over else None,
        }

    def comparison(self, totals: Totals) -> View | None:
        return comparison(self._days, totals)

    def page_left(self) -> None:
        self.live.disarm(unattended=True)

    def close(self) -> None:
        self.last_status = self.live.newest
        self.daemon.stop()
        self.live.close()


class GuestStep(LiveStep):
    """The session of a daemon that another program runs. It has no course."""

    name = "session"
    visit = None

    def __init__(
        self, remote: Remote, model: Model, protocol: Protocol, is_attended: Callable[[], bool]
    ) -> None:
        about = {
            "choices": Choices(patient=model.patient or "").model_dump(),
            "exercise": exercise(protocol),
            "screen": shown(Screen(), protocol.cues),
            "calibration": None,
            "earlier_day": None,
        }
        super().__init__(
            LiveSession(remote.pinned(), protocol, model.summary, is_attended, None), model, about
        )

    def page_left(self) -> None:
        """If that program armed the robot, it is left to that program."""
        if self.live.armed_here:
            self.live.disarm(unattended=True)

    def close(self) -> None:
        self.last_status = self.live.newest
        self.live.close()
