"""The events of records that earlier releases wrote. Their own test files say what happened in them."""

import csv
import zipfile
from pathlib import Path

import mne
import pytest

from rtbci.app.exporting import export_recording
from rtbci.app.setup import Setup
from rtbci.app.trial_export import export_patients
from rtbci.session.log import read_session
from rtbci.session.timeline import timeline
from rtbci_calibration.patients.patient import Patient
from rtbci_drivers.files.read import read_recording


@pytest.mark.parametrize("name", ["session-1", "session-2", "patient-2", "patient-3"])
def test_a_released_record_has_events_that_agree_with_its_counts(tmp_path, name):
    with zipfile.ZipFile(Path(__file__).with_name(f"{name}.zip")) as archive:
        archive.extractall(tmp_path)
    record = max(tmp_path.rglob("session.xdf"))
    session = read_session(record)
    events = timeline(session)
    outcomes = [event for event in events if event.kind == "outcome"]
    repetitions = [(e.t, e.label) for e in outcomes if e.details["outcome"] == "repetition"]
    assert repetitions == [(own.t, own.label) for own in session.repetitions] != []
    assert len(outcomes) == (session.totals["attempts"] if session.totals else len(repetitions))
    kinds = [event.kind for event in events]
    assert len(repetitions) <= kinds.count("detection") <= kinds.count("start") == kinds.count("stop")

    out = export_recording(record, tmp_path / "out.bdf", Setup(), None, None, None)
    raw = mne.io.read_raw(out, verbose="error")
    assert len(mne.events_from_annotations(raw, regexp="rtbci/", verbose="error")[0]) == len(events)
    assert [m.label for m in read_recording(out).markers] == [m.label for m in read_recording(record).markers]


def test_a_patient_s_bids_folder_has_as_many_repetitions_as_the_tables(private_home, tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("patient-3.zip")) as archive:
        archive.extractall(private_home)
    (patient := Patient.coded("P003")).folder.parent.mkdir(exist_ok=True)
    (private_home / "patient").rename(patient.folder)
    export_patients([patient], tmp_path, True, True, lambda *_: None)

    def rows(pattern, separator):
        texts = [path.read_text("utf-8-sig").splitlines() for path in tmp_path.rglob(pattern)]
        return [row for lines in texts for row in csv.DictReader(lines, delimiter=separator)]

    outcomes = [row["outcome"] for row in rows("*therapy*events.tsv", "\t")]
    assert outcomes.count("repetition") == sum(int(row["repetitions"]) for row in rows("visits.csv", ",")) > 0
    assert {tuple(row) for row in rows("*calibration*events.tsv", "\t")} == {
        ("onset", "duration", "trial_type", "effort")
    }
