"""Files laid out as vendors' programs write them."""

import re

import edfio
import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci.stream.signals import Marker
from rtbci_drivers.files.read import read_recording
from rtbci_drivers.files.settings import FileSettings
from tests.support import formats
from tests.support.formats import MARKERS, SAMPLES, markers_of, signals_of

X = SAMPLES[:, :3]
CODES = {250: 4, 500: 2}
CODED = [(1, 0, "4"), (2, 0, "2")]
LABELLED = [(m.onset, m.duration, m.label) for m in MARKERS]


def cells(row):
    return ",".join(map(str, row))


def german(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


def read(tmp_path, lines, name="a.csv", style=str, **settings):
    (tmp_path / name).write_text(style("\n".join(lines) + "\n"), encoding="utf-8")
    return read_recording(tmp_path / name, FileSettings(**settings))


def openvibe():
    events = {248: "4:7,1.0:1.004,0.0:0.5", 500: "2,2.0,0.0"}
    rows = [f"{i / 250:.6f},{i // 32},{cells(x)},{events.get(i, ',,')}" for i, x in enumerate(X)]
    return ["Time:250Hz,Epoch,C3,Cz,C4,Event Id,Event Date,Event Duration", *rows]


def dsi_streamer():
    titles = ["# Mains_Frequency_(Hz) =,60", "# Sample_Frequency_(Hz) =,250", "# Sensor_Data_Units =,uV"]
    titles += ["# Channel_Number =,ch1,ch2,ch3,ch4,ch5,ch6,ch7,ch8,ch9,ch10,ch11"]
    header = "Time,C3,Cz,C4,CM,X1,X2:REOG,Trigger,Time_Offset,ADC_Status,ADC_Sequence,Event,Comments"
    rows = [f"{i / 250:.4f},{cells(x)},1,2,3,{CODES.get(i, 0)},0,0,{i % 256},0," for i, x in enumerate(X)]
    return [*titles, header, *rows]


def emotiv():
    title = "title:a, sampling rate:eeg_250;mot_32, samples:1000"
    header = "Timestamp,EEG.Counter,EEG.Interpolated,EEG.C3,EEG.Cz,EEG.C4,EEG.RawCq,"
    header += "MarkerIndex,MarkerType,MarkerValueInt,EEG.MarkerHardware,CQ.C3,POW.C3.Theta"
    marks = {i: f"{n},1,{code}" for n, (i, code) in enumerate(CODES.items(), 1)}
    rows = [
        f"{1.7e9 + i / 250:.6f},{i % 125},0,{cells(x)},9,{marks.get(i, ',,')},0,4," for i, x in enumerate(X)
    ]
    return [title, header, *rows]


def unicorn():
    header = (
        "EEG 1,EEG 2,EEG 3,Accelerometer X,Gyroscope X,Battery Level,Counter,Validation Indicator,Trigger"
    )
    return [header, *(f"{cells(x)},0.1,0.2,66.7,{i + 1},1,{CODES.get(i, 0)}" for i, x in enumerate(X))]


def openbci_5(names=None):
    inputs = ",".join(f"EXG Channel {i}" for i in range(3))
    names = names or f"Sample Index,{inputs},Other,Timestamp,Other,Timestamp (Formatted)"
    titles = ["%OpenBCI Raw EEG Data", "%Number of channels = 3", "%Sample Rate = 250 Hz"]
    rows = [
        f"{i % 256}.0,{cells(x)},0.0,{1.6 + i / 250e9:.12f}E9,{CODES.get(i, 0)}.0,2020-09-13 12:26:40.000"
        for i, x in enumerate(X)
    ]
    return [*titles, names, *rows]


@pytest.mark.parametrize("style", [str, german])
@pytest.mark.parametrize(
    ("lines", "settings"),
    [
        (openvibe, {"unit": "uV", "rename": {"7": ""}}),
        (dsi_streamer, {}),
        (emotiv, {"unit": "uV"}),
        (unicorn, {"unit": "uV", "rate_hz": 250}),
        (openbci_5, {}),
        (lambda: openbci_5(",".join(["0.0"] * 7)), {}),
    ],
)
def test_text_exports_give_their_eeg_their_codes_and_their_losses(tmp_path, lines, settings, style):
    whole = lines()
    recording = read(tmp_path, whole[:-300] + whole[-298:], style=style, **settings)
    kept = np.r_[:700, 702:1000]
    assert recording.track("eeg").info.rate_hz == 250
    np.testing.assert_allclose(signals_of(recording), X[kept], atol=1e-4)
    np.testing.assert_allclose(recording.track("eeg").whole().times, kept / 250, atol=1e-4)
    assert markers_of(recording) == CODED


def test_openvibe_s_events_keep_their_own_dates_and_durations(tmp_path):
    assert markers_of(read(tmp_path, openvibe(), unit="uV"))[1] == (1.004, 0.5, "7")
    with pytest.raises(UserError, match="line 250: each event needs"):
        read(tmp_path, openvibe(), style=lambda text: text.replace("1.0:1.004", "1.0"))


@pytest.mark.parametrize("program", ["gui", "brainflow"])
def test_a_ganglion_s_lost_packets_are_gaps(tmp_path, program):
    kept = np.delete(np.arange(1000), [300, 301, 598, 599, 600, 601])
    stamps = 1.7e9 + (kept // 8 * 8 + 7) / 200  # four packets come at once
    rows = [
        f"{i // 2 % 100},{cells(SAMPLES[i])},{'0,' * 8}{t:.6f},0" for i, t in zip(kept, stamps, strict=True)
    ]
    if program == "gui":
        names = [
            "Sample Index",
            *(f"EXG Channel {i}" for i in range(4)),
            *["Other"] * 8,
            "Timestamp",
            "Marker",
        ]
        recording = read(
            tmp_path, ["%OpenBCI Raw EXG Data", "%Sample Rate = 200 Hz", ", ".join(names), *rows]
        )
    else:
        recording = read(tmp_path, [row.replace(",", "\t") for row in rows], "BrainFlow-RAW_1.csv")
    track = recording.track("eeg")
    assert (track.info.rate_hz, track.info.channels[3]) == (200, "EXG Channel 3")
    np.testing.assert_allclose(track.whole().times, kept / 200, atol=0.002)


def trigno_discover(timed=True):
    def row(*pairs):
        return ", ".join(", ".join(pair[not timed :]) for pair in pairs)

    def sensors(first, second):
        return first + ", " * (4 if timed else 2) + second

    names = [("EMG 1", "mV"), ("ACC X", "G"), ("EMG 1", "mV")]
    lines = ["Application:, Trigno Discover (2.1.0.7)", "Collection Length (seconds):, 0.1"]
    lines += [
        sensors("Biceps (7592)", "Avanti Sensor 2 (7593)"),
        sensors("sensor mode: 65", "sensor mode: 40"),
    ]
    lines += [row(*((f"{name} Time Series (s)", f"{name} ({unit})") for name, unit in names))]
    lines += [row(("", "2000 Hz"), ("", "500.0 Hz"), ("", "2000 Hz"))]
    lines += [
        row(("", "0.0005 s"), ("", "0.002 s"), ("", "0.0005 s")) + ", , Type, Name, Label, Time (s), , Pair"
    ]
    for i in range(200):
        slow = (f"{i / 500:.4f}", "0.98") if i < 50 else ("", "")
        event = ", , General, E1, flexion, 0.05, , " if i == 0 else ", , "
        lines.append(
            row((f"{i / 2000:.4f}", f"{i / 1000:.5f}"), slow, (f"{i / 2000:.4f}", "-0.0015")) + event
        )
    return lines


@pytest.mark.parametrize("style", [str, german])
@pytest.mark.parametrize("timed", [True, False])
def test_trigno_discover(tmp_path, timed, style):
    recording = read(tmp_path, trigno_discover(timed), style=style)
    assert [(t.info.kind, t.info.rate_hz, t.n_samples, t.info.channels) for t in recording.tracks] == [
        ("emg", 2000, 200, ("Biceps (7592): EMG 1", "Avanti Sensor 2 (7593): EMG 1")),
        ("other", 500, 50, ("Biceps (7592): ACC X",)),
    ]
    np.testing.assert_allclose(signals_of(recording), np.c_[:200, [-1.5] * 200], atol=1e-4)
    assert markers_of(recording) == [(0.05, 0, "flexion")]


@pytest.mark.parametrize(
    ("column", "asked"), [("gesture", None), ("class_id", None), ("y", "y"), ("C5", "c5")]
)
def test_a_label_column_is_never_a_signal(tmp_path, column, asked):
    rows = [f"{i / 250},{cells(x)},3,{i // 400}.0" for i, x in enumerate(X)]
    recording = read(
        tmp_path, [f"t,a,b,c,subject,{column}", *rows], labels=asked, kind={"*": "emg"}, unit="uV"
    )
    assert [track.info.channels for track in recording.tracks] == [("a", "b", "c")]
    assert markers_of(recording) == [(0, 1.6, "0"), (1.6, 1.6, "1"), (3.2, 0.8, "2")]


def test_pulses_in_a_named_column_are_instants(tmp_path):
    rows = [f"{i / 250},{x},{CODES.get(i // 5 * 5, 0)}" for i, x in enumerate(X[:, 0])]
    assert markers_of(read(tmp_path, ["t,C3 (uV),photodiode", *rows], labels="photodiode")) == CODED


def save_with(path, *more):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if path.suffix == ".bdf" else (edfio.EdfSignal, edfio.Edf)
    eeg = signal(X[:, 0], 250, label="C3", physical_dimension="uV", physical_range=(-187500, 187500))
    file([eeg, *(make(signal) for make in more)]).write(path)
    return path


@pytest.mark.parametrize("stored_bare", [True, False])
@pytest.mark.parametrize("name", ["a.bdf", "a.edf"])
@pytest.mark.parametrize("label", ["Status", "STATUS", "Trigger", "TRG"])
def test_trigger_codes_under_any_header(tmp_path, name, label, stored_bare):
    codes = np.array([CODES.get(i, 0) for i in range(1000)])

    def trigger(signal):
        if not stored_bare:
            return signal(codes.astype(float), 250, label=label, physical_range=(-5, 250))
        digital = codes.astype(np.int32 if name == "a.bdf" else np.int16)
        return signal.from_digital(
            digital, 250, label=label, physical_dimension="uV", physical_range=(-187500, 187500)
        )

    assert markers_of(read_recording(save_with(tmp_path / name, trigger))) == CODED


@pytest.mark.parametrize("field", [b"0       ", b"        ", b"NaN     "])
def test_a_channel_with_no_range_or_unit_does_not_spoil_an_edf(tmp_path, field, caplog):
    path = save_with(
        tmp_path / "a.edf",
        lambda signal: signal(X[:, 1] * 0, 250, label="C4", physical_dimension="uV", physical_range=(0, 777)),
        lambda signal: signal(X[:, 2], 250, label="Cz"),
        lambda signal: signal(X[:4, 2], 1, label="BodyPos"),
    )
    path.write_bytes(path.read_bytes().replace(b"777     ", field))
    assert [t.info.channels for t in read_recording(path).tracks] == [("C3",), ("C4", "Cz"), ("BodyPos",)]
    assert 'no range for "C4"' in caplog.text


@pytest.mark.parametrize("stamp", [b"+0\x14\x14", b"+9\x14\x14", b"??\x14\x14"])
def test_one_wrong_record_time_does_not_move_a_continuous_edf(tmp_path, stamp):
    path = formats.save_edf(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes().replace(b"+2\x14\x14", stamp))
    recording = read_recording(path)
    np.testing.assert_allclose(recording.track("eeg").whole().times, np.arange(1000) / 250)
    assert markers_of(recording) == LABELLED


@pytest.mark.parametrize("suffixes", [(".vhdr", ".eeg", ".vmrk"), (".vhdr", ".DAT", ".VMRK")])
def test_renamed_brainvision_files(tmp_path, suffixes):
    old = formats.save_brainvision(tmp_path / "run 1.vhdr")
    for before, after in zip((".vhdr", ".eeg", ".vmrk"), suffixes, strict=True):
        old.with_suffix(before).rename(tmp_path / f"b{after}")
    recording = read_recording(tmp_path / "b.vhdr")
    np.testing.assert_allclose(signals_of(recording), SAMPLES, atol=0.01)
    assert markers_of(recording) == LABELLED
    formats.save_brainvision(old)
    with pytest.raises(UserError, match=r"names run 1\.eeg, but b\.\w+ lies beside it too"):
        read_recording(tmp_path / "b.vhdr")


def test_brainvision_with_odd_channels_and_no_marker_file(tmp_path, caplog):
    path = formats.save_brainvision(tmp_path / "a.vhdr")
    places = "\n[Coordinates]\nCh1=1,-45,0\nCh2=0,0,0\nCh3=1,45,0\nCh4=0,0,0\n"
    text = (
        path.read_text("utf-8")
        .replace("C4,,0.1,µV", "C4,,0.1,\u03bcV")
        .replace("[Comment]", places + "[Comment]")
    )
    path.write_text(text, "utf-8")
    path.with_suffix(".vmrk").unlink()
    np.testing.assert_allclose(signals_of(read_recording(path)), SAMPLES, atol=0.01)
    assert "marker file is missing" in caplog.text


@pytest.mark.parametrize("apart", [True, False])
def test_eeglab_with_numbered_events_and_a_cut(tmp_path, apart):
    markers = [Marker(1, 0, 4.0), Marker(1.998, 0.5, "boundary"), Marker(3, 0.5, "left")]
    path = formats.save_eeglab(tmp_path / "a.set", markers=markers, apart=apart)
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("renamed"))
    recording = read_recording(path.with_stem("renamed"))
    np.testing.assert_allclose(signals_of(recording), SAMPLES, atol=1e-4)
    assert np.flatnonzero(np.diff(recording.track("eeg").whole().times) > 0.025).tolist() == [499]
    assert markers_of(recording) == [(1, 0, "4"), (3.025, 0.5, "left")]


def test_eeglab_files_that_cannot_be_read_say_what_to_save(tmp_path):
    with pytest.raises(UserError, match="cut into epochs"):
        read_recording(formats.save_eeglab(tmp_path / "a.set", trials=4, pnts=250))
    (tmp_path / "a.set").write_bytes(b"MATLAB 7.3 MAT-file")
    with pytest.raises(UserError, match="format 6 or 7"):
        read_recording(tmp_path / "a.set")


@pytest.mark.parametrize(
    ("line", "eeg"),
    [
        ("Ch2=C3,,0.1,µV", ("C3", "C3 #2", "C4")),
        ("Ch2=Cz", ("C3", "Cz", "C4")),
        ("Ch2=Cz,,0,µV", ("C3", "C4")),
        ("", ("C3", "C4")),
    ],
)
def test_one_odd_line_does_not_spoil_a_brainvision_header(tmp_path, line, eeg):
    path = formats.save_brainvision(tmp_path / "a.vhdr")
    path.write_text(path.read_text("utf-8").replace("Ch2=Cz,,0.1,µV", line), "utf-8")
    track = read_recording(path).track("eeg")
    assert track.info.channels == eeg
    np.testing.assert_allclose(track.whole().samples[:, -1], SAMPLES[:, 2], atol=0.01)


def test_discover_s_columns_must_stand_under_their_names(tmp_path):
    lines = trigno_discover(timed=False)
    with pytest.raises(UserError, match="do not stand under"):
        read(tmp_path, lines[:6] + [f", {line}" for line in lines[6:]])


@pytest.mark.parametrize("lines", [emotiv, trigno_discover])
def test_headers_in_capitals(tmp_path, lines):
    def found(style):
        recording = read(tmp_path, lines(), style=style, unit="uV")
        return signals_of(recording).tolist(), [(m.onset, m.label.lower()) for m in recording.markers]

    assert found(str.upper) == found(str)
