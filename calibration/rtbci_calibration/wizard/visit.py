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
        self.protocol, self.equipment, self.flicker_confirmed = protocol, equipment, flicker_confirmed
        self.choices = choices.model_copy(update={"patient": self.course.patient.code})
        self._own_screen = screen or screen_of(self.course.patient)
        self.screen = shown(self._own_screen, protocol.cues)
        self.offering = Offering(self.course, protocol, Devices((), ()))
        self.lack_of_room: str | None = None
        self.limits_lost: str | None = None
        self._range_waits = False
        with ExitStack() as claim:
            claim.enter_context(self.course.claimed())  # first, so that what is recalled stays true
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
        """The patient's range, or else the set-up's."""
        return self.prescription.assist or self.equipment.assist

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

    def note_connected(self, streams: Sequence[StreamInfo]) -> None:
        devices = Devices(tuple(streams), self.choices.simulated, self.equipment.wiring(self.choices))
        offering = Offering(self.course, self.protocol, devices)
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
