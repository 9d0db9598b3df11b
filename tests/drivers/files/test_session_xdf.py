import os

import numpy as np
import pytest
import pyxdf

from rtbci.common.errors import UserError
from rtbci.stream.signals import Chunk, Marker, StreamInfo
from rtbci.stream.xdf import Event, XdfReader, XdfWriter, cue_text
from rtbci_drivers.files.read import read_recording

INFO = StreamInfo("eeg", 1259.259, ("C3", "<Cz & µ>", "VEOG"))
CUE = Marker(10.1, 4.0, "Beugung ü", 0.6)


@pytest.fixture
def written(tmp_path):
    """A file with a gap, a step back, NaN and long texts, and what went into it."""
    path, random, items = tmp_path / "a.xdf", np.random.default_rng(0), []
    writer = XdfWriter(path)
    signal, cues, notes = (
        writer.add_signal(INFO),
        writer.add_events("cues", "Markers"),
        writer.add_events("n", "rtbci"),
    )
    for start, count in [(10, 3000), (13, 1), (12.999, 2500)]:
        chunk = Chunk(
            "eeg", random.normal(size=(count, 3)).astype(np.float32), start + np.arange(count) / 1259.259
        )
        chunk.samples[0, 0] = np.nan
        items += [chunk, Event("n", start, "ß" * count)]
        writer.write_chunk(signal, chunk)
        writer.write_event(notes, start, "ß" * count)
    writer.write_event(cues, CUE.onset, cue_text(CUE))
    writer.close()
    writer.close()
    return path, [*items, Event("cues", CUE.onset, cue_text(CUE))]


def test_it_reads_back_in_order_and_to_the_bit(written):
    path, items = written
    reader = XdfReader(path)
    assert reader.signals == (INFO,)
    for found, item in zip(reader, items, strict=True):
        if isinstance(item, Event):
            assert found == item
        else:
            assert (found.samples.tobytes(), found.times.tobytes()) == (
                item.samples.tobytes(),
                item.times.tobytes(),
            )
    assert list(reader.events()) == [item for item in items if isinstance(item, Event)]


def test_pyxdf_reads_the_same(written):
    path, items = written
    (signal, cues, notes), _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    chunks = [item for item in items if isinstance(item, Chunk)]
    np.testing.assert_array_equal(signal["time_series"], np.vstack([chunk.samples for chunk in chunks]))
    np.testing.assert_array_equal(signal["time_stamps"], np.hstack([chunk.times for chunk in chunks]))
    assert signal["footer"]["info"]["sample_count"] == ["5501"]
    assert (cues["time_series"], notes["time_series"][0]) == ([[cue_text(CUE)]], ["ß" * 3000])


def test_as_a_recording_it_keeps_its_kinds_and_cues_and_never_goes_back(written):
    recording = read_recording(written[0])
    assert [track.info for track in recording.tracks] == [INFO]
    assert recording.markers == (Marker(pytest.approx(0.1), 4.0, CUE.label, 0.6),)
    times = recording.tracks[0].whole().times
    assert np.diff(times).min() == 0
    assert times[[0, 3000, -1]] == pytest.approx([0, 3, 2.999 + 2499 / 1259.259])


def test_a_file_is_private_and_never_overwritten(written):
    with pytest.raises(FileExistsError):
        XdfWriter(written[0])
    assert os.name == "nt" or written[0].stat().st_mode & 0o777 == 0o600


def test_a_newer_version_is_refused(written):
    path = written[0]
    path.write_bytes(path.read_bytes().replace(b"<rtbci>1<", b"<rtbci>2<"))
    with pytest.raises(UserError, match="newer rtbci"):
        read_recording(path)
