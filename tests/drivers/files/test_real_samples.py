"""Files as real programs save them, held against MNE, pyxdf and plain reading."""

import csv
import json

import mne
import numpy as np
import pytest
import pyxdf
from typer.testing import CliRunner

from rtbci.app.cli import app
from rtbci_drivers.files.read import inspect_recording, read_recording


def described(path):
    found = json.loads(CliRunner().invoke(app, ["info", str(path), "--json"], catch_exceptions=False).stdout)
    return [(s["kind"], len(s["channels"]), s["rate"], s["samples"]) for s in found["streams"]], found[
        "markers"
    ]


@pytest.mark.parametrize(
    ("pattern", "kinds"),
    [
        ("brainvision/test.vhdr", {"eeg": 26, "other": 6}),
        ("edf-bdf/test.edf", {"eeg": 136, "other": 3}),
        ("edf-bdf/test.bdf", {"eeg": 64, "other": 9}),
        ("gdf/*.gdf", {"eeg": 8}),
        ("physionet/*.edf", {"eeg": 64}),
    ],
)
def test_against_mne(recordings, pattern, kinds):
    path = next((recordings / "formats").glob(pattern))
    raw, (streams, markers) = mne.io.read_raw(path, verbose="error"), described(path)
    assert streams == [(kind, count, raw.info["sfreq"], raw.n_times) for kind, count in kinds.items()]
    expected = [(a["onset"], a["duration"], a["description"]) for a in raw.annotations] or [
        (sample / raw.info["sfreq"], 0, str(code))
        for sample, _, code in mne.find_events(raw, verbose="error")
    ]
    assert [m["label"] for m in markers] == [label for _, _, label in expected]
    assert [m["onset"] for m in markers] == pytest.approx([e[0] for e in expected], abs=1e-6)
    assert [m["duration"] for m in markers] == pytest.approx(
        [e[1] for e in expected], abs=1.01 / raw.info["sfreq"]
    )
    eeg = read_recording(path).track("eeg")
    np.testing.assert_allclose(eeg.whole().samples, raw.get_data(list(eeg.info.channels)).T * 1e6, 1e-6, 1e-9)


@pytest.mark.parametrize(
    "name", ["xdf/minimal", "xdf/empty_streams", "xdf/clock_resets", "xdf-gtec/switch_example"]
)
def test_against_pyxdf(recordings, name):
    path = recordings / "formats" / f"{name}.xdf"
    loaded, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    signals = [s for s in loaded if s["info"]["channel_format"] != ["string"]]
    streams, markers = described(path)
    assert [s[1:] for s in streams] == [
        (int(s["info"]["channel_count"][0]), float(s["info"]["nominal_srate"][0]), len(s["time_stamps"]))
        for s in signals
    ]
    track, signal = inspect_recording(path)[0].tracks[-1].whole(), signals[-1]
    np.testing.assert_array_equal(track.samples, signal["time_series"])
    origin = signal["time_stamps"][0]
    # The sender of clock_resets.xdf was paced by sleeping, and wanders.
    slack_s = 0.1 if "resets" in name else 0.001
    np.testing.assert_allclose(track.times, signal["time_stamps"] - origin, atol=slack_s)
    texts = [s for s in loaded if s["info"]["channel_format"] == ["string"]]
    expected = sorted(
        (t, row[0]) for s in texts for t, row in zip(s["time_stamps"], s["time_series"], strict=True)
    )
    assert [m["label"] for m in markers] == [label for _, label in expected]
    assert [m["onset"] for m in markers] == pytest.approx([t - origin for t, _ in expected], abs=slack_s)


def test_openbci(recordings):
    path = next((recordings / "formats").glob("openbci/*.txt"))
    expected = np.loadtxt(path, delimiter=",", skiprows=5, usecols=range(1, 9))
    assert described(path) == ([("eeg", 8, 250, len(expected)), ("other", 12, 250, len(expected))], [])
    chunk = read_recording(path).track("eeg").whole()
    np.testing.assert_allclose(chunk.samples, expected, 1e-6)
    np.testing.assert_allclose(np.diff(chunk.times), 0.004, 0.01)


def test_delsys(recordings):
    path = next((recordings / "formats").glob("delsys/*.csv"))
    rows = [row for row in csv.reader(path.read_text("utf-8").splitlines()) if len(row) == 28][1:]
    slow = sum(bool(row[3]) for row in rows)
    assert described(path) == ([("emg", 2, 1259.259, len(rows)), ("other", 12, 148.1481, slow)], [])
    expected = [[float(row[1]) * 1e6, float(row[15]) * 1e6] for row in rows]
    np.testing.assert_allclose(read_recording(path).track("emg").whole().samples, expected, 1e-6)
