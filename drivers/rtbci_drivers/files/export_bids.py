"""A recording as part of a BIDS-EEG data set (bids-specification.readthedocs.io)."""

import json
import re
from itertools import count
from pathlib import Path

from rtbci import __version__
from rtbci.common.errors import UserError
from rtbci.common.storage import write_atomically
from rtbci.common.text import quoted, read_text
from rtbci.stream.recording import Recording
from rtbci_drivers.files.export_edf import as_edf
from rtbci_drivers.files.export_tables import table_bytes

_TASK = "rtbci"
_TYPES = {"eeg": "EEG", "emg": "EMG", "other": "MISC"}


def write_bids(recording: Recording, root: Path, subject: str) -> Path:
    """Add the recording to the data set in `root` as the subject's next run. Returns its BDF+ file."""
    subject = subject.removeprefix("sub-")
    if not re.fullmatch(r"[A-Za-z0-9]{1,64}", subject):
        raise UserError(
            f"A BIDS subject is named by letters and digits only, such as P07, not {quoted(subject)}."
        )
    exported = as_edf(recording, bits=24)
    folder = root / f"sub-{subject}" / "eeg"
    stems = (f"sub-{subject}_task-{_TASK}_run-{run:02}" for run in count(1))
    stem = next(stem for stem in stems if not any(folder.glob(f"{stem}_*")))
    kinds: list[str] = [kind for _, kind, _ in exported.channels]
    description = {
        "TaskName": _TASK,
        "SamplingFrequency": max(rate_hz for _, _, rate_hz in exported.channels),
        "RecordingDuration": exported.duration_s,
        "RecordingType": "continuous",
        **dict.fromkeys(("EEGReference", "PowerLineFrequency", "SoftwareFilters"), "n/a"),
        **{f"{type_}ChannelCount": kinds.count(kind) for kind, type_ in _TYPES.items()},
    }
    channels = [(name, _TYPES[k], None if k == "other" else "uV", hz) for name, k, hz in exported.channels]
    events = [(m.onset, m.duration, m.label, m.effort) for m in exported.markers]
    files = {
        "eeg.bdf": exported.content,
        "eeg.json": _json(description),
        "channels.tsv": _tsv([("name", "type", "units", "sampling_frequency"), *channels]),
    }
    if events:
        files["events.tsv"] = _tsv([("onset", "duration", "trial_type", "effort"), *events])
        files["events.json"] = _json(
            {"effort": {"Description": "The share of full effort that was asked for"}}
        )
    for ending, content in files.items():
        write_atomically(folder / f"{stem}_{ending}", content)
    _describe_data_set(root, f"sub-{subject}")
    return folder / f"{stem}_eeg.bdf"


def _describe_data_set(root: Path, participant: str) -> None:
    description, participants = root / "dataset_description.json", root / "participants.tsv"
    if not description.exists():
        made_by = [{"Name": "rtbci", "Version": __version__}]
        fields = {
            "Name": root.resolve().name,
            "BIDSVersion": "1.9.0",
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
