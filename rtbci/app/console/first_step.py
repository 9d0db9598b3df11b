"""What the console's first step offers: the exercises, and the returning patients with their courses."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from rtbci.app.console.equipment import Clinic
from rtbci.common.errors import UserError
from rtbci_calibration.languages.language import language_files
from rtbci_calibration.patients.choices import Choices, Prescription
from rtbci_calibration.patients.course import Course, Remembered, courses_of
from rtbci_calibration.patients.patient import Patient, known_patients
from rtbci_calibration.patients.screen import Screen, screen_of
from rtbci_calibration.patients.waiting_range import waiting_range
from rtbci_calibration.protocols.protocol import Protocol, load_protocol, protocol_files
from rtbci_calibration.wizard.exercise import exercise
from rtbci_calibration.wizard.view import travel_for


def options(clinic: Clinic) -> dict[str, Any]:
    """The form's first values, and the exercises. A protocol with a mistake is listed with the mistake."""
    choices, exercises = clinic.suggested(), {}
    named = [choices.exercise] if Path(choices.exercise).is_file() else []
    for name in [*protocol_files(), *named]:
        try:
            exercises[name] = exercise(load_protocol(name))
        except UserError as error:
            exercises[name] = {"title": Path(name).stem, "mistake": str(error)}
    return {"choices": choices, "exercises": exercises, "languages": list(language_files())}


def returning_patients(clinic: Clinic) -> list[dict[str, Any]]:
    """Each patient's courses that have had a visit. Those seen last come first."""
    protocols, found = _readable(*protocol_files()), []
    for patient in known_patients():
        courses = [entry for course in courses_of(patient) if (entry := _entry(course, clinic, protocols))]
        courses.sort(key=lambda entry: entry["last_visit"], reverse=True)
        if courses:
            found.append((courses[0]["last_visit"], {"code": patient.code, "courses": courses}))
    return [entry for _, entry in sorted(found, key=lambda pair: pair[0], reverse=True)]


def recalled(clinic: Clinic, choices: Choices) -> dict[str, Any]:
    """What is kept for the patient and the course that the form names, with or without a visit so far.

    A part is None if nothing is kept, or if the code or the exercise is not valid. `range` is the one that a
    visit with these choices would have.
    """
    found: dict[str, Any] = dict.fromkeys(("screen", "course", "range"))
    with suppress(UserError):  # the mistake is named when the visit is begun
        found["screen"] = _screen(Patient.coded(choices.patient))
        course = Course.of(choices, protocol := load_protocol(choices.exercise))
        if course.folder.exists() or course.remembered():
            found["course"] = clinic.remembered_for(course).model_dump(include={"false_per_min", "tone"})
        found["range"] = _range(clinic, course, choices.robot) | {
            "travel_deg": travel_for(protocol, clinic.travel_deg)
        }
    return found


def _range(clinic: Clinic, course: Course, robot: str | None) -> dict[str, Any]:
    own = kept.prescription if (kept := course.remembered()) else Prescription(limits={})
    try:
        waiting = waiting_range(course, own, robot)
    except UserError as error:
        return {"mistake": str(error)}
    own = waiting.within(own) if waiting else own
    return {"assist": own.assist or clinic.assist, "is_foreign": own.is_foreign_to(robot)}


def _entry(course: Course, clinic: Clinic, protocols: dict[str, Protocol]) -> dict[str, Any] | None:
    """`choices` begin the course's next visit. They are None if no protocol gives its exercise any more."""
    if not (last_visit := course.last_visit()):
        return None
    entry: dict[str, Any] = {
        "name": course.name,
        "title": course.title(),
        "practice": course.is_practice,
        "choices": None,
    }
    remembered = course.remembered()
    own = _readable(remembered.choices.exercise) if remembered else {}
    for name, protocol in (own | protocols).items():
        if protocol.exercise_id == course.exercise_id:
            identity = {"patient": course.patient.code, "side": course.side, "exercise": name}
            choices = clinic.remembered_for(course).model_copy(update=identity)
            if bool(choices.simulated) != course.is_practice:  # those devices would begin another course
                choices = choices.model_copy(update=_own_devices(course, remembered))
            entry |= {"choices": choices, "exercise": exercise(protocol)}
            break
    return entry | {"last_visit": last_visit}


def _screen(patient: Patient) -> Screen | None:
    with suppress(UserError):  # the clinician chooses anew
        return screen_of(patient) if patient.folder.exists() else None
    return None


def _own_devices(course: Course, remembered: Remembered | None) -> dict[str, str | None]:
    if remembered:
        return remembered.choices.model_dump(include={"eeg", "emg", "robot"})
    return dict.fromkeys(("eeg", "emg", "robot"), "sim" if course.is_practice else None)


def _readable(*names: str) -> dict[str, Protocol]:
    protocols = {}
    for name in names:
        with suppress(UserError):  # `options` names the mistake
            protocols[name] = load_protocol(name)
    return protocols
