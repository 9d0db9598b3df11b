"""What `rtbci export` writes, chosen by the name of the output."""

import logging
from pathlib import Path

from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.common.storage import write_atomically
from rtbci.session.log import HEADER, Session, read_session
from rtbci.session.timeline import TimelineEvent, timeline
from rtbci.stream.xdf import Event, XdfReader, is_own
from rtbci_calibration.patients.course import course_around
from rtbci_calibration.patients.unblinding import note_unblinding
from rtbci_drivers.files.export_bids import write_bids
from rtbci_drivers.files.export_edf import write_edf
from rtbci_drivers.files.export_tables import decisions_csv, session_csv
from rtbci_drivers.files.read import read_recording

_BITS = {".edf": 16, ".bdf": 24}
_log = logging.getLogger(__name__)


def export_recording(
    path: Path,
    out: Path,
    setup: Setup,
    subject: str | None,
    visit: str | None,
    model: Path | None,
    unblind: bool = False,
) -> Path:
    """Returns the file that was written. Nothing is ever overwritten.

    What was decoded in a blinded session would give its arm away, and is left out unless `unblind` is set.
    Asking for that is recorded, in the session's course or else beside the record.
    """
    suffix = out.suffix.lower()
    if (suffix in (*_BITS, ".csv")) == (subject is not None):
        raise UserError(
            "--out takes a file ending in .edf, .bdf or .csv, or with --subject a folder for BIDS."
        )
    if model and suffix != ".csv":
        raise UserError("--model is for a table of decisions. Give --out a name that ends in .csv.")
    if visit and subject is None:
        raise UserError("--visit is for BIDS. Give --subject too.")
    if subject is None and out.exists():
        raise UserError(f"{out} exists already. Choose another name, or remove it first.")
    session = _session_of_steps(path) if suffix == ".csv" and not model else session_in(path)
    if session and session.blinded and unblind:
        _note_unblinding(path.resolve(), out)
    if subject is not None:
        recording = read_recording(path, setup.files, keep_bad=True)
        return write_bids(recording, out, subject, visit, events=events_to_export(session, unblind))
    if model:
        if session and session.blinded and not unblind:
            raise UserError(
                f"{path} is a blinded session, and a model's decisions would give its arm away. "
                "Leave out --model, or add --unblind."
            )
        write_atomically(out, _decisions(path, setup, model))
    elif session and suffix == ".csv":
        write_atomically(out, session_csv(session, blind=session.blinded and not unblind))
    else:
        recording = read_recording(path, setup.files, keep_bad=True)
        write_edf(recording, out, _BITS[suffix], events_to_export(session, unblind))
    return out


def events_to_export(session: Session | None, unblind: bool) -> list[TimelineEvent]:
    """A recording that is no session has none."""
    if not session:
        return []
    blind = session.blinded and not unblind
    return [event for event in timeline(session) if not (blind and event.kind == "detection")]


def _note_unblinding(path: Path, out: Path) -> None:
    course = course_around(path)
    note_unblinding(course.folder if course else path if path.is_dir() else path.parent, out)


def session_in(path: Path) -> Session | None:
    """A record whose steps cannot be read still has signals to export."""
    first = next(iter(XdfReader(path)), None) if path.is_file() and is_own(path) else None
    if not (isinstance(first, Event) and first.stream == HEADER):
        return None
    try:
        return read_session(path)
    except UserError as error:
        _log.warning("%s Only its signals and cues are used.", error)
        return None


def _session_of_steps(path: Path) -> Session:
    if path.is_file() and not is_own(path):
        raise UserError(f"{path} is no session, so it holds no decisions. Give --model to make them.")
    return read_session(path)


def _decisions(path: Path, setup: Setup, model_path: Path) -> bytes:
    from rtbci.control.offline import decode_steps
    from rtbci.pipeline.model import load_model

    model = load_model(model_path)
    return decisions_csv(decode_steps(model, read_recording(path, setup.files), setup.limits), model.classes)
