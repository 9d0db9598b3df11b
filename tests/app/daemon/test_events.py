"""One real session with outside cues, heard on NAME-events and then exported in every way."""

import csv
import json
import threading
from contextlib import suppress
from types import SimpleNamespace

import mne
import mne_bids
import numpy as np
import pytest

from rtbci import api
from rtbci.app.exporting import export_recording
from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.session.log import read_session
from rtbci.session.timeline import timeline
from rtbci.stream.clock import now
from rtbci_drivers.files.export_events import annotation
from rtbci_drivers.files.read import read_recording
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.markers import TextOutlet
from rtbci_drivers.lsl.settings import LslSettings
from tests.support.amplifiers import unique_name
from tests.support.daemon import running_daemon
from tests.support.formats import lsl_stream, markers_of, save_streams, text_stream
from tests.support.models import simulated_model
from tests.support.waiting import rtbci, wait_for

RANGE = {"mode": "complete", "start": 0.0, "ends": {"flexion": 0.2, "extension": -0.9}}
BLINDED = {"arm": "active", "sham": {"share": 0.5, "delay_s": [1, 2]}}
EXTRA = {"trial": 7, "note;\t": '=HYPERLINK("x")\tand\nmore', "onset": "early"}


def listen(inlet, heard):
    with suppress(RuntimeError):  # the stream ends with the daemon
        while True:
            (text,), stamp = inlet.pull_sample()
            heard.append((stamp, json.loads(text)))


def run_session(folder):
    """A flexion and its way back, and then an extension that the end of the daemon cuts short."""
    name, pylsl, heard = unique_name(), load(LslSettings()), []
    task = TextOutlet(f"{name}-task", "Markers", LslSettings())
    setup = {"serial": "sim", "assist": RANGE, "lsl": {"markers": name}, "allocation": BLINDED}
    setup["limits"] = {"top_speed": 0.3}  # so that the extension lasts
    with running_daemon(folder, "--cues", f"lsl:{name}-task", **setup) as daemon:
        daemon.until(lambda status: status["state"] == "disarmed" and task.has_listeners)
        (stream,) = pylsl.resolve_byprop("name", f"{name}-events", timeout=30)
        inlet = pylsl.StreamInlet(stream, recover=False)
        inlet.open_stream(30)
        reader = threading.Thread(target=listen, args=(inlet, heard), daemon=True)
        reader.start()
        daemon.arm()
        task.push(stamp := now() - 0.05, json.dumps({"label": "flexion", "duration": 15} | EXTRA))
        wait_for(lambda: any(marker["event"] == "stop" for _, marker in heard), "the movement")
        task.push(now(), json.dumps({"label": "rest", "duration": 15}))
        daemon.subscriber.next(since=0, phase="return")
        daemon.until(lambda status: not status["busy"], "the way back")
        task.push(now(), json.dumps({"label": "extension", "duration": 15}))
        daemon.subscriber.next(since=0, phase="complete", command="extension")
        assert daemon.end() == 0
        reader.join(30)
    heard.sort(key=lambda pair: pair[0])
    return SimpleNamespace(heard=heard, stamp=stamp, type=stream.type(), record=daemon.recording)


def table(path, separator=","):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines(), delimiter=separator))


def test_the_stream_the_record_and_the_exports_have_the_same_events(tmp_path):
    live = run_session(tmp_path)
    session = read_session(live.record)
    events = timeline(session)

    assert_heard(live, events[1:])  # the checks passed before the inlet opened
    assert_exported(live.record, events, tmp_path)
    assert_steps_exported(live.record, session, tmp_path)
    assert_no_labels_in_a_lab_s_recording(live, tmp_path)


def assert_heard(live, events):
    assert [marker for _, marker in live.heard] == [
        {"version": 1, "event": event.kind, "label": event.label} | event.details for event in events
    ]
    cue = next(event for event in events if event.kind == "cue")
    assert (cue.label, cue.details["extra"]) == ("flexion", EXTRA)
    origin = live.stamp - cue.t
    assert [stamp - origin for stamp, _ in live.heard] == pytest.approx([e.t for e in events], abs=1e-6)
    assert {"detection", "start", "return-start", "return-stop", "outcome"} <= {e.kind for e in events}
    last = [(e.kind, e.details.get("cause")) for e in events if e.t == events[-1].t]
    assert {("state", "The session has ended."), ("stop", "The session has ended.")} <= set(last)


def assert_exported(record, events, folder):
    def export(name, subject=None, **unblind):
        return export_recording(record, folder / name, Setup(), subject, None, None, **unblind)

    def assert_annotated(raw, expected):
        found, ids = mne.events_from_annotations(raw, regexp="rtbci/", verbose="error")
        labels = {number: label for label, number in ids.items()}
        assert sorted(labels[number] for number in found[:, 2]) == sorted(
            annotation(e).label for e in expected
        )
        assert found[:, 0] / raw.info["sfreq"] == pytest.approx([e.t for e in expected], abs=0.001)

    blind = [event for event in events if event.kind != "detection"]
    edf, bdf, bids = export("a.edf"), export("a.bdf", unblind=True), export("study", "P1")
    raw = mne.io.read_raw(bdf, verbose="error")
    assert_annotated(raw, events)
    assert_annotated(mne.io.read_raw(edf, verbose="error"), blind)
    assert_annotated(mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(bids), verbose="error"), blind)
    for recording in (*map(read_recording, (edf, bdf, bids)), api.read(raw)):
        assert [m.label for m in recording.markers] == ["flexion", "rest", "extension"]
    assert markers_of(read_recording(bids)) == markers_of(read_recording(bdf))
    assert markers_of(read_recording(bdf)) == markers_of(read_recording(record))

    rows = table(next(bids.parent.glob("*events.tsv")), "\t")
    described = json.loads(next(bids.parent.glob("*events.json")).read_text())
    assert list(rows[0]) == ["onset", "duration", *described]
    assert [row["event"] for row in rows if row["event"] != "n/a"] == [event.kind for event in blind]
    cue = next(row for row in rows if row["event"] == "cue")
    assert (cue["cue_trial"], cue["cue_onset"]) == ("7", "early")
    assert cue["cue_note__"] == '\'=HYPERLINK("x")\\tand\\nmore'


def assert_steps_exported(record, session, folder):
    blind, whole = (
        table(export_recording(record, folder / f"{unblind}.csv", Setup(), None, None, None, unblind))
        for unblind in (False, True)
    )
    hidden = dict.fromkeys(["intent", "effort", "p_rest", "p_flexion", "p_extension"], "")
    assert blind == [row | hidden for row in whole] != whole
    assert list(whole[0])[-3:] == ["cue", "phase", "position"]
    assert [row["phase"] or None for row in whole] == [step["phase"] for step in session.steps]
    assert list(dict.fromkeys(row["cue"] for row in whole)) == ["", "flexion", "rest", "extension"]
    assert max(float(row["position"] or 0) for row in whole) == pytest.approx(0.2, abs=0.1)
    with pytest.raises(UserError, match="blinded"):
        export_recording(record, folder / "model.csv", Setup(), None, None, simulated_model())


def assert_no_labels_in_a_lab_s_recording(live, folder):
    stamps = live.heard[0][0] + np.arange(0, 30, 0.004)
    signal = lsl_stream("amp", "EEG", 250, np.ones((len(stamps), 1)), stamps, ["C3"])
    cues = text_stream(["flexion", "rest", "flexion"], stamps[[100, 1000, 2000]])
    texts, times = [[json.dumps(marker)] for _, marker in live.heard], [stamp for stamp, _ in live.heard]
    own = lsl_stream("lab-events", live.type, 0, texts, times, format_="string")
    recording = read_recording(save_streams(folder / "lab.xdf", signal, cues, own))
    assert markers_of(recording) == [(0.4, 0, "flexion"), (4, 0, "rest"), (8, 0, "flexion")]


@pytest.mark.parametrize("stream", ["lab-cues", "lab-events"])
def test_rtbci_s_own_streams_are_no_source_of_cues(tmp_path, stream):
    (config := tmp_path / "setup.toml").write_text('emg = "sim"\n[lsl]\nmarkers = "lab"\n')
    said = rtbci("run", simulated_model(), "--config", config, "--cues", f"lsl:{stream}", ok=False).stderr
    assert "its own cues" in said
