import re

import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci_drivers.files.read import read_recording
from rtbci_drivers.files.settings import FileSettings
from tests.support.formats import SAMPLES, markers_of, save_csv, signals_of

TIDY = """\
time,C3 (µV),EMG flexor [mV],label
0.000,1.5,0.001,
0.004,-2.25,0.002,Rest
0.008,1234.5,0.003,rest
0.012,4,,Übung
"""


def german(text):
    return text.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **settings):
    path = tmp_path / "a.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_recording(path, FileSettings(**settings))


@pytest.mark.parametrize(
    "content",
    [
        TIDY,
        *(
            TIDY.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        TIDY.replace("\n", "\r\n"),
        TIDY.replace("\n", "\r"),
        TIDY.replace(",", "\t"),
        TIDY.replace(",", " , "),
        TIDY.replace("\n", ",\n\n,,,\n"),
        TIDY.replace("1234.5", '"1,234.5"'),
        TIDY.rstrip(),
        TIDY.replace("label\n", "label\n-,-,-,\n").replace("rest", "\uff52est\u200b"),
        german(TIDY),
        "sep=;\n" + german(TIDY).replace("1234", "1.234"),
        re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', TIDY),
        "Patient 7, left arm,,\nGain,24\n2024\n\n" + TIDY,
        TIDY.replace(" (µV)", "").replace(" [mV],label", ",label\ns,uV,mV,"),
        "\n".join(f"{n - 1 if n else ''},{line}" for n, line in enumerate(TIDY.splitlines())),
    ],
    ids=range(21),
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    recording = read(tmp_path, content)
    assert [(t.info.rate_hz, t.info.channels) for t in recording.tracks] == [
        (250, ("C3",)),
        (250, ("EMG flexor",)),
    ]
    np.testing.assert_array_equal(signals_of(recording), [[1.5, 1], [-2.25, 2], [1234.5, 3], [4, np.nan]])
    assert markers_of(recording) == [(0.004, 0.008, "rest"), (0.012, 0, "Übung")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TIDY.replace("-2.25", "-2.x5"), 'line 3: "-2.x5" is not a number'),
        (TIDY.replace("1.5", "oops"), 'line 2: "oops" is not a number'),
        (TIDY.replace("1234.5", '"1,234"'), 'line 4: "1,234" may have decimals or thousands'),
        (german(TIDY).replace("1234,5", "1.234"), 'line 4: "1.234" may have decimals or thousands'),
        (TIDY.replace("-2.25", "-2,25"), "line 3: it has 5 cells"),
        (TIDY.replace("-2.25,0.002,Rest", "-2.25"), "line 3: it has 2 of 3 cells"),
        (TIDY.replace("0.008,", ","), "line 4: the time is missing"),
        (TIDY.replace("Rest", '"Rest'), "line 3: a quotation mark"),
        ("C3 (uV),C4 (uV)\n1,2\n3,4\n", "no sampling rate.*--rate"),
        ("time,C3 (uV)\n0,2\n4,4\n8,1\n", "in no stated unit.*--rate"),
        ("time,C3\n0,2\n0.004,4\n", 'unit of "C3".*--unit'),
        ("1,2\n3,4\n", "line 1: no header.*--board"),
        ("Dear colleague,\nhere is the data.\n", "no table of numbers"),
    ],
    ids=range(13),
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("C3\n1\n2\n3\n", {"rate_hz": 250, "unit": "uV"}),
        ("# Sampling rate: 250 Hz\n# Unit: uV\nC3\n1\n2\n3\n", {}),
        ("Sampling frequency: 2.5e+002\nC3 (uV)\n1\n2\n3\n", {}),
        ("Time (ms)\tC3_uV\n100\t1\n104\t2\n108\t3\n", {}),
        ("timestamp,C3 uV\n1700000000000,1\n1700000000004,2\n1700000000008,3\n", {"rate_hz": 250}),
    ],
)
def test_rate_and_unit_come_from_the_file_or_the_user(tmp_path, content, settings):
    chunk = read(tmp_path, content, **settings).track("eeg").whole()
    assert chunk.samples[:, 0].tolist() == [1, 2, 3]
    assert chunk.times == pytest.approx([0, 0.004, 0.008])


def test_a_rate_that_contradicts_the_times_is_refused(tmp_path):
    with pytest.raises(UserError, match="does not fit 500 Hz"):
        read(tmp_path, TIDY, rate_hz=500)


def test_missing_rows_are_a_gap(tmp_path):
    lines = save_csv(tmp_path / "b.csv").read_text().splitlines(keepends=True)
    track = read(tmp_path, "".join(lines[:301] + lines[401:])).track("eeg")
    assert track.info.rate_hz == 250
    assert track.whole().times[299:301] == pytest.approx([1.196, 1.6])


def test_a_file_that_is_not_all_utf_8_is_read_in_the_code_page_and_that_is_said(tmp_path, caplog):
    (path := tmp_path / "table.csv").write_bytes(TIDY.encode())
    clean = read_recording(path)
    assert "save the file as UTF-8" not in caplog.text
    path.write_bytes(TIDY.encode().replace("µ".encode(), b"\xb5"))  # as if pasted together from two
    np.testing.assert_array_equal(signals_of(read_recording(path)), signals_of(clean))
    assert "save the file as UTF-8" in caplog.text


def test_a_last_number_that_was_cut_is_not_read(tmp_path, caplog):
    text = "time,C3 (uV)\n" + "".join(f"{i / 250:.3f},{100 + i:.2f}\n" for i in range(20))
    assert signals_of(read(tmp_path, text[:-5]))[-1] == [118]
    assert "line 21: the last line is cut short" in caplog.text


@pytest.mark.parametrize("version", [4, 5, 6])
def test_openbci_files_of_each_version_keep_lost_packets(tmp_path, version):
    lines = ["%OpenBCI Raw EEG Data", "%Number of channels = 4", "%Sample Rate = 250.0 Hz"]
    if version > 4:
        names = ", ".join(f"EXG Channel {i}" for i in range(4))
        lines += [f"Sample Index, {names}, Accel Channel 0, Other, Timestamp, Marker, Timestamp (Formatted)"]
    for i in [*range(600), *range(602, 1000)]:
        ms, start = 1_700_000_000_000 + i // 10 * 40, f"{i % 256}, {', '.join(map(str, SAMPLES[i]))}"
        stamp = f"{ms / 1000:.3f}" if version == 5 else ms
        lines += [
            f"{start}, 0, 0, 1, 12:00:00.0, {ms}"
            if version == 4
            else f"{start}, 1, 0, {stamp}, {3 * (i == 250)}, 12:00:00"
        ]
    recording = read(tmp_path, "\n".join(lines) + "\n")
    np.testing.assert_allclose(signals_of(recording), np.delete(SAMPLES, [600, 601], 0), atol=1e-4)
    np.testing.assert_allclose(recording.track("eeg").whole().times, np.r_[:600, 602:1000] / 250, atol=0.002)
    assert [(round(m.onset, 2), m.label) for m in recording.markers] == [(1, "3")] * (version > 4)


def test_a_file_that_brainflow_wrote(tmp_path):
    from brainflow.data_filter import DataFilter

    data = np.zeros((24, 1000))  # a Cyton's rows
    data[0], data[1:9], data[22] = (
        np.arange(1000) % 256,
        np.tile(SAMPLES.T, (2, 1)),
        1.7e9 + np.arange(1000) / 250,
    )
    data[23, 500] = 2
    DataFilter.write_file(data, str(path := tmp_path / "a.csv"), "w")
    recording = read_recording(path, FileSettings(board="cyton"))
    assert (recording.track("eeg").info.rate_hz, recording.track("eeg").info.channels[2]) == (250, "C3")
    np.testing.assert_allclose(signals_of(recording), data[1:9].T, atol=1e-4)
    assert markers_of(recording) == [(2, 0, "2")]
    for board, message in [(None, "--board"), ("cytn", "cyton"), ("cyton_daisy", "has 24 cells")]:
        with pytest.raises(UserError, match=message):
            read_recording(path, FileSettings(board=board))


@pytest.mark.parametrize("style", [str, lambda text: re.sub(r"(?<=\d)\.", ",", text.replace(",", ";"))])
def test_delsys_keeps_each_sensor_s_rate(tmp_path, style):
    title = (
        "Label: Biceps: {} Sampling frequency: {:e} Number of points: 9 start: 0 Unit: {} Domain Unit: s\n"
    )
    text = title.format("EMG 1", 2000, "V") + title.format("ACC.X 1", 500, "g")
    text += '\nX[s],"Biceps: EMG 1",X[s],"Biceps: ACC.X 1"\n'
    text += "".join(f"{i / 2000},{i}e-06," + (f"{i / 500},0.5\n" if i < 5 else ",\n") for i in range(20))
    emg, other = read(tmp_path, style(text)).tracks
    assert (emg.info.kind, emg.info.rate_hz, other.info.rate_hz, other.n_samples) == ("emg", 2000, 500, 5)
    np.testing.assert_allclose(emg.whole().samples[:, 0], np.arange(20), atol=1e-5)


@pytest.mark.parametrize(
    ("name", "unit", "per_s"),
    [("Unit1_Timestamp_Unix_CAL", "ms", 1e3), ("Elapsed", "s", 1), ("deviceTime", "", 32768)],
)
def test_a_pause_shows_under_a_vendors_time_column(tmp_path, name, unit, per_s):
    rows = [f"{5 + per_s * n / 250:.4f},{n % 7},{n % 5},0.{n % 3}" for n in range(1000) if not 600 <= n < 850]
    text = "\n".join([f"{name},EMG 1,EMG 2,Reaction time", f"{unit},mV,mV,s", *rows])
    times = read(tmp_path, text, rate_hz=250).track("emg").whole().times
    assert np.diff(times).max() == pytest.approx(1.004, abs=1e-3)


VICON = """\
Devices,,,,,
1000,,,,,
,,Wired EMG - Voltage,,Plate,
Frame,Sub Frame,1,2,3,Fz
,,V,V,V,N
1,0,0.001,0.002,0.5,700
1,1,0.003,0.004,0.5,701
"""


def test_numbered_channels_take_the_kind_of_their_device_and_none_vanishes_unsaid(tmp_path, caplog):
    track = read(tmp_path, VICON).track("emg")
    assert (track.info.channels, track.info.rate_hz) == (("1", "2"), 1000)
    assert track.whole().samples == pytest.approx(np.array([[1000, 2000], [3000, 4000]]))
    assert 'nothing says what "3" is' in caplog.text


def test_a_row_of_units_may_be_mostly_empty(tmp_path):
    text = "Frame,Sub Frame,Count,Biceps\n,,,mV\n1,0,7,0.5\n1,1,7,0.25\n"
    assert read(tmp_path, text, rate_hz=1000).track("emg").whole().samples.tolist() == [[500], [250]]
