"""A session's figures, which are worked out once and kept beside its record, and each day's sums of them."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from rtbci.common.errors import UserError
from rtbci.common.storage import write_atomically
from rtbci.control.dose import Dose
from rtbci.control.sham import Allocation
from rtbci.session.log import RECORDING_FILE, read_session
from rtbci.session.reach import Reach
from rtbci_calibration.reports.adherence import departures_in, protocol_of
from rtbci_calibration.reports.alarms import ALARMS, AlarmCounts, count_alarms, summed
from rtbci_calibration.reports.attempts import AttemptRow, attempt_rows, count_cued
from rtbci_calibration.reports.performance import assess, tally

Progress = Callable[[float, str], None]
_ADDED_UP = (
    *("record_bytes", "armed_s", "repetitions", "cues", "followed", "faults", "active_s"),
    *("simulated_robot", "cut_off", "cued", "catch_cues", "catch_starts", "unearned"),
)


class Digest(BaseModel):
    """A file of another version, or of a record that has grown since, is made anew from the record.

    `simulated` is of the patient. `simulated_robot` and `cut_off` count sessions, so that they add up.
    `cued` are the cues that began an attempt, and `cues` those with the robot armed to their end.
    """

    version: Literal[7] = 7
    record_bytes: int = 0
    day: date
    armed_s: float = 0.0
    repetitions: int = 0
    cues: int = 0
    followed: int = 0
    starts_s: list[float] = []
    faults: int = 0
    active_s: float = 0.0
    alarms: AlarmCounts = dict.fromkeys(ALARMS)
    reaches: list[Reach] = []
    simulated: bool = False
    simulated_robot: int = 0
    cut_off: int = 0
    verdict: str | None = None
    software: str | None = None
    attempts: list[AttemptRow] = []
    cued: int = 0
    catch_cues: int = 0
    catch_starts: int = 0
    unearned: int = 0
    allocation: Allocation | None = None
    prescribed_dose: Dose | None = None
    amendment: int | None = None
    session_departures: list[str] = []

    @property
    def blinded(self) -> bool:
        return bool(self.allocation and self.allocation.blinded)

    @property
    def departures(self) -> list[str]:
        """From the protocol, of a whole day: those of its sessions, and a dose that came out otherwise."""
        found, dose = list(dict.fromkeys(self.session_departures)), self.prescribed_dose
        if dose and (given := self.cued if dose.counts == "cues" else self.repetitions) != dose.total:
            found.append(f"The visit had {given} {dose.counts}, and not {dose.total}.")
        return found

    @property
    def has_simulated_part(self) -> bool:
        return self.simulated or self.simulated_robot > 0


def outdated(sessions: Iterable[Path]) -> list[Path]:
    """Those whose figures are still to be worked out, as for the sessions of an earlier release."""
    return [path for path in sessions if not _is_kept(_record(path))]


def catch_up(sessions: Iterable[Path], progress: Progress) -> None:
    """A session that cannot be read is passed over."""
    for number, path in enumerate(waiting := outdated(sessions)):
        progress(number / len(waiting), f"Working through session {number + 1} of {len(waiting)}, once")
        with contextlib.suppress(UserError, OSError):
            digest(path)


def digest(path: Path) -> Digest:
    """Of a session, given its .xdf file or its folder."""
    path = _record(path)
    kept, size = path.with_suffix(".figures.json"), path.stat().st_size
    with contextlib.suppress(OSError, ValidationError):
        if _is_kept(path):
            return Digest.model_validate_json(kept.read_bytes())
    session = read_session(path)
    total = tally(performance := assess(session))
    protocol, totals = protocol_of(session), dict(session.totals or {})
    found = Digest(
        record_bytes=size,
        day=datetime.fromisoformat(session.started).date(),
        armed_s=performance.armed_s,
        repetitions=total.repetitions,
        cues=total.cues,
        followed=total.followed,
        starts_s=[answer.start_s for answer in performance.answers if answer.start_s is not None],
        faults=sum(change.state == "fault" for change in performance.interruptions),
        active_s=total.moving_s,
        alarms=count_alarms(session),
        reaches=[repetition.reach for repetition in session.repetitions if repetition.reach],
        simulated=session.has_simulated_patient,
        simulated_robot=int(session.has_simulated_robot),
        cut_off=int(session.cut_off),
        verdict=session.about.verdict,
        software=session.about.software,
        attempts=list(attempt_rows(session, performance)),
        **{name: totals.get(name, 0) for name in ("catch_cues", "catch_starts", "unearned")},
        cued=count_cued(session),
        allocation=session.allocation,
        prescribed_dose=protocol.dose if protocol else None,
        amendment=protocol.amendment if protocol else None,
        session_departures=[text for _, text in departures_in(session)],
    )
    with contextlib.suppress(UserError):  # a folder that cannot be written to only makes the next time slow
        write_atomically(kept, found.model_dump_json().encode())
    return found


def by_day(digests: Sequence[Digest]) -> list[Digest]:
    """Each day's sessions added up, oldest first. The verdict, software and protocol are the last one's."""
    days = []
    for day in sorted({digest.day for digest in digests}):
        own = [digest for digest in digests if digest.day == day]
        sums: dict[str, Any] = {name: sum(getattr(digest, name) for digest in own) for name in _ADDED_UP}
        sums["alarms"] = summed([digest.alarms for digest in own if digest.armed_s])
        for name in ("starts_s", "reaches", "attempts", "session_departures"):
            sums[name] = [item for digest in own for item in getattr(digest, name)]
        days.append(own[-1].model_copy(update=sums))
    return days


def readable_by_day(sessions: Iterable[Path]) -> list[Digest]:
    """The days of these sessions. One that cannot be read is left to the progress report to name."""
    digests = []
    for path in sessions:
        with contextlib.suppress(UserError, OSError):
            digests.append(digest(path))
    return by_day(digests)


def _record(path: Path) -> Path:
    return path / RECORDING_FILE if path.is_dir() else path


def _is_kept(record: Path) -> bool:
    """By the file's first two fields, so that a whole trial is looked through at once."""
    with contextlib.suppress(OSError), record.with_suffix(".figures.json").open("rb") as file:
        opening = Digest(record_bytes=record.stat().st_size, day=date.min).model_dump_json(
            include={"version", "record_bytes"}
        )
        return file.read(len(opening)) == f"{opening[:-1]},".encode()
    return False
