"""A recording as part of a BIDS data set (bids-specification.readthedocs.io), under `eeg` or else `emg`."""

import json
import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from rtbci import __version__
from rtbci.common.errors import UserError
from rtbci.common.storage import move, write_atomically
from rtbci.common.text import quoted, read_text
from rtbci.session.timeline import TimelineEvent
from rtbci.stream.recording import Recording
from rtbci_drivers.files.export_edf import Exported, write_edf
from rtbci_drivers.files.export_events import events_table
from rtbci_drivers.files.export_tables import table_bytes

BIDS_VERSION = "1.11.0"
_TYPES = {"eeg": "EEG", "emg": "EMG", "other": "MISC"}
_PLACEMENT = "Surface electrodes over the muscles that the channels are named after."


def write_bids(
    recording: Recording,
    root: Path,
    subject: str,
    session: str | None = None,
    task: str = "rtbci",
    events: Sequence[TimelineEvent] = (),
) -> Path:
    """Add the recording to the data set in `root` as the next run of its task. Returns its BDF+ file."""
    entities = [f"sub-{_label(subject, 'sub')}", *([f"ses-{_label(session, 'ses')}"] if session else [])]
    datatype = "eeg" if recording.track("eeg") else "emg"
    folder = root.joinpath(*entities, datatype)
    stems = ("_".join([*entities, f"task-{task}", f"run-{run:02}"]) for run in count(1))
    stem = next(stem for stem in stems if not any(folder.glob(f"{stem}_*")))
    signal = folder / f"{stem}_{datatype}.bdf"
    exported = write_edf(recording, partial := signal.with_suffix(".partial"), bits=24, events=events)
    channels = [(name, _TYPES[k], None if k == "other" else "uV", hz) for name, k, hz in exported.channels]
    files = {
        f"{datatype}.json": _json(_sidecar(exported, datatype, task)),
        "channels.tsv": _tsv([("name", "type", "units", "sampling_frequency"), *channels]),
    }
    if exported.markers or events:
        rows, descriptions = events_table(exported.markers, events)
        files |= {"events.tsv": _tsv(rows), "events.json": _json(descriptions)}
    for ending, content in files.items():
        write_atomically(folder / f"{stem}_{ending}", content)
    _describe_data_set(root, entities[0])
    move(partial, signal)  # last, so that a run that was interrupted does not pass for a whole one
    return signal


def _label(text: str, entity: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]{1,64}", label := text.removeprefix(f"{entity}-")):
        what = "subject" if entity == "sub" else "session"
        raise UserError(
            f"A BIDS {what} is named by letters and digits only, such as P07, not {quoted(label)}."
        )
    return label


def _sidecar(exported: Exported, datatype: str, task: str) -> dict[str, Any]:
    kinds: list[str] = [kind for _, kind, _ in exported.channels]
    fields = {
        "TaskName": task,
        "SamplingFrequency": max(rate_hz for _, _, rate_hz in exported.channels),
        "RecordingDuration": exported.duration_s,
        "RecordingType": "continuous",
        **dict.fromkeys((f"{datatype.upper()}Reference", "PowerLineFrequency", "SoftwareFilters"), "n/a"),
        "EMGChannelCount": kinds.count("emg"),
    }
    if datatype == "emg":
        return fields | {"EMGPlacementScheme": "Other", "EMGPlacementSchemeDescription": _PLACEMENT}
    return fields | {"EEGChannelCount": kinds.count("eeg"), "MISCChannelCount": kinds.count("other")}


def _describe_data_set(root: Path, participant: str) -> None:
    description, participants = root / "dataset_description.json", root / "participants.tsv"
    if not description.exists():
        made_by = [{"Name": "rtbci", "Version": __version__}]
        fields = {
            "Name": root.resolve().name,
            "BIDSVersion": BIDS_VERSION,
            "DatasetType": "raw",
            "GeneratedBy": made_by,
        }
        write_atomically(description, _json(fields))
    lines = (read_text(participants).strip("\n") if participants.exists() else "") or "participant_id"
    if participant not in [line.split("\t")[0] for line in lines.split("\n")]:
        blanks = "\tn/a" * lines.split("\n")[0].count("\t")
        write_atomically(participants, f"{lines}\n{participant}{blanks}\n".encode())


def _json(fields: object) -> bytes:
    return json.dumps(fields, indent=2).encode() + b"\n"


def _tsv(rows: list[tuple[object, ...]]) -> bytes:
    return table_bytes(rows, "\t", "n/a")
