"""A trial's tables of visits, attempts and notes, and the dictionary of their columns."""

import statistics
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import count
from pathlib import Path

from pydantic import BaseModel, Field

from rtbci.common.errors import UserError
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.course import Course, begun, courses_of, is_session, unplaced
from rtbci_calibration.patients.notes import NOTES_FILE, Note, notes_of
from rtbci_calibration.patients.patient import Patient
from rtbci_calibration.patients.unblinding import UNBLINDINGS_FILE, unblindings_in
from rtbci_calibration.reports.attempts import AttemptRow
from rtbci_calibration.reports.digest import Digest, by_day, digest

Row = list[object]
Unread = dict[Path, str]
"""The sessions' folders and the files that could not be read, each with the reason."""

_UNTOLD = "Empty where the records cannot tell, as without sEMG or from an earlier release."


class _Keys(BaseModel):
    patient: str = Field(description="The patient's code.")
    side: str | None = Field(description="left or right. Empty where an earlier release did not keep it.")
    exercise: str | None = Field(
        description="The exercise's title. Empty where an earlier release did not keep it."
    )
    course: str | None = Field(
        description="The course's folder, which tells two exercises of one title apart."
    )
    visit: int | None = Field(
        description="Counts from 1 the days on which the course had a calibration or a session."
    )
    date: str = Field(description="The day, as YYYY-MM-DD.")
    simulated: bool = Field(description="Whether the patient's signals or the robot were simulated.")


class _VisitRow(BaseModel):
    day: int = Field(description="Days since the course's first visit.")
    calibrations: int = Field(description="Calibrations and refreshes that were begun.")
    sessions: int = Field(description="Sessions, each with its try-out.")
    armed_s: float = Field(description="Seconds with the robot armed.")
    attempts: int = Field(description="Movement cues and, with no cue, starts of the detector, while armed.")
    repetitions: int = Field(
        description="Attempts in which the robot assisted for half a second, and the joint moved."
    )
    cues: int = Field(description="Movement cues with the robot armed from beginning to end.")
    cues_followed: int = Field(
        description="Those in which the first movement to start was the one asked for."
    )
    delay_s: float | None = Field(description="The median delay from a followed cue to the robot's start.")
    active_s: float = Field(description="Seconds with the robot assisting.")
    spasms: int | None = Field(description=f"Spasms, without clonus. {_UNTOLD}")
    faults: int = Field(description="Faults of a signal, the robot or the computer.")
    adverse_events: int | None = Field(
        description="Those that the clinician noted for this day. Empty if the notes cannot be read."
    )
    verdict: str | None = Field(description="That of the last session's model: ready, cues-only or redo.")
    software: str | None = Field(description="The version of rtbci in the last session, if its record says.")
    clonus: int | None = Field(description=f"Runs of clonus. {_UNTOLD}")
    cocontractions: int | None = Field(description=f"Opposite muscles at once. {_UNTOLD}")
    clenches: int | None = Field(description=f"Fists and other contractions that are no exercise. {_UNTOLD}")
    resistances: int | None = Field(
        description=f"Muscle activity that slowed or stopped the robot while it guided the limb. {_UNTOLD}"
    )
    simulated_robot: int = Field(description="Sessions with the simulated robot, which moves no limb.")
    cut_off: int = Field(
        description="Sessions whose record stops before their end, and may lack repetitions."
    )
    catch_cues: int = Field(description="Cues to stay relaxed, while armed. They are no attempts.")
    catch_starts: int = Field(description="Those in which the robot started all the same.")
    unearned: int = Field(
        description="Movements that the robot made after a missed cue. They are no repetitions."
    )
    amendment: int | None = Field(description="That of the protocol. Empty if it prescribes nothing.")
    departures: str | None = Field(description="Where the visit departed from its protocol.")
    unblinded: str | None = Field(description="When an export first asked for this course's arm, if one has.")


class _ArmRow(BaseModel):
    arm: str | None = Field(
        description="active or sham. Empty without a sham arm, and in a blinded course unless the export was "
        "asked to unblind."
    )


class _AttemptKeys(BaseModel):
    session: str = Field(description="The session's folder.")
    attempt: int = Field(description="Counts from 1 within the visit.")


class _NoteRow(BaseModel):
    kind: str = Field(description="note, adverse event or score.")
    text: str = Field(description="The clinician's words, or the score's name.")
    value: float | None = Field(description="The score.")
    written: str = Field(description="When it was entered.")
    withdrawn: str | None = Field(description="When it was struck out, if it was.")


_TABLES: dict[str, tuple[type[BaseModel], ...]] = {
    "visits.csv": (_Keys, _VisitRow, _ArmRow),
    "attempts.csv": (_Keys, _AttemptKeys, AttemptRow, _ArmRow),
    "notes.csv": (_Keys, _NoteRow),
}


@dataclass
class CourseVisit:
    """One day of a course. With no `course`, its folders are of an earlier release, and belong to none."""

    patient: Patient
    course: Course | None
    number: int
    day: date
    calibrations: list[Path] = field(default_factory=list)
    sessions: dict[Path, Digest] = field(default_factory=dict)


def courses_with_visits(
    patient: Patient, with_simulated: bool, unread: Unread
) -> Iterator[tuple[Course | None, list[CourseVisit]]]:
    """Sessions that cannot be read are added to `unread`."""
    for course in (*courses_of(patient), None):
        if course and course.is_practice and not with_simulated:
            continue
        visits: dict[date, CourseVisit] = {}
        for folder in course.history() if course else unplaced(patient):
            try:
                figures = digest(folder) if is_session(folder) else None
            except (UserError, OSError) as error:
                unread[folder] = str(error)
                continue
            if figures and (with_simulated or not figures.has_simulated_part):
                day = figures.day
                visits.setdefault(day, CourseVisit(patient, course, 0, day)).sessions[folder] = figures
            elif not figures and (when := begun(folder)):
                day = when.date()
                visits.setdefault(day, CourseVisit(patient, course, 0, day)).calibrations.append(folder)
        for number, day in enumerate(sorted(visits), 1):
            visits[day].number = number
        yield course, [visits[day] for day in sorted(visits)]


def trial_tables(
    patients: Sequence[Patient], with_simulated: bool, unread: Unread, unblind: bool = False
) -> dict[str, list[Row]]:
    """Each table by its file's name, with its heading as the first row.

    Whoever asks to `unblind` must have recorded that.
    """
    columns = {
        name: [item for part in parts for item in part.model_fields.items()]
        for name, parts in _TABLES.items()
    }
    tables: dict[str, list[Row]] = {name: [[column for column, _ in own]] for name, own in columns.items()}
    for patient in patients:
        for course, visits in courses_with_visits(patient, with_simulated, unread):
            for name, rows in _rows(
                patient, course, visits, _notes(course, unread), _unblinded(course, unread), unblind
            ):
                tables[name].append([value for row in rows for value in vars(row).values()])
    tables["dictionary.csv"] = [["table", "column", "description"]]
    tables["dictionary.csv"] += [
        [name, column, own.description] for name in columns for column, own in columns[name]
    ]
    return tables


def _notes(course: Course | None, unread: Unread) -> Sequence[Note] | None:
    """None if they cannot be read."""
    if not course:
        return ()
    try:
        return notes_of(course)
    except UserError as error:
        unread[course.folder / NOTES_FILE] = str(error)
        return None


def _unblinded(course: Course | None, unread: Unread) -> str | None:
    if not course:
        return None
    try:
        return next((own.asked.isoformat() for own in unblindings_in(course.folder)), None)
    except UserError as error:
        unread[course.folder / UNBLINDINGS_FILE] = str(error)
        return None


def _rows(
    patient: Patient,
    course: Course | None,
    visits: list[CourseVisit],
    notes: Sequence[Note] | None,
    unblinded: str | None,
    unblind: bool,
) -> Iterator[tuple[str, tuple[BaseModel, ...]]]:
    exercise, is_practice = _exercise(course) if course else None, bool(course and course.is_practice)
    by_date = {visit.day: visit for visit in visits}

    def keys(day: date, session: Digest | None = None) -> _Keys:
        visit = by_date.get(day)
        sessions = [session] if session else list(visit.sessions.values()) if visit else []
        return _Keys(
            patient=patient.code,
            side=course.side if course else None,
            exercise=exercise,
            course=course.name if course else None,
            visit=visit.number if visit else None,
            date=day.isoformat(),
            simulated=is_practice or any(own.has_simulated_part for own in sessions),
        )

    def is_hidden(session: Digest) -> bool:
        return session.blinded and not unblind

    def arm(*sessions: Digest) -> _ArmRow:
        return _ArmRow(
            arm=next((s.allocation.arm for s in sessions if s.allocation and not is_hidden(s)), None)
        )

    for visit in visits:
        summed = _visit_row(visit, visits[0].day, notes, unblinded)
        yield "visits.csv", (keys(visit.day), summed, arm(*visit.sessions.values()))
        numbers = count(1)
        for folder, figures in visit.sessions.items():
            own = keys(visit.day, figures)
            for row in figures.attempts:
                place = _AttemptKeys(session=folder.name, attempt=next(numbers))
                yield "attempts.csv", (own, place, row.blinded() if is_hidden(figures) else row, arm(figures))
    for note in notes or ():
        yield "notes.csv", (keys(note.day), _NoteRow(**note.model_dump(mode="json", exclude={"day"})))


def _visit_row(
    visit: CourseVisit, first_day: date, notes: Sequence[Note] | None, unblinded: str | None
) -> _VisitRow:
    (day,) = by_day(list(visit.sessions.values())) or [Digest(day=visit.day)]
    adverse = [n for n in notes or () if n.kind == "adverse event" and n.day == visit.day and not n.withdrawn]
    return _VisitRow(
        day=(visit.day - first_day).days,
        calibrations=len(visit.calibrations),
        sessions=len(visit.sessions),
        attempts=len(day.attempts),
        cues_followed=day.followed,
        delay_s=statistics.median(day.starts_s) if day.starts_s else None,
        adverse_events=None if notes is None else len(adverse),
        departures=" ".join(day.departures) or None,
        unblinded=unblinded,
        **day.alarms,
        **day.model_dump(include={"catch_cues", "catch_starts", "unearned", "amendment"}),
        **day.model_dump(include={"armed_s", "repetitions", "cues", "active_s", "faults"}),
        **day.model_dump(include={"verdict", "software", "simulated_robot", "cut_off"}),
    )


def _exercise(course: Course) -> str:
    for folder in course.calibrations():
        with suppress(UserError):
            return Calibration.open(folder).journal.protocol.title
    return course.exercise_id
