"""A course while it is open in this console."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from rtbci.common.errors import UserError
from rtbci.common.storage import private_folder
from rtbci.control.assist import Assist
from rtbci.control.limits import GENTLE, GENTLEST
from rtbci.session.room import lack_of_room
from rtbci.stream.signals import StreamInfo
from rtbci_calibration.patients.choices import Choices, Prescription, keep_as_last
from rtbci_calibration.patients.course import Course
from rtbci_calibration.patients.enrolment import enrolment_for
from rtbci_calibration.patients.offer import Devices
from rtbci_calibration.patients.screen import Screen, keep_screen, screen_of, shown
from rtbci_calibration.patients.waiting_range import WaitingRange, drop_waiting, keep_waiting, waiting_range
from rtbci_calibration.protocols.protocol import Protocol
from rtbci_calibration.wizard.equipment import Equipment
from rtbci_calibration.wizard.offering import Offering


class Visit:
    """Holds the course against other consoles until `close`, and keeps what is true in all of its steps.

    `is_first` says that the course is new, and starts gently. `limits_lost` says why its own limits are
    not known, and the gentlest apply. `screen` is all that the patient's screen needs to speak to them.

    The `protocol` is the one that the course keeps, and `protocol_changed` says that its file now differs.
    `trigger` has the settings of training that the protocol or the set-up prescribes.
    """

    def __init__(
        self,
        choices: Choices,
        protocol: Protocol,
        equipment: Equipment,
        screen: Screen | None = None,
        flicker_confirmed: bool = False,
    ) -> None:
        self.course = Course.of(choices, protocol)
        self.equipment, self.flicker_confirmed = equipment, flicker_confirmed
        self.choices = choices.model_copy(update={"patient": self.course.patient.code})
        self._own_screen = screen or screen_of(self.course.patient)
        self.lack_of_room: str | None = None
        self.limits_lost: str | None = None
        self._range_waits = False
        with ExitStack() as claim:
            claim.enter_context(self.course.claimed())  # first, so that what is recalled stays true
            self.enrolment = enrolment_for(self.course, protocol)
            self.protocol, self.protocol_changed = (
                self.enrolment.protocol,
                self.enrolment.differs_from(protocol),
            )
            if not choices.eeg:  # muscles do not answer the mere sight of a cue
                self.protocol = self.protocol.model_copy(update={"catch_trials": 0})
            self.screen = shown(self._own_screen, self.protocol.cues)
            self.offering = Offering(self.course, self.protocol, Devices((), ()), self.trigger)
            try:
                remembered = self.course.recall()
            except UserError as error:
                remembered, self.limits_lost = None, str(error)
            self.is_first = not (remembered or self.limits_lost)
            self.prescription = (
                remembered.prescription
                if remembered
                else equipment.first_prescription(GENTLE if self.is_first else GENTLEST)
            )
            self._claim = claim.pop_all()

    @property
    def assist(self) -> Assist | None:
        """The patient's range, or else the set-up's, in the protocol's mode if it has one."""
        assist, terms = self.prescription.assist or self.equipment.assist, self.protocol.assist
        return assist.model_copy(update={"mode": terms.mode}) if assist and terms else assist

    @property
    def trigger(self) -> dict[str, Any]:
        of_the_setup = self.equipment.train.model_dump(include={"lead", "eeg_channels"}, exclude_none=True)
        return of_the_setup | (self.protocol.train.for_side(self.course.side) if self.protocol.train else {})

    @property
    def cue_source(self) -> str | None:
        """The marker stream that gives a session's cues, or None if the console does."""
        return self.equipment.cues or self.protocol.cue_terms.cues

    @property
    def has_range(self) -> bool:
        """Whether the patient has one of their own, or one waits that cannot be read."""
        return self.prescription.assist is not None or self._range_waits

    @property
    def range_is_foreign(self) -> bool:
        return self.prescription.is_foreign_to(self.choices.robot)

    def prescription_for_robot(self) -> Prescription:
        if self.range_is_foreign:
            raise UserError(
                "This course’s range was marked on another robot. Check it under Set the range first."
            )
        return self.prescription

    def prescription_for_session(self) -> Prescription:
        """With all that the protocol prescribes."""
        own = self.prescription_for_robot()
        if self.protocol.assist and self.protocol.assist.mode == "complete" and not self.assist:
            raise UserError("This protocol has the robot complete each movement. Set the range first.")
        return own.model_copy(update={"assist": self.assist, "dose": self.protocol.dose or own.dose})

    def require_devices(self) -> None:
        """Before the electrodes go on, and not only at the fit."""
        lead, choices = self.trigger.get("lead"), self.choices
        if (lead in ("brain", "both") or "eeg_channels" in self.trigger) and not choices.eeg:
            raise UserError("The prescribed trigger needs the brain. Choose a device for EEG.")
        if lead in ("muscle", "both") and not choices.emg:
            raise UserError("The prescribed trigger needs the muscles. Choose a device for sEMG.")
        if self.equipment.cues and self.protocol.cue_terms.needs_own_cues:
            raise UserError(
                f"This protocol has the console repeat cues or give catch cues, so they cannot come from "
                f"{self.equipment.cues}. Leave out --cues."
            )

    def note_connected(self, streams: Sequence[StreamInfo]) -> None:
        devices = Devices(tuple(streams), self.choices.simulated, self.equipment.wiring(self.choices))
        offering = Offering(self.course, self.protocol, devices, self.trigger)
        offering.renew()
        self.offering, self.lack_of_room = offering, lack_of_room(private_folder(), devices.streams)

    def take_waiting_range(self) -> None:
        """One that was set at the first step holds from now on. It still waits, until `settle_range`."""
        self._range_waits = True  # one that cannot be read is replaced or removed like any other
        waiting = waiting_range(self.course, self.prescription, self.choices.robot)
        self._range_waits = waiting is not None
        if waiting:
            self.prescription = waiting.within(self.prescription)

    def settle_range(self) -> None:
        """The visit goes ahead with these devices, so a range that waited is now this course's alone."""
        if self._range_waits and not self.limits_lost:  # or the course could not keep it
            drop_waiting(self.course)
            self._range_waits = False

    def keep_range_waiting(self, assist: Assist) -> None:
        """Before the devices are connected, it is not known which course the range is for."""
        keep_waiting(self.course, WaitingRange(assist=assist, marked_on=self.choices.robot))
        self._keep_choices()

    def keep_range(self, assist: Assist | None) -> None:
        """If the course's limits were lost, the gentlest are kept with it."""
        self.remember(self.prescription.limits, assist=assist, marked_on=self.choices.robot)
        self.settle_range()

    def remember(self, limits: dict[str, Any] | None = None, **changes: Any) -> None:
        """Change the prescription, and keep it with the choices.

        A file that cannot be read stays as it is, and so does the warning, until limits are set.
        """
        if limits:
            changes["limits"], self.limits_lost = self.prescription.limits | limits, None
        self.prescription = self.prescription.model_copy(update=changes)
        if not self.limits_lost:
            self.course.remember(self.choices, self.prescription)
        self._keep_choices()

    def close(self) -> None:
        self._claim.close()

    def _keep_choices(self) -> None:
        keep_screen(self.course.patient, self._own_screen)
        keep_as_last(self.choices)
