from datetime import date, time

import edfio
import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci.stream.signals import Marker
from rtbci_drivers.files.read import read_recording, read_recordings
from rtbci_drivers.files.settings import FileSettings
from tests.support.formats import SAMPLES, markers_of, save_csv, save_edf


def labelled(tmp_path, markers, **settings):
    path = save_edf(tmp_path / "a.edf", markers=[Marker(*marker) for marker in markers])
    return markers_of(read_recording(path, FileSettings(**settings)))


def test_labels_are_renamed_and_dropped(tmp_path, caplog):
    markers = [(0, 1, "T0"), (1, 1, "t 1"), (2, 1, "T2"), (3, 1, "Stimulus/S  4")]
    found = labelled(
        tmp_path, markers, rename={"T0": "Rest", "T1": "left", "T2": "", "S4": "right", "T9": "up"}
    )
    assert found == [(0, 1, "rest"), (1, 1, "left"), (3, 1, "right")]
    assert 'no label "T9" to rename. Its labels: "T0", "t 1", "T2"' in caplog.text


def test_classes_that_differ_in_case_or_spacing_are_one_across_files(tmp_path):
    spellings = [("13Hz", "Left Hand", "left  hand. "), ("13 HZ", "lefthand", "BAD_blink")]
    paths = [
        save_edf(tmp_path / f"{n}.edf", markers=[Marker(i, 1, label) for i, label in enumerate(labels)])
        for n, labels in enumerate(spellings)
    ]
    found = [[m.label for m in recording.markers] for recording in read_recordings(paths)]
    assert found == [["13Hz", "Left Hand", "Left Hand"], ["13Hz", "Left Hand"]]


@pytest.mark.parametrize("idle", [0, 255])
def test_a_trigger_channel_gives_labels_when_no_annotation_is_a_trial_or_when_asked(tmp_path, idle):
    codes = np.full(1000, idle)
    codes[100:110], codes[500:520], codes[520:530] = 1, 2, 3
    status = edfio.BdfSignal.from_digital(
        (codes + 0x1C0000).astype(np.int32), 250, label="Status", transducer_type="Triggers and Status",
        physical_range=(-262144, 262143), digital_range=(-8388608, 8388607),
    )  # fmt: skip
    signals = [edfio.BdfSignal(SAMPLES[:, 0], 250, label="C3", physical_dimension="uV"), status]
    expected = [(0.4, 0, "1"), (2, 0, "2"), (2.08, 0, "3")]
    edfio.Bdf(signals).write(path := tmp_path / "a.bdf")
    assert markers_of(read_recording(path)) == expected
    for length in (None, 0.004):
        edfio.Bdf(signals, annotations=[edfio.EdfAnnotation(0, length, "start")]).write(path)
        assert markers_of(read_recording(path)) == [(0, 0, "start"), *expected]
    edfio.Bdf(signals, annotations=[edfio.EdfAnnotation(0, 1, "rest")]).write(path)
    assert markers_of(read_recording(path)) == [(0, 1, "rest")]
    assert markers_of(read_recording(path, FileSettings(labels="status"))) == expected
    with pytest.raises(UserError, match='one of these: "annotations", "Status"'):
        read_recording(path, FileSettings(labels="stimuli"))


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\ttrial_type\tvalue\n0.5\t1.25\tBeugung ü\t1\n2\tn/a\tn/a\t7\n",
        "onset,duration,label\n-,-,-\n0.5,1.25,Beugung ü\n2,,7\n",
        "Trials of Monday;;\r\n\r\nTrial Type;Onset (s);Duration\r\nBeugung ü;0,5;1,25\r\n;;\r\n7;2;\r\n",
    ],
)
def test_an_events_table_is_found_beside_the_recording_or_named(tmp_path, text):
    path, expected = save_edf(tmp_path / "sub-1_task-a_eeg.edf"), [(0.5, 1.25, "Beugung ü"), (2, 0, "7")]
    table = tmp_path / "trials.csv"
    table.write_bytes(text.encode("utf-16"))
    assert markers_of(read_recording(path, FileSettings(labels=str(table)))) == expected
    table.rename(tmp_path / "sub-1_task-a_events.tsv")
    assert markers_of(read_recording(path)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start\ttrial_type\n1\ta\n", "no row names an onset column"),
        ("onset\tduration\n1\t2\n", "line 1: .* holds labels"),
        ("onset\tduration\ttrial_type\n1\t2\ta\nsoon\t2\tb\n", 'line 3: "soon" is not a number'),
        ("onset\tduration\ttrial_type\n1\t-2\ta\n", "line 2: an event needs"),
    ],
)
def test_a_faulty_events_table_is_named(tmp_path, text, message):
    (tmp_path / "a_events.tsv").write_text(text)
    with pytest.raises(UserError, match=rf"a_events\.tsv.*{message}"):
        read_recording(save_edf(tmp_path / "a.edf"))


@pytest.mark.parametrize(("per_onset", "per_duration"), [(1000, 1000), (1000, 1), (1, 1000), (250, 250)])
def test_events_that_are_not_in_seconds_are_refused(tmp_path, per_onset, per_duration):
    path = save_edf(tmp_path / "a_eeg.edf", markers=[])
    rows = [f"{n * per_onset}\t{0.5 * per_duration}\tup" for n in range(4)]
    (tmp_path / "a_events.tsv").write_text("\n".join(["onset\tduration\ttrial_type", *rows]))
    with pytest.raises(UserError, match=r"of a_events\.tsv in seconds"):
        read_recordings([path])


def test_a_channel_that_bids_calls_bad_is_decoded_only_on_request(tmp_path, caplog):
    path = save_edf(tmp_path / "a_eeg.edf")
    bad, *good = read_recording(path).track("eeg").info.channels
    rows = ["name\ttype\tstatus", f"{bad}\tEEG\tbad", *(f"{name}\tEEG\tgood" for name in good)]
    (tmp_path / "a_channels.tsv").write_text("\n".join(rows))
    assert list(read_recording(path).track("eeg").info.channels) == good and "as bad" in caplog.text
    assert bad in read_recording(path, FileSettings(kind={bad: "eeg"})).track("eeg").info.channels


def save_events(path, markers, with_filler=True, **header):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if path.suffix == ".bdf" else (edfio.EdfSignal, edfio.Edf)
    filler = [signal(np.zeros(4), 1, label="Empty", physical_range=(0, 1))] * with_filler
    file(filler, annotations=[edfio.EdfAnnotation(*marker) for marker in markers], **header).write(path)
    return str(path)


@pytest.mark.parametrize("with_filler", [True, False])
@pytest.mark.parametrize("name", ["evt.bdf", "scoring.edf"])
@pytest.mark.parametrize("save", [save_edf, save_csv])
def test_labels_come_from_a_second_edf_or_bdf_file(tmp_path, save, name, with_filler):
    path = save(tmp_path / ("a.edf" if save is save_edf else "a.csv"))
    second = save_events(tmp_path / name, [(0.5, None, "1"), (2, 1.5, "grasp")], with_filler)
    recording = read_recording(path, FileSettings(labels=second))
    assert markers_of(recording) == [(0.5, 0, "1"), (2, 1.5, "grasp")]
    assert {marker.source for marker in recording.markers} == {name}


def test_a_second_file_is_lined_up_by_its_start_and_refused_if_of_another_time(tmp_path, caplog):
    def began(*clock):
        return {"recording": edfio.Recording(startdate=date(2026, 3, 1)), "starttime": time(*clock)}

    signal = edfio.EdfSignal(SAMPLES[:, 0], 250, label="C3", physical_dimension="uV")
    edfio.Edf([signal], **began(9, 0, 0)).write(path := tmp_path / "a.edf")
    settings = FileSettings(labels=save_events(tmp_path / "b.edf", [(0.5, 1, "up")], **began(9, 0, 2)))
    assert markers_of(read_recording(path, settings)) == [(2.5, 1, "up")] and "+2 s" in caplog.text
    save_events(tmp_path / "b.edf", [(0.5, 1, "up")], **began(11, 0, 0))
    with pytest.raises(UserError, match=r"b\.edf on 2026-03-01 11:00:00, so no label"):
        read_recordings([path], settings)
    save_events(tmp_path / "b.edf", [])
    with pytest.raises(UserError, match=r"b\.edf: it has no annotations"):
        read_recordings([path], settings)


@pytest.mark.parametrize(
    ("label", "code_page"),
    [("сгибание", "cp1251"), ("屈曲", "shift_jis"), ("Übung", "cp1252"), ("Übung", "utf-8")],
)
def test_labels_in_a_code_page_are_named_as_such_and_can_be_renamed(tmp_path, caplog, label, code_page):
    stored = label.encode(code_page)
    path = save_edf(tmp_path / "a.edf", markers=[Marker(1, 1, blank := "Q" * len(stored))])
    path.write_bytes(path.read_bytes().replace(f"\x14{blank}".encode(), b"\x14" + stored))
    shown = read_recording(path).markers[0].label
    assert ("not UTF-8" in caplog.text) == (code_page != "utf-8")
    assert markers_of(read_recording(path, FileSettings(rename={shown: "up"}))) == [(1, 1, "up")]
