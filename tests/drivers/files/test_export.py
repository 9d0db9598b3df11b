import csv
import io
import os

import edfio
import mne
import mne_bids
import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci.control.command import Acknowledgement
from rtbci.session.log import Session
from rtbci.session.timeline import TimelineEvent
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import Marker, StreamInfo
from rtbci_drivers.files.export_bids import write_bids
from rtbci_drivers.files.export_edf import RECORD_BYTES, write_edf
from rtbci_drivers.files.export_tables import decisions_csv, session_csv
from rtbci_drivers.files.read import read_recording
from tests.support.formats import MARKERS, NAMES, SAMPLES, save_own_xdf
from tests.support.waiting import rtbci


def assert_is_the_recording(raw):
    assert raw.ch_names == list(NAMES)
    np.testing.assert_allclose(raw.get_data().T * 1e6, SAMPLES, atol=0.01)
    found = [(a["onset"], a["duration"], a["description"]) for a in raw.annotations]
    assert found == [(pytest.approx(m.onset), pytest.approx(m.duration), m.label) for m in MARKERS]


def through_file(path, tracks, markers=()):
    write_edf(Recording("a", tuple(tracks), markers), path, 16 if path.suffix == ".edf" else 24)
    return read_recording(path)


def test_mne_reads_an_export_back(tmp_path):
    source, out = save_own_xdf(tmp_path / "a.xdf"), tmp_path / "out.edf"
    assert rtbci("export", source, "--out", out).stdout.strip() == str(out)
    assert_is_the_recording(mne.io.read_raw(out, verbose="error"))
    assert os.name == "nt" or out.stat().st_mode & 0o777 == 0o600
    assert "exists already" in rtbci("export", source, "--out", out, ok=False).stderr


def test_mne_bids_reads_a_data_set_back(tmp_path):
    cues = [Marker(m.onset, m.duration, m.label, 0.5 if m.label != "rest" else None) for m in MARKERS]
    source, root = save_own_xdf(tmp_path / "a.xdf", markers=cues), tmp_path / "study"
    for code in ("P1", "P1"):
        write_bids(read_recording(source), root, code)
    written = rtbci("export", source, "--out", root, "--subject", "P2").stdout.strip()
    path = mne_bids.BIDSPath(subject="P1", task="rtbci", run="02", datatype="eeg", root=root)
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert_is_the_recording(raw)
    assert raw.get_channel_types() == ["eeg", "eeg", "eeg", "emg"]
    assert (root / "participants.tsv").read_text().split() == ["participant_id", "sub-P1", "sub-P2"]
    assert [m.effort for m in read_recording(written).markers] == [None, 0.5, None]
    assert (
        "letters and digits" in rtbci("export", source, "--out", root, "--subject", "../x", ok=False).stderr
    )


def test_mixed_and_odd_rates_gaps_and_names_survive(tmp_path):
    fast = np.random.default_rng(0).normal(0, 100, (5000, 2))
    times = np.r_[0:400, 500:1100] / 250
    eeg = Track.of(StreamInfo("eeg", 250, ("C3", "Stirn ä Channel 7", "x", "x")), SAMPLES, times)
    emg = Track.of(StreamInfo("emg", 1259.259, ("flexor", "Mini sensor 10: EMG 10")), fast)
    back = through_file(tmp_path / "a.bdf", [eeg, emg], (Marker(1, 2, "Übung"),))
    assert [t.info.channels for t in back.tracks] == [
        ("C3", "EEG Stirn a 7", "EEG x", "EEG x #2"),
        ("EMG flexor", "EMG 10"),
    ]
    assert back.markers == (Marker(1, 2, "Übung"),)
    assert back.track("emg").info.rate_hz == pytest.approx(1259.259, rel=1e-6)
    for track, samples, places in [
        (back.tracks[0], SAMPLES, np.r_[0:400, 500:1100]),
        (back.tracks[1], fast, np.r_[:5000]),
    ]:
        found = track.whole().samples
        np.testing.assert_allclose(found[places], samples, atol=0.001)
        assert np.isnan(np.delete(found, places, 0)).all()
    voids = {a.text for a in edfio.read_bdf(tmp_path / "a.bdf").annotations}
    assert voids == {"Übung", "BAD_ACQ_SKIP EEG", "BAD_ACQ_SKIP EMG"}


def test_a_drifting_clock_stays_aligned_with_the_markers(tmp_path):
    times = np.arange(100_000) / 250.1
    pulse = np.where((times >= 390) & (times < 391), 100.0, 0)[:, None]
    chunk = (
        through_file(tmp_path / "a.edf", [Track.of(StreamInfo("emg", 250, ("a",)), pulse, times)])
        .tracks[0]
        .whole()
    )
    assert chunk.times[np.argmax(chunk.samples[:, 0] > 50)] == pytest.approx(390, abs=0.0041)


def test_flat_and_missing_channels_and_coarse_steps(tmp_path, caplog):
    samples = np.c_[np.zeros(250), np.full(250, np.nan), np.linspace(-1e5, 1e5, 250)]
    back = through_file(tmp_path / "a.edf", [Track.of(StreamInfo("eeg", 250, NAMES[:3]), samples)])
    np.testing.assert_allclose(back.tracks[0].whole().samples, np.nan_to_num(samples), atol=2)
    assert '"C4" are stored in steps of over 1 µV' in caplog.text


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_a_long_recording_is_written_in_small_records_that_edfio_reads_back(tmp_path, suffix):
    samples = np.random.default_rng(0).normal(-3e4, 50, (30_000, 34))
    times = np.r_[:7_000, 17_000:40_000] / 1000  # the gap spans several pieces
    markers = tuple(Marker(n / 10, 0.05, f"trial {n}") for n in range(300))
    track = Track.of(StreamInfo("eeg", 1000, tuple(f"EEG {n}" for n in range(34))), samples, times)
    back = through_file(path := tmp_path / f"a{suffix}", [track], markers)
    file = (edfio.read_edf if suffix == ".edf" else edfio.read_bdf)(path)
    assert (path.stat().st_size - file.bytes_in_header_record) / file.num_data_records <= RECORD_BYTES
    found = np.column_stack([signal.data for signal in file.signals])
    np.testing.assert_allclose(found[np.rint(1000 * times).astype(int)], samples, atol=0.01)
    assert [(a.onset, a.duration) for a in file.annotations if "BAD" in a.text] == [(7, 10)]
    assert back.markers == markers


def test_a_gap_of_two_days_is_refused_at_once(tmp_path):
    track = Track.of(
        StreamInfo("eeg", 250, NAMES), SAMPLES, np.arange(1000) / 250 + 47 * 3600 * (np.arange(1000) > 500)
    )
    with pytest.raises(UserError, match=r"spans 47\.0 hours"):
        through_file(tmp_path / "a.bdf", [track])
    assert not list(tmp_path.iterdir())


def test_no_cell_of_the_decisions_is_a_formula():
    classes = ("rest", '=HYPERLINK("x")', "a;@b", "\t-1+2")
    steps = [
        {"t": -0.125, "intent": name, "p": dict.fromkeys(classes, 0.25), "cause": "+x\ny"} for name in classes
    ]
    rows = list(csv.DictReader(io.StringIO(decisions_csv(steps, classes).decode("utf-8-sig"))))
    assert [row["intent"] for row in rows] == ["rest", "'" + classes[1], "a;'@b", "\\t-1+2"]
    assert (rows[0]["t"], rows[0]["p_rest"], rows[0]["cause"]) == ("-0.125", "0.25", "'+x\\ny")


def test_mne_finds_every_event_of_a_long_session_and_those_after_its_last_sample(tmp_path):
    track = Track.of(StreamInfo("emg", 250, ("flexor",)), np.random.default_rng(0).normal(0, 9, (900_000, 1)))
    cues = tuple(Marker(onset, 4, "flexion") for onset in range(1, 3595, 8))
    times = [*np.arange(1.5, 3600, 0.8), 3604.9999]
    events = [TimelineEvent(t, "start", "flexion", {"resumed": False}) for t in times]
    write_edf(Recording("a", (track,), cues), path := tmp_path / "a.bdf", 24, events)
    raw = mne.io.read_raw(path, verbose="error")
    found, ids = mne.events_from_annotations(raw, verbose="error")
    starts = found[found[:, 2] == ids["rtbci/start/label=flexion"], 0]
    assert starts / 250 == pytest.approx(times, abs=0.0021) and starts[-1] < raw.n_times
    assert len(mne.Epochs(raw, found, ids, verbose="error")["flexion"].events) == len(cues)
    assert read_recording(path).markers == cues


def test_a_step_has_the_cue_and_each_joint_s_position_unless_that_is_stale():
    steps = [{"sent": t, "p": {}} for t in (0.9, 1.1, 1.5)]
    answers = [Acknowledgement(1.0, 0, "moving", 0.25, {"flexion": 0.25, "close": -0.5})]
    session = Session("a", "", ("rest",), steps, [Marker(1, 0.4, "close")], answers, [])
    rows = csv.DictReader(io.StringIO(session_csv(session, blind=False).decode("utf-8-sig")))
    found = [
        [row[name] for name in ("cue", "position", "position_flexion", "position_close")] for row in rows
    ]
    assert found == [[""] * 4, ["close", "0.25", "0.25", "-0.5"], [""] * 4]
