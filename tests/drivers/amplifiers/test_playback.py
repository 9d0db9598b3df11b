"""The file source and the live simulated patient."""

import edfio
import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci.stream.clock import now
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import StreamInfo
from rtbci.stream.source import CueFollower
from rtbci_drivers.amplifiers.playback import Playback
from tests.support.amplifiers import collect
from tests.support.waiting import wait_for


@pytest.mark.parametrize(
    ("suffix", "file", "signal"), [("edf", "Edf", "EdfSignal"), ("bdf", "Bdf", "BdfSignal")]
)
def test_a_file_plays_once_in_real_time(opened, tmp_path, caplog, suffix, file, signal):
    file, signal, path = getattr(edfio, file), getattr(edfio, signal), tmp_path / f"two rates.{suffix}"
    eeg, emg = np.linspace(-50, 50, 200), np.linspace(-1, 1, 1000)
    file(
        [
            signal(eeg, 200, label="EEG C3", physical_dimension="uV"),
            signal(emg, 1000, label="EMG flexor", physical_dimension="mV"),
        ]
    ).write(path)
    (source,) = opened(eeg=f"file:{path}", emg=f"file:{path}")
    chunks = []
    while "played to its end" not in caplog.text:
        chunks += (new := source.read(0.1))
        assert all(chunk.times[-1] <= now() for chunk in new)
    assert source.read(0.05) == []
    for kind, expected in (("eeg", eeg), ("emg", 1000 * emg)):
        own = [chunk for chunk in chunks if chunk.kind == kind]
        np.testing.assert_allclose(np.concatenate([c.samples[:, 0] for c in own]), expected, atol=0.05)
        elapsed_s = np.concatenate([c.times for c in own]) - chunks[0].times[0]
        np.testing.assert_allclose(elapsed_s, np.arange(len(expected)) / len(expected), atol=1e-6)


def test_a_gap_in_a_file_is_played_as_a_gap():
    times = np.r_[0:20, 50:170] / 100
    recording = Recording("gap", (Track.of(StreamInfo("eeg", 100, ("C3",)), times[:, None], times),))
    samples, played = collect(Playback("file:gap", recording, ["eeg"]), 140)["eeg"]
    np.testing.assert_allclose(np.c_[samples, played - played[0]], np.c_[times, times], atol=1e-6)
    with pytest.raises(UserError, match="file:gap has no sEMG channels"):
        Playback("file:gap", recording, ["emg"])


def test_the_live_patient_follows_cues(opened):
    (source,) = opened(emg="sim")
    assert isinstance(source, CueFollower)
    samples, times = collect(source, 200)["emg"]
    assert samples.std(axis=0).max() < 10
    np.testing.assert_allclose(np.diff(times), 0.001, atol=1e-6)
    source.cue("extension", 1.0)
    wait_for(lambda: collect(source, 200)["emg"][0][:, 1].std() > 60)
    source.cue("rest")
    wait_for(lambda: collect(source, 200)["emg"][0][:, 1].std() < 10)
    source.close()
    assert source.read(0.05) == []


@pytest.mark.parametrize(
    ("setup", "words"),
    [
        ({}, "No source is given"),
        ({"eeg": "amp"}, "'amp' is no source. Give lsl:NAME"),
        ({"eeg": "sim", "emg": "lsl:"}, "'lsl:' is no source"),
        ({"eeg": "file:absent.edf"}, "absent.edf"),
        ({"emg": "sim", "sim": {"emg_channels": 0}}, "sim has no sEMG channels"),
    ],
)
def test_mistakes_are_refused_without_waiting(opened, setup, words):
    with pytest.raises(UserError, match=words):
        opened(timeout_s=None, **setup)
