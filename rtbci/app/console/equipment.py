"""The devices, the robot and the daemon that a set-up gives the wizard."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rtbci.app.console import saved_devices
from rtbci.app.console.device_list import device_choices, open_chosen
from rtbci.app.console.wiring import wiring_of
from rtbci.app.daemon.cues import cue_stream_of
from rtbci.app.daemon.process import DaemonProcess
from rtbci.app.direct import DirectControl, open_jog, open_passive_step
from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.common.toml_file import checked
from rtbci.control.limits import Limits
from rtbci.session.remote import RUNNING_ALREADY
from rtbci.stream.recording import Recording
from rtbci.stream.signals import Kind, Marker
from rtbci.stream.source import Source
from rtbci_calibration.patients.choices import Choices, Prescription, Trouble, last_choices
from rtbci_calibration.patients.conditions import Wiring
from rtbci_calibration.patients.course import Course, begun, last_remembered
from rtbci_calibration.patients.patient import Patient
from rtbci_calibration.protocols.protocol import load_protocol
from rtbci_calibration.reports.digest import readable_by_day
from rtbci_calibration.wizard.comparison import DayCounts
from rtbci_calibration.wizard.equipment import SessionPlan
from rtbci_drivers.files.read import read_recording
from rtbci_drivers.lsl.markers import MarkerOutlet

_log = logging.getLogger(__name__)
_CAUTIOUS_PER_MIN = 0.2
_OF_THE_ROOM = {"side", "exercise", "eeg", "emg", "robot", "troubles"}
# The size of each trouble in practice, unless the set-up's [sim] gives one above 0.
_TROUBLES: dict[Trouble, dict[str, Any]] = {
    "tone": {"tone": 0.5},
    "reflex": {"reflex": 0.5},
    "spasms": {"spasms_per_min": 2.0},
    "clenches": {"clenches_per_min": 2.0},
    "clonus": {"clonus_per_min": 1.0},
    "drive_noise": {"drive_noise": 0.5},
    "no_extension": {"extensor_weakness": 1.0},
    "poor_sensor": {"sensor_noise": 0.02, "sensor_delay_s": 0.2},
    "robot_faults": {"robot_troubles": ("leap", "freeze", "block", "restart")},
}
_SESSION_ONLY: set[Trouble] = {"spasms", "clenches", "clonus", "robot_faults"}


class Clinic:
    """`given` holds the choices made by flags. They win over the set-up, and that over those remembered.

    `cues` is the marker stream that gives the sessions' cues. That of the set-up is for `rtbci run` alone.
    """

    def __init__(self, setup: Setup, cues: str | None = None, **given: Any) -> None:
        self.setup, self.train = setup, setup.train
        self.assist, self.travel_deg, self.cues = setup.assist, setup.robot.travel_deg, cues
        cue_stream_of(setup.model_copy(update={"cues": cues}))  # refuses a bad one now, not at a session
        if setup.cues and not cues:
            _log.info("The set-up's cues are for rtbci run. For the console too, add --cues %s.", setup.cues)
        self.free_devices: Callable[[], None] = lambda: None  # of whoever is setting one up
        self.read: Callable[[Path], Recording] = read_recording
        self._given = {name: value for name, value in given.items() if value is not None}
        self._markers: MarkerOutlet | None = None

    def suggested(self, remembered: Choices | None = None) -> Choices:
        """With nothing `remembered`, the side, exercise and devices that this computer had last."""
        last = (last_choices() or Choices()).model_dump(include=_OF_THE_ROOM)
        setup, values = self.setup, remembered.model_dump() if remembered else last
        if setup.eeg or setup.emg:
            values |= {"eeg": setup.eeg, "emg": setup.emg}
        if setup.serial:
            values["robot"] = setup.serial
        if "false_per_min" in setup.train.model_fields_set:
            values["false_per_min"] = setup.train.false_per_min
        return checked(values | self._given, Choices)

    def suggested_for(self, patient: Patient) -> Choices:
        """The choices of the patient's last course, or if flags name another, those of that one."""
        last = last_remembered(patient)
        choices = self.suggested(last.choices if last else Choices())
        return self.as_remembered(choices.model_copy(update={"patient": patient.code}))

    def as_remembered(self, choices: Choices) -> Choices:
        """These choices, with the false starts and the tone of the course that they name."""
        own = self.remembered_for(Course.of(choices, load_protocol(choices.exercise)))
        return choices.model_copy(update={"false_per_min": own.false_per_min, "tone": own.tone})

    def remembered_for(self, course: Course) -> Choices:
        """Where a course's own choices cannot be read, it starts from the fewest false starts."""
        try:
            remembered = course.recall()
        except UserError:
            return self.suggested(self.suggested().model_copy(update={"false_per_min": _CAUTIOUS_PER_MIN}))
        return self.suggested(remembered.choices if remembered else None)

    def devices(self) -> dict[str, list[tuple[str, str]]]:
        return device_choices(self.setup)

    def open_sources(self, choices: Choices) -> list[Source]:
        self.free_devices()
        setup = self.chosen(_calm(choices))
        sources = open_chosen(setup, choices.eeg, choices.emg)
        if self.setup.lsl.markers and not self._markers:
            self._markers = MarkerOutlet(self.setup.lsl)
        return sources

    def wiring(self, choices: Choices) -> dict[Kind, Wiring]:
        return wiring_of(self.chosen(choices))

    def first_prescription(self, limits: Limits) -> Prescription:
        own = limits.within(self.setup.limits).model_dump(exclude=None if limits.cue_gated else {"cue_gated"})
        return Prescription(limits=own, dose=self.setup.dose)

    def mark(self, cue: Marker) -> None:
        if self._markers:
            self._markers.cue(cue)

    def last_days(self, course: Course, n_days: int) -> list[DayCounts]:
        dated = {path: when.date() for path in course.sessions() if (when := begun(path.parent))}
        last = sorted(set(dated.values()))[-n_days:]
        days = readable_by_day(path for path, day in dated.items() if day in last)
        return [DayCounts(own.day, len(own.attempts), own.cued, own.repetitions) for own in days]

    def start_daemon(
        self, choices: Choices, prescription: Prescription, plan: SessionPlan, model_path: Path, record: Path
    ) -> DaemonProcess:
        if self._markers:  # the daemon has an outlet of the same name
            self._markers.close()
            self._markers = None
        safety = self.setup.safety.model_copy(update={"enforce_verdict": True})
        of_the_course = {
            "protocol": plan.protocol,
            "allocation": plan.allocation,
            "cues": plan.cue_source,
            "dose_given": plan.dose_given,
            "moves_after_miss": plan.protocol.cue_terms.after_miss == "move",
        }
        setup = self.prescribed(choices, prescription).model_copy(
            update={"record": record, "safety": safety} | of_the_course
        )
        daemon = DaemonProcess(setup, model_path)
        try:
            daemon.start()
        except UserError as error:
            if RUNNING_ALREADY in str(error):
                raise UserError("Another session is running on this computer. End it first.") from error
            raise
        return daemon

    def start_passive(
        self, choices: Choices, prescription: Prescription, labels: Sequence[str], sources: Sequence[Source]
    ) -> DirectControl:
        return open_passive_step(self.prescribed(_calm(choices), prescription), labels, sources)

    def start_jog(self, choices: Choices, prescription: Prescription, labels: Sequence[str]) -> DirectControl:
        no_devices = _calm(choices).model_copy(update={"eeg": None, "emg": None})
        return open_jog(self.prescribed(no_devices, prescription), labels)

    def prescribed(self, choices: Choices, prescription: Prescription) -> Setup:
        """The set-up with a course's devices, limits, dose and range."""
        limits = checked(self.setup.limits.model_dump() | prescription.limits, Limits)
        own = {"limits": limits, "dose": prescription.dose, "assist": prescription.assist or self.assist}
        return self.chosen(choices).model_copy(
            update=own | {"cues": None, "allocation": None, "moves_after_miss": False}
        )

    def chosen(self, choices: Choices) -> Setup:
        """The set-up with the chosen devices."""
        setup = saved_devices.with_devices(self.setup, choices.eeg, choices.emg)
        patient = {
            name: getattr(setup.sim, name) or size
            for trouble in choices.troubles
            for name, size in _TROUBLES[trouble].items()
        }
        if "emg_channels" not in setup.sim.model_fields_set:
            patient["emg_channels"] = 2 * len(load_protocol(choices.exercise).limbs)
        sim = setup.sim.model_copy(update=patient)
        return setup.model_copy(update={"serial": choices.robot, "sim": sim})


def _calm(choices: Choices) -> Choices:
    """What comes unasked over the simulated patient or robot would spoil a trial, and so waits."""
    troubles = tuple(trouble for trouble in choices.troubles if trouble not in _SESSION_ONLY)
    return choices.model_copy(update={"troubles": troubles})
