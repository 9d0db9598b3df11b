import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import Marker, StreamInfo
from rtbci_drivers.files.mne_raw import from_raw, to_raw
from rtbci_drivers.files.settings import FileSettings
from tests.support.formats import MARKERS, SAMPLES, as_mne, markers_of, signals_of

TYPES = {"names": ("C3", "Cz", "arm", "up"), "types": ["eeg", "eeg", "emg", "eog"]}


@pytest.mark.parametrize("date", [None, 1.7e9])
def test_a_cropped_raw_gives_microvolts_kinds_and_markers_from_its_first_sample(date):
    raw = as_mne(**TYPES).set_meas_date(date).crop(1.2)
    recording = from_raw(raw)
    raw.apply_function(lambda x: 0 * x)
    assert [(t.info.kind, t.info.channels) for t in recording.tracks] == [
        ("eeg", ("C3", "Cz")), ("emg", ("arm",)), ("other", ("up",)),
    ]  # fmt: skip
    np.testing.assert_allclose(signals_of(recording), SAMPLES[300:, :3], atol=1e-4)
    assert markers_of(recording)[-2:] == [(0.2, 0.8, "flexion"), (1.2, 1.2, "rest")]


def test_bad_channels_and_bad_annotations_are_not_decoded_or_classes():
    raw = as_mne(markers=[*MARKERS, Marker(1, 0.2, "bad_blink"), Marker(2, 0.1, "BAD_ACQ_SKIP")])
    raw.info["bads"] = ["Cz"]
    recording = from_raw(raw)
    assert recording.track("eeg").info.channels == ("C3", "C4")
    assert [m.label for m in recording.markers] == [m.label for m in MARKERS]
    assert np.flatnonzero(np.isnan(signals_of(recording)[:, 0])).tolist() == list(range(500, 525))


def test_options_apply_and_a_stimulus_channel_gives_labels():
    samples = SAMPLES.copy()
    samples[:, 3] = 1e6 * (np.arange(1000) == 250)
    raw = as_mne(samples, ("a", "b", "c", "events in"), (), types=["misc"] * 3 + ["stim"])
    with pytest.raises(UserError, match=r"The Raw.*known to be EEG or sEMG"):
        from_raw(raw)
    recording = from_raw(raw, FileSettings(kind={"*": "emg"}, unit="V", rename={"1": "left"}, duration_s=2))
    np.testing.assert_allclose(signals_of(recording), SAMPLES[:, :3], atol=1e-4)
    assert markers_of(recording) == [(1, 2, "left")]


def test_there_and_back():
    raw = as_mne(types=["eeg", "eeg", "eeg", "emg"])
    back = to_raw(from_raw(raw))
    assert (back.ch_names, back.get_channel_types()) == (raw.ch_names, raw.get_channel_types())
    np.testing.assert_allclose(back.get_data(), raw.get_data(), 1e-6)
    assert back.annotations == raw.annotations


def test_the_slower_signal_is_interpolated_and_a_gap_is_marked():
    def wave(times):
        return 50 * np.sin(2 * np.pi * 20 * times)[:, None]

    slow, fast = np.arange(1024) / 256, np.r_[:2000, 2100:4000] / 1000
    tracks = (
        Track.of(StreamInfo("eeg", 256, ("C3",)), wave(slow)),
        Track.of(StreamInfo("emg", 1000, ("flexor",)), wave(fast), fast),
    )
    raw = to_raw(Recording("", tracks, (Marker(1, 0.5, "left"),)))
    assert (raw.info["sfreq"], raw.n_times) == (1000, 4000)
    np.testing.assert_allclose(raw.get_data("eeg", 0, 3990).T * 1e6, wave(raw.times[:3990]), atol=0.05)
    np.testing.assert_allclose(raw.get_data("emg", 2100).T * 1e6, wave(fast[2000:]), atol=1e-3)
    found = [(a["onset"], a["duration"], a["description"]) for a in raw.annotations]
    assert found == [(1, 0.5, "left"), (2, pytest.approx(0.1), "BAD_ACQ_SKIP EMG")]
    assert np.isnan(from_raw(raw).track("emg").whole().samples).sum() == 100
