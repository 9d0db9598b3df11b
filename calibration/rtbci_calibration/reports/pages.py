"""The reports: HTML that needs no other file, no network and no script."""

import contextlib
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from rtbci import __version__
from rtbci.common.errors import UserError
from rtbci.pipeline.model import Model, load_model
from rtbci.pipeline.quality import ADVICE
from rtbci.session.log import MODEL_FILE, read_session
from rtbci.stream.recording import Recording
from rtbci.stream.signals import KIND_NAMES, REST
from rtbci_calibration.patients.notes import Note
from rtbci_calibration.patients.unblinding import Unblinding
from rtbci_calibration.protocols.wording import prescribed
from rtbci_calibration.reports import (
    adherence,
    alarms,
    brain_charts,
    charts,
    evidence,
    performance,
    physiology,
    reach,
    wording,
)
from rtbci_calibration.reports.digest import Digest, by_day, digest
from rtbci_calibration.wizard.verdict import explain, remark_on

_ABSENT = "–"


@dataclass(frozen=True)
class Subject:
    """Whom a report is about. `course` is ready text, such as "Right side · Wrist flexion and extension"."""

    patient: str | None
    course: str | None
    simulated: bool
    simulated_robot: bool = False


@dataclass(frozen=True)
class CourseFiles:
    """The models and the sessions' .xdf files of one course, oldest first. `note` is shown above them, and
    `notes` are the clinician's. `unblindings` are the exports that asked for its arm.
    """

    subject: Subject
    models: Sequence[Path]
    sessions: Sequence[Path]
    note: str | None = None
    notes: Sequence[Note] = ()
    unblindings: Sequence[Unblinding] = ()


@dataclass(frozen=True)
class _Progress:
    """One course's section of the progress report."""

    subject: Subject
    note: str | None
    days: list[Digest]
    models: list[Model]
    unread: list[str]
    simulated_sessions: int
    notes: Sequence[Note]
    unblindings: Sequence[Unblinding]


def calibration_report(
    model: Model,
    recordings: Sequence[Recording],
    subject: Subject | None = None,
    frames: tuple[int, int] = (0, 0),
) -> str:
    """The model's verdict and held-out figures, and what brain and muscle did in each recording.

    `frames` counts the flicker's frames that were shown, and those that were dropped.
    """
    return _page(
        "calibration",
        subject=subject or Subject(model.patient, None, simulated=False),
        when=model.created,
        model=model,
        verdict=explain(model.summary, model.classes, frames),
        remarks=list(map(remark_on, model.summary.components)),
        maps=evidence.maps_of(model, recordings),
        bodies=[
            (r.name, physiology.measure(r, [m for m in r.markers if m.label in model.classes]))
            for r in recordings
        ],
    )


def session_report(recording: Recording, path: Path, subject: Subject | None = None) -> str:
    """`recording` holds the signals of the session whose .xdf file is `path`."""
    session = read_session(path)
    found, protocol = performance.assess(session), adherence.protocol_of(session)
    if session.blinded:  # only the active arm's repetitions begin with an effort
        found = replace(found, repetitions=[replace(run, effort=None) for run in found.repetitions])
    movements = [name for name in session.classes if name != REST]
    subject = subject or Subject(_patient_of(path), None, simulated=False)
    return _page(
        "session",
        subject=replace(
            subject,
            simulated=subject.simulated or session.has_simulated_patient,
            simulated_robot=session.has_simulated_robot,
        ),
        when=session.started,
        session=session,
        found=found,
        movements=movements,
        prescribed=prescribed(protocol) if protocol else {},
        departures=adherence.departures_in(session),
        total=performance.tally(found),
        tallies={name: performance.tally(found, name) for name in movements},
        body=physiology.measure(recording, performance.attempts(session, found)),
    )


def progress_report(patient_code: str, courses: Sequence[CourseFiles]) -> str:
    """Each course by itself, day by day. A file that cannot be read is named, and the others still count."""
    sections = [_progress(course) for course in courses]
    simulated = bool(sections) and all(section.subject.simulated for section in sections)
    return _page(
        "progress",
        subject=Subject(patient_code, None, simulated),
        when=datetime.now().isoformat(),
        courses=sections,
        evidence=evidence,
        progress_panels=_progress_panels,
        score_panels=_score_panels,
    )


def _progress(course: CourseFiles) -> _Progress:
    unread: list[str] = []
    models = _each(partial(load_model, try_members=False, with_memory=False), course.models, unread)
    digests = _each(digest, course.sessions, unread)
    days, simulated_sessions = by_day(digests), sum(own.simulated for own in digests)
    simulated = course.subject.simulated or 0 < simulated_sessions == len(digests)
    subject = replace(course.subject, simulated=simulated)
    return _Progress(
        subject,
        course.note,
        days,
        models,
        unread,
        simulated_sessions,
        sorted(course.notes, key=lambda note: note.day),
        course.unblindings,
    )


def _patient_of(session_path: Path) -> str | None:
    with contextlib.suppress(UserError):  # the .xdf file may have been copied without its folder
        return load_model(session_path.with_name(MODEL_FILE), try_members=False, with_memory=False).patient
    return None


def _each(read: Callable[[Path], Any], paths: Sequence[Path], unread: list[str]) -> list[Any]:
    found = []
    for path in paths:
        try:
            found.append(read(path))
        except (UserError, OSError):
            unread.append(f"{path.parent.name}/{path.name}")
    return found


def _progress_panels(days: list[Digest], models: list[Model]) -> dict[str, dict[str, dict[date, float]]]:
    """Of a day's calibrations, the last that measured a figure gives it."""
    accuracy: dict[str, dict[date, float]] = {}
    strength: dict[str, dict[date, float]] = {}
    for model in models:
        if not (figures := model.summary.measured):
            continue
        day = datetime.fromisoformat(model.created).date()
        for kind in model.montages:
            if alone := model.summary.alone.get(kind, figures.accuracy if len(model.montages) == 1 else None):
                accuracy.setdefault(f"{KIND_NAMES[kind]} alone", {})[day] = alone
        accuracy.setdefault("guessing", {})[day] = figures.chance
        for name, pattern in zip(model.classes, model.effort.patterns if model.effort else (), strict=False):
            if pattern.any():
                strength.setdefault(name, {})[day] = float(np.max(pattern))
    reached: dict[str, dict[date, float]] = {}
    degrees = reach.in_degrees(found for d in days for found in d.reaches)
    for d in days:
        for label, median in reach.typical(d.reaches, degrees).items():
            reached.setdefault(label, {})[d.day] = median
    panels = {
        "Repetitions": {"": {d.day: float(d.repetitions) for d in days}},
        "Range reached (degrees)" if degrees else "Range reached (% of the robot’s travel)": reached,
        "Cues followed (%)": {"": {d.day: d.followed / d.cues for d in days if d.cues}},
        "Delay from cue to start (s)": {
            "": {d.day: statistics.median(d.starts_s) for d in days if d.starts_s}
        },
        "Minutes armed": {"": {d.day: d.armed_s / 60 for d in days}},
        "Calibration accuracy (%)": accuracy,
        "Muscle activity at full effort (µV)": strength,
        "Desynchronisation (% below rest)": evidence.depth_by_day(models),
    }
    return {title: series for title, series in panels.items() if any(series.values())}


def _score_panels(notes: Sequence[Note]) -> dict[str, dict[str, dict[date, float]]]:
    panels: dict[str, dict[str, dict[date, float]]] = {}
    for note in notes:
        if note.value is not None and not note.withdrawn:
            panels.setdefault(note.text, {"": {}})[""][note.day] = note.value
    return panels


def _page(name: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": lambda share: _ABSENT if share is None else f"{round(100 * share)}%".replace("-", "−"),
        "seconds": lambda s: _ABSENT if s is None else f"{s:.2f} s",
        "clock": charts.clock,
        "span": lambda s: f"{round(s) // 60} min {round(s) % 60} s".removeprefix("0 min "),
        "minute": lambda iso: f"{datetime.fromisoformat(iso):%d %b %Y, %H:%M}",
        "css": lambda text: "".join(f"\\{ord(letter):06x}" for letter in text),
        "median": lambda values: statistics.median(values) if values else None,
    }
    environment.globals |= {
        "alarms": alarms,
        "wording": wording,
        "charts": charts,
        "brain_charts": brain_charts,
        "physiology": physiology,
        "reach": reach,
        "advice": ADVICE,
        "kind_names": KIND_NAMES,
        "version": __version__,
    }
    return environment.get_template(f"{name}.html").render(values)
