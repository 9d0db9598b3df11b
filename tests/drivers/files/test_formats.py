"""Every format gives the same recording, and keeps its gaps."""

import subprocess
import sys
import tracemalloc

import edfio
import mne
import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci.stream.signals import Marker
from rtbci_drivers.files.read import inspect_recording, read_recording
from rtbci_drivers.files.settings import FileSettings
from tests.support import formats
from tests.support.formats import MARKERS, RATE, SAMPLES, SAVERS, markers_of, signals_of


def gaps_of(track):
    """Each gap: the sample after it, and the time lost."""
    lost = np.diff(track.whole().times) - 1 / track.info.rate_hz
    return [(i + 1, round(lost[i], 3)) for i in np.flatnonzero(lost > 0.5 / track.info.rate_hz)]


@pytest.mark.parametrize("name", SAVERS)
def test_each_format_gives_the_same_recording(tmp_path, name):
    recording = read_recording(SAVERS[name](tmp_path / name))
    streams = [(t.info.kind, t.info.rate_hz, t.info.channels) for t in recording.tracks]
    assert streams == [("eeg", RATE, ("C3", "Cz", "C4")), ("emg", RATE, ("EMG flexor",))]
    np.testing.assert_allclose(signals_of(recording), SAMPLES, atol=0.01)
    assert markers_of(recording) == [(m.onset, m.duration * (name != "lab.xdf"), m.label) for m in MARKERS]
    track = recording.track("eeg")
    whole = track.whole()
    np.testing.assert_allclose(whole.times, np.arange(len(SAMPLES)) / RATE, atol=1e-9)
    for start, stop in [(0, 1), (249, 251), (333, 901), (990, 5000), (7, 7), (2000, 3000)]:
        part = track.read(start, stop)
        np.testing.assert_array_equal(part.samples, whole.samples[start:stop], strict=True)
        np.testing.assert_array_equal(part.times, whole.times[start:stop], strict=True)


@pytest.mark.parametrize("unit", ["V", "mV"])
@pytest.mark.parametrize("name", ["a.bdf", "a.csv", "lab.xdf"])
def test_volts_and_millivolts_become_microvolts(tmp_path, name, unit):
    recording = read_recording(SAVERS[name](tmp_path / name, unit=unit))
    np.testing.assert_allclose(signals_of(recording), SAMPLES, atol=0.01)


@pytest.mark.parametrize("name", ["a.edf", "lab.xdf"])
def test_a_missing_unit_is_asked_for(tmp_path, name):
    path = SAVERS[name](tmp_path / name, unit="")
    with pytest.raises(UserError, match=r'unit of "C3" is not known.*--unit'):
        read_recording(path)
    assert inspect_recording(path)[0].track("eeg").n_samples == len(SAMPLES)
    np.testing.assert_allclose(
        signals_of(read_recording(path, FileSettings(unit="mV"))), SAMPLES * 1000, atol=10
    )


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr", "a_raw.fif", "a.csv", "lab.xdf"])
def test_trigger_eye_and_accelerometer_channels_are_not_eeg(tmp_path, name):
    names = ("EEG C3-Ref", "VEOG", "Acc X", "TRIGGER")
    recording = read_recording(SAVERS[name](tmp_path / name, names=names))
    assert [(t.info.kind, t.info.channels) for t in recording.tracks] == [
        ("eeg", names[:1]),
        ("other", names[1:]),
    ]


def test_kinds_come_from_metadata_and_an_option_overrides_them(tmp_path, caplog):
    path = formats.save_fif(
        tmp_path / "a_raw.fif", names=("E1", "E2", "arm", "up"), types=["eeg", "eeg", "emg", "eog"]
    )
    assert [t.info.channels for t in read_recording(path).tracks] == [("E1", "E2"), ("arm",), ("up",)]
    chosen = read_recording(path, FileSettings(kind={"e*": "emg", "E1": "eeg", "leg": "emg"}))
    assert [t.info.channels for t in chosen.tracks] == [("E1",), ("E2", "arm"), ("up",)]
    assert 'has no channel "leg"' in caplog.text


def test_channels_of_no_known_kind_are_asked_about(tmp_path):
    with pytest.raises(UserError, match=r'"a", "b", "c", "a #2".*--kind'):
        read_recording(formats.save_csv(tmp_path / "a.csv", names="abca"))


def test_edf_keeps_mixed_rates(tmp_path):
    fast = np.random.default_rng(0).normal(0, 100, 4000)
    signals = [
        edfio.EdfSignal(SAMPLES[:, 0], RATE, label="EEG C3", physical_dimension="uV"),
        edfio.EdfSignal(fast, 1000, label="EMG flexor", physical_dimension="uV"),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    recording = read_recording(tmp_path / "a.edf")
    for track, signal in zip(recording.tracks, edfio.read_edf(tmp_path / "a.edf").signals, strict=True):
        assert track.info.rate_hz == signal.sampling_frequency
        np.testing.assert_allclose(track.whole().samples[:, 0], signal.data, atol=1e-4)


def test_an_interrupted_edf_keeps_its_gap(tmp_path):
    path = formats.save_edf(tmp_path / "a.edf", markers=[Marker(0.5, 1, "rest")])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(content.replace(b"+3\x14\x14", b"+8\x14\x14").replace(b"+2\x14\x14", b"+7\x14\x14"))
    assert gaps_of(read_recording(path).track("eeg")) == [(500, 5.0)]


def test_a_paused_brainvision_recording_keeps_its_gap(tmp_path):
    path = formats.save_brainvision(tmp_path / "a.vhdr", markers=())
    with path.with_suffix(".vmrk").open("a") as file:
        file.write(
            "Mk1=New Segment,,1,1,0,20240101120000000000\nMk2=New Segment,,501,1,0,20240101120010000000\n"
        )
        file.write("Mk3=Stimulus,S  1,751,1,0\n")
    recording = read_recording(path.with_suffix(".eeg"))
    assert gaps_of(recording.track("eeg")) == [(500, 8.0)]
    assert markers_of(recording) == [(11.0, 0, "Stimulus/S  1")]


def test_joined_and_cropped_fif_files_keep_their_break_and_their_markers(tmp_path):
    raw = mne.concatenate_raws([formats.as_mne(), formats.as_mne()], verbose="error").crop(1.2)
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    recording = read_recording(tmp_path / "a_raw.fif")
    assert gaps_of(recording.track("eeg")) == [(700, 0.025)]
    assert [onset for onset, _, label in markers_of(recording) if label == "flexion"] == [0.2, 4.225]


def test_xdf_keeps_a_gap_and_goes_on_after_a_clock_reset(tmp_path, caplog):
    stamps = 800 + np.arange(1000) / RATE
    stamps[300:] += 0.3
    stamps[600:] -= 700
    markers = [Marker(0.4, 0, "before"), Marker(stamps[700] - 800, 0, "after")]
    recording = read_recording(formats.save_lab_xdf(tmp_path / "a.xdf", stamps=stamps, markers=markers))
    assert gaps_of(recording.track("eeg")) == [(300, 0.3), (600, 1.0)]
    onsets = [marker.onset for marker in recording.markers]
    assert onsets == pytest.approx(recording.track("eeg").whole().times[[100, 700]])
    assert "clock was reset" in caplog.text


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.vhdr", "a_raw.fif", "own.xdf"])
def test_long_files_are_read_piece_by_piece(tmp_path, name):
    read_recording(SAVERS[name](tmp_path / name))  # imports are not to be counted
    (tmp_path / "long").mkdir()
    samples = np.tile(SAMPLES, (100, 8))
    names = [*(f"EEG {i}" for i in range(31)), "EMG 1"]
    path = SAVERS[name](tmp_path / "long" / name, samples=samples, names=names)
    tracemalloc.start()
    track = read_recording(path).track("emg")
    total = sum(np.abs(track.read(a, a + 1000).samples).sum() for a in range(0, track.n_samples, 1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == pytest.approx(np.abs(samples[:, -1]).sum(), rel=1e-3)
    assert peak < samples.size * 4 / 5


def test_edf_and_our_xdf_need_no_large_library(tmp_path):
    paths = [SAVERS[name](tmp_path / name) for name in ("a.edf", "own.xdf")]
    code = """import sys
from rtbci_drivers.files.read import read_recording
assert all(read_recording(path).tracks[0].whole() for path in sys.argv[1:])
assert not {"mne", "scipy", "pyxdf"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code, *paths], check=True)


def test_a_bare_star_spares_eye_channels(tmp_path):
    path = formats.save_csv(tmp_path / "a.csv", names=("a", "b", "VEOG", "Aux 1"))
    tracks = read_recording(path, FileSettings(kind={"*": "eeg", "aux*": "emg"})).tracks
    assert [t.info.channels for t in tracks] == [("a", "b"), ("Aux 1",), ("VEOG",)]


def test_a_wrong_nominal_rate_is_pointed_out(tmp_path, caplog):
    read_recording(formats.save_lab_xdf(tmp_path / "a.xdf", stamps=np.arange(1000) / 500))
    assert "should run at 250 Hz runs at 500 Hz" in caplog.text
