"""The reports: HTML that needs no other file, no network and no script."""

import contextlib
import statistics
import tomllib
from collections.abc import Callable, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from rtbci import __version__
from rtbci.common.errors import UserError
from rtbci.decoding.model import Model, load_model
from rtbci.decoding.quality import ADVICE
from rtbci.session.log import MODEL_FILE, SETUP_FILE, read_session
from rtbci.stream.recording import Recording
from rtbci.stream.signals import KIND_NAMES, REST
from rtbci_calibration.reports import charts, history, performance, physiology
from rtbci_calibration.wizard.verdict import HEADLINES, explain

_ABSENT = "–"


def calibration_report(model: Model, recordings: Sequence[Recording]) -> str:
    """The model's verdict and held-out figures, and what brain and muscle did in each recording."""
    return _page(
        "calibration",
        patient=model.patient,
        when=model.created,
        model=model,
        verdict=explain(model.summary, model.classes),
        bodies=[
            (r.name, physiology.measure(r, [m for m in r.markers if m.label in model.classes]))
            for r in recordings
        ],
    )


def session_report(recording: Recording, session_path: Path) -> str:
    """`recording` holds the signals of the session whose .xdf file is `session_path`."""
    session = read_session(session_path)
    found = performance.assess(session)
    movements = [name for name in session.classes if name != REST]
    patient = None
    with contextlib.suppress(UserError):  # the .xdf file may have been copied without its folder
        patient = load_model(session_path.with_name(MODEL_FILE)).patient
    return _page(
        "session",
        patient=patient,
        when=session.started,
        sources=_sources(session_path),
        session=session,
        found=found,
        movements=movements,
        total=performance.tally(found),
        tallies={name: performance.tally(found, name) for name in movements},
        body=physiology.measure(recording, performance.attempts(session, found)),
    )


def progress_report(patient_code: str, models: Sequence[Path], sessions: Sequence[Path]) -> str:
    """Day by day. A file that cannot be read is named on the page, and the others still count."""
    unread: list[str] = []
    fitted = sorted(_each(load_model, models, unread), key=lambda model: model.created)
    days = history.by_day(_each(history.digest, sessions, unread))
    return _page(
        "progress",
        patient=patient_code,
        when=datetime.now().isoformat(),
        days=days,
        models=fitted,
        headlines=HEADLINES,
        panels=_progress_panels(days, fitted),
        unread=unread,
        simulated=sum("sim" in _sources(path) for path in sessions),
    )


def _sources(session_path: Path) -> list[str]:
    """The devices of a session, if its set-up lies beside it."""
    try:
        setup = tomllib.loads(session_path.with_name(SETUP_FILE).read_text("utf-8"))
    except (OSError, ValueError):
        return []
    return list(dict.fromkeys(str(setup[kind]) for kind in ("eeg", "emg") if kind in setup))


def _each(read: Callable[[Path], Any], paths: Sequence[Path], unread: list[str]) -> list[Any]:
    found = []
    for path in paths:
        try:
            found.append(read(path))
        except (UserError, OSError):
            unread.append(f"{path.parent.name}/{path.name}")
    return found


def _progress_panels(
    days: list[history.Digest], models: list[Model]
) -> dict[str, dict[str, dict[date, float]]]:
    """Where a day has several calibrations, its last counts."""
    accuracy: dict[str, dict[date, float]] = {}
    strength: dict[str, dict[date, float]] = {}
    for day, model in {datetime.fromisoformat(model.created).date(): model for model in models}.items():
        for kind in model.montages:
            figures = model.summary.alone.get(kind, model.summary.figures)
            accuracy.setdefault(f"{KIND_NAMES[kind]} alone", {})[day] = figures.accuracy
        accuracy.setdefault("guessing", {})[day] = model.summary.figures.chance
        for name, pattern in zip(model.classes, model.effort.patterns if model.effort else (), strict=False):
            if pattern.any():
                strength.setdefault(name, {})[day] = float(np.max(pattern))
    panels = {
        "Repetitions": {"": {d.day: float(d.repetitions) for d in days}},
        "Cues followed (%)": {"": {d.day: d.followed / d.cues for d in days if d.cues}},
        "Delay from cue to start (s)": {
            "": {d.day: statistics.median(d.starts_s) for d in days if d.starts_s}
        },
        "Minutes armed": {"": {d.day: d.armed_s / 60 for d in days}},
        "Calibration accuracy (%)": accuracy,
        "Muscle activity at full effort (µV)": strength,
    }
    return {title: series for title, series in panels.items() if any(series.values())}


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
        "charts": charts,
        "physiology": physiology,
        "advice": ADVICE,
        "kind_names": KIND_NAMES,
        "version": __version__,
    }
    return environment.get_template(f"{name}.html").render(values)
