"""Other programs' XDF: their stamps, scales, like streams and markers."""

import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rtbci.app.output.describing import as_data, as_text
from rtbci.common.errors import UserError
from rtbci_drivers.files.read import read_recording, read_recordings
from rtbci_drivers.files.settings import FileSettings
from tests.support.formats import lsl_stream, markers_of, save_streams, text_stream

RATE, N = 100, 6000
TRUE = 800 + np.arange(N) / RATE
NUMBERS = np.arange(N)[:, None]  # each sample holds its own number
CUED = np.arange(150, N, 300)  # and each label names the sample that it belongs on


def amp(stamps=TRUE, name="amp", values=NUMBERS, channels=("EMG flexor",), **more):
    return lsl_stream(name, "EMG", RATE, values, stamps, channels, **more)


def cues(stamps=TRUE[CUED], **more):
    return text_stream(map(str, CUED), stamps, **more)


def jumped(at, size_s):
    return TRUE + size_s * (np.arange(N) >= at)


@pytest.fixture
def read(tmp_path):
    path = tmp_path / "a.xdf"
    return lambda *streams, **given: read_recordings([save_streams(path, *streams)], FileSettings(**given))[0]


def labels_in_place(recording):
    """The number of markers, each of which must lie on its own sample."""
    chunk = recording.track("emg").whole()
    found = chunk.samples[np.searchsorted(chunk.times, [m.onset - 0.002 for m in recording.markers]), 0]
    np.testing.assert_array_equal(found, [int(m.label) for m in recording.markers])
    return len(found)


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(400, N - 400), st.floats(0.2, 900), st.sampled_from(["signal", "both"]), st.booleans())
def test_a_step_back_never_shifts_a_label(read, at, size_s, whose, in_order):
    stamps = jumped(at, -size_s)
    signal = amp(stamps, sent=TRUE if in_order else None)
    markers = cues((stamps if whose == "both" else TRUE)[CUED], sent=TRUE[CUED] if in_order else None)
    try:
        assert labels_in_place(read(signal, markers)) >= len(CUED) / 2
    except UserError as error:
        assert "time stamps" in str(error)


@pytest.mark.parametrize("size_s", [-900, -2.2, 3, 1.7e9])
def test_the_order_of_the_file_shows_that_only_the_signal_s_stamps_jumped(read, size_s, caplog):
    assert labels_in_place(read(amp(jumped(2000, size_s), sent=TRUE), cues(sent=TRUE[CUED]))) == len(CUED)
    assert "repaired from the sample count" in caplog.text


def test_so_does_a_second_amplifier_that_ends_with_the_count(read):
    eeg = lsl_stream("cap", "EEG", RATE, NUMBERS, TRUE, ["C3"])
    assert labels_in_place(read(amp(jumped(2000, 3)), eeg, cues())) == len(CUED)


@pytest.mark.parametrize("in_order", [False, True])
def test_a_real_dropout_stays_a_gap(read, in_order):
    kept = np.r_[:2000, 2200:N]
    signal = amp(TRUE[kept], values=NUMBERS[kept], sent=TRUE[kept] if in_order else None)
    recording = read(signal, cues(sent=TRUE[CUED] if in_order else None))
    assert labels_in_place(recording) == len(CUED)
    assert "1 gap of 2 s in all (3.33% lost)" in as_text(recording)
    assert as_data(recording)["streams"][0]["lost_s"] == 2


def test_labels_after_an_unexplained_step_are_left_out_or_refused(read, tmp_path, caplog):
    assert labels_in_place(read(amp(jumped(5000, -2)), cues())) == 16
    assert 'stamps of "amp" step back by 2 s after 50.0 s of signal. The 4 markers' in caplog.text
    with pytest.raises(UserError, match=r"time stamps.*step back by 2 s.*--labels"):
        read(amp(jumped(1000, -2)), cues())
    to_decode = read_recording(tmp_path / "a.xdf")
    assert (to_decode.track("emg").n_samples, to_decode.markers) == (N, ())


def test_a_leap_is_in_doubt_unless_the_markers_need_the_time(read):
    assert labels_in_place(read(amp(jumped(4000, 3)), cues())) == 13
    with pytest.raises(UserError, match="leap ahead by 3 s"):
        read(amp(jumped(1000, 3)), cues())
    kept, texts = np.r_[:1100, 1230:N], [json.dumps({"label": str(n), "duration": 1.4}) for n in CUED]
    signal = amp(TRUE[kept], values=NUMBERS[kept])
    assert labels_in_place(read(signal, text_stream(texts, TRUE[CUED]))) == len(CUED)


def test_a_late_stretch_that_does_not_quite_come_back_is_in_doubt_from_its_start(read):
    assert labels_in_place(read(amp(jumped(4000, 2) + jumped(5000, -1.6) - TRUE), cues())) == 13


def test_a_counter_shows_losses_under_jitter_and_a_leap_that_is_none(read):
    kept = np.delete(np.arange(N), [700, 701, 1900])
    stamps = TRUE[kept] + np.random.default_rng(0).exponential(0.02, len(kept))
    counted = {"values": np.c_[kept, kept % 256], "channels": ["EMG flexor", "Packet Counter"]}
    steps = np.diff(read(amp(stamps, **counted)).track("emg").whole().times) * RATE
    np.testing.assert_allclose(steps, np.diff(kept), atol=0.05)
    with pytest.raises(UserError, match="leap ahead by 3"):
        read(amp(jumped(1000, 3)[kept], **counted), cues())


@pytest.mark.parametrize("error_s", [-800, -7, 9, np.nan])
def test_a_marker_with_a_wrong_stamp_moves_no_other(read, error_s):
    assert (
        labels_in_place(read(amp(), cues(TRUE[CUED] + np.where(CUED == 1650, error_s, 0)))) == len(CUED) - 1
    )


def test_clocks_that_do_not_match_are_named(read, caplog):
    read(amp(), cues(TRUE[CUED] + 1.7e9))
    assert "clock of their time stamps does not match" in caplog.text
    assert len(read(amp(), lsl_stream("gaze", "Gaze", RATE, NUMBERS, TRUE + 1.7e9)).tracks) == 1
    with pytest.raises(UserError, match="clocks do not match"):
        read(amp(), lsl_stream("cap", "EEG", RATE, NUMBERS, TRUE + 1.7e9, ["C3"]))


def test_a_declared_delay_is_taken_off(read):
    desc = "<synchronization><offset_mean>0.0335</offset_mean></synchronization>"
    assert labels_in_place(read(amp(TRUE + 0.0335, desc=desc), cues())) == len(CUED)


@pytest.mark.parametrize(
    ("fields", "factor"),
    [({"unit": "microvolts", "scaling_factor": 0.1}, 0.1), ({"unit": "counts", "conversion": 0.25}, 0.25)],
)
def test_counts_are_scaled_as_the_stream_says(read, fields, factor):
    signal = amp(channels=[{"label": "EMG 1"} | fields], format_="int16")
    for unit, scale in [(None, factor), ("uV", factor), ("2 uV", 2)]:
        np.testing.assert_allclose(
            read(signal, unit=unit).track("emg").whole().samples, NUMBERS * scale, 1e-6
        )


def test_counts_with_no_scale_are_asked_about(read):
    signal = amp(channels=[{"label": "EMG 1", "unit": "counts"}])
    with pytest.raises(UserError, match="--unit"):
        read(signal)
    assert read(signal, unit="0.5 uV").track("emg").whole().samples[10] == 5


@pytest.mark.parametrize(("other", "known_as"), [("next room", "next room"), ("amp", "amp #2")])
def test_of_two_like_streams_the_user_is_asked_which(read, other, known_as):
    streams = amp(), amp(name=other, values=-NUMBERS.repeat(2, 1), channels=["EMG a", "EMG b"])
    with pytest.raises(UserError, match=f'2 streams of sEMG: "amp", "{known_as}".*--stream'):
        read(*streams)
    for name, value in [("amp", 7), (known_as, -7)]:
        assert read(*streams, streams=[name]).track("emg").whole().samples[7, 0] == value
    with pytest.raises(UserError, match='no stream "map"'):
        read(*streams, streams=["map"])


def test_a_restarted_stream_is_one_stream(read):
    parts = amp(TRUE[:2000], values=NUMBERS[:2000]), amp(TRUE[2200:], values=NUMBERS[2200:])
    assert labels_in_place(read(*parts, cues())) == len(CUED)


def test_of_two_like_marker_streams_too_unless_they_agree(read):
    assert labels_in_place(read(amp(), cues(), cues(name="copy"))) == len(CUED)
    streams = amp(), cues(TRUE[CUED] + 1, name="next room"), cues()
    with pytest.raises(UserError, match="--labels"):
        read(*streams)
    assert labels_in_place(read(*streams, labels="stimuli")) == len(CUED)


@pytest.mark.parametrize(
    ("cue", "expected"),
    [
        ({"label": "left"}, (0, "left")),
        ({"Label": "left", "Duration": None, "effort": "high"}, (0, "left")),
        ({"event": "trial", "class": "left", "duration_ms": 1500}, (1.5, "left")),
        ({"trial_type": 3, "duration": "2"}, (2, "3")),
        (["left"], (0, "left")),
        ({"state": 2}, (0, '{"state": 2}')),
    ],
)
def test_json_markers_in_any_spelling(read, cue, expected):
    assert markers_of(read(amp(), text_stream([json.dumps(cue)], [801]))) == [(1, *expected)]


PULSES = np.where(np.arange(N) == 100, 4, np.where(np.arange(N) == 300, 2, 0))[:, None]
AT = [801, 803]


@pytest.mark.parametrize(
    "stream",
    [
        lambda: lsl_stream("m", "Markers", 0, [[4], [2]], AT, format_="int32"),
        lambda: lsl_stream("m", "Markers", 500, [[4], [2]], AT),
        lambda: lsl_stream("m", "Markers", RATE, PULSES, TRUE),
        lambda: lsl_stream(
            "m", "Markers", RATE, [[str(v or "")] for v in PULSES[:, 0]], TRUE, format_="string"
        ),
        lambda: lsl_stream(
            "m", "Markers", 0, [[9, 4, 9], [9, 2, 9]], AT, ["MarkerTime", "MarkerValue", "Now"]
        ),
        lambda: lsl_stream("m", "Markers", 0, [["1", "4"], ["2", "2"]], AT, ["trial", "label"], "string"),
        lambda: lsl_stream("m", "annotations", 0, [[0, -1], [-1, 0]], AT, ["2", "4"]),
        lambda: lsl_stream("m", "EEG", RATE, np.where(PULSES, PULSES, -1), TRUE, ["triggerStream"]),
    ],
)
def test_codes_in_any_kind_of_stream(read, stream):
    assert markers_of(read(amp(), stream())) == [(1, 0, "4"), (3, 0, "2")]


def test_one_odd_stream_or_channel_does_not_spoil_the_file(read, caplog):
    signal = amp(values=NUMBERS.repeat(2, 1), channels=["EMG 1", {"label": "EMG 2"}])
    recording = read(signal, lsl_stream("bands", "EEG", 0, [[1, 2]], [801]), cues())
    assert recording.track("emg").info.channels == ("EMG 1",)
    assert '"bands" has no sampling rate' in caplog.text
    assert 'no unit for "EMG 2"' in caplog.text


@pytest.mark.parametrize("stored", ["Übung".encode(), "Übung ".encode("cp1252")])
def test_a_marker_that_is_not_utf_8_is_named(tmp_path, caplog, stored):
    path = save_streams(tmp_path / "a.xdf", amp(), text_stream(["Übung"], TRUE[[150]]))
    path.write_bytes(path.read_bytes().replace("Übung".encode(), stored))
    (marker,) = read_recording(path).markers
    assert ("not UTF-8" in caplog.text) == (marker.label != "Übung") == (stored[0] == 0xDC)
