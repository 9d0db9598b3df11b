"""One small recording, saved in each format by other people's writers or byte by byte."""

import struct

import edfio
import mne
import numpy as np
import pybv

from rtbci.stream.signals import Chunk, Marker, StreamInfo
from rtbci.stream.xdf import XdfWriter, cue_text

RATE = 250
NAMES = ("C3", "Cz", "C4", "EMG flexor")
MARKERS = (Marker(0.2, 1.0, "rest"), Marker(1.4, 0.8, "flexion"), Marker(2.4, 1.2, "rest"))
SAMPLES = np.random.default_rng(1).normal(0, 30, (4 * RATE, len(NAMES))).round(2)
PER_MICROVOLT = {"uV": 1, "mV": 1e-3, "V": 1e-6}


def save_edf(path, samples=SAMPLES, names=NAMES, markers=MARKERS, rate=RATE, unit="uV"):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if path.suffix == ".bdf" else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(column * PER_MICROVOLT.get(unit, 1), rate, label=name, physical_dimension=unit)
        for name, column in zip(names, samples.T.astype(float), strict=True)
    ]
    annotations = [edfio.EdfAnnotation(m.onset, m.duration or None, m.label) for m in markers]
    file(signals, annotations=annotations).write(path)
    return path


def save_brainvision(path, samples=SAMPLES, names=NAMES, markers=MARKERS, rate=RATE):
    events = [
        {"onset": round(m.onset * rate), "duration": round(m.duration * rate), "description": m.label}
        | {"type": "Comment"}
        for m in markers
    ]
    pybv.write_brainvision(
        data=samples.T * 1e-6, sfreq=rate, ch_names=list(names), fname_base=path.stem,
        folder_out=path.parent, events=events or None,
    )  # fmt: skip
    return path


def as_mne(samples=SAMPLES, names=NAMES, markers=MARKERS, rate=RATE, types="eeg"):
    raw = mne.io.RawArray(samples.T * 1e-6, mne.create_info(list(names), rate, types), verbose="error")
    fields = zip(*((m.onset, m.duration, m.label) for m in markers), strict=True)
    return raw.set_annotations(mne.Annotations(*fields)) if markers else raw


def save_fif(path, **recording):
    as_mne(**recording).crop(0).save(path, verbose="error")
    return path


def save_csv(path, samples=SAMPLES, names=NAMES, markers=MARKERS, rate=RATE, unit="uV"):
    labels = [""] * len(samples)
    for m in markers:
        start, stop = round(m.onset * rate), round((m.onset + m.duration) * rate)
        labels[start:stop] = [m.label] * (stop - start)
    rows = [["time", *(f"{name} ({unit})" for name in names), "label"]]
    for i, row in enumerate(samples * PER_MICROVOLT[unit]):
        rows.append([f"{i / rate:.6f}", *(f"{value:.7g}" for value in row), labels[i]])
    path.write_text("".join(",".join(row) + "\n" for row in rows), encoding="utf-8")
    return path


def save_own_xdf(path, samples=SAMPLES, names=NAMES, markers=MARKERS, rate=RATE, size=50):
    writer, streams = XdfWriter(path), []
    for kind in ("eeg", "emg"):
        columns = [i for i, name in enumerate(names) if ("EMG" in name) == (kind == "emg")]
        streams.append(
            (writer.add_signal(StreamInfo(kind, rate, tuple(names[i] for i in columns))), kind, columns)
        )
    cues, times = writer.add_events("cues", "Markers"), 5000 + np.arange(len(samples)) / rate
    for marker in markers:
        writer.write_event(cues, 5000 + marker.onset, cue_text(marker))
    for start in range(0, len(samples), size):
        for stream, kind, columns in streams:
            part = slice(start, start + size)
            writer.write_chunk(stream, Chunk(kind, samples[part, columns].astype(np.float32), times[part]))
    writer.close()
    return path


def save_lab_xdf(
    path, samples=SAMPLES, names=NAMES, markers=MARKERS, rate=RATE, unit="uV", stamps=None, size=50
):
    """As LabRecorder writes it, where a marker has no duration."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def header(stream, name, type_, count, rate, format_, channels=""):
        fields = f"<name>{name}</name><type>{type_}</type><channel_count>{count}</channel_count>"
        fields += f"<nominal_srate>{rate}</nominal_srate><channel_format>{format_}</channel_format>"
        xml = f'<?xml version="1.0"?><info>{fields}<desc><channels>{channels}</channels></desc></info>'
        return chunk(2, struct.pack("<I", stream) + xml.encode())

    stamps = 800 + np.arange(len(samples)) / rate if stamps is None else stamps
    channels = "".join(f"<channel><label>{name}</label><unit>{unit}</unit></channel>" for name in names)
    parts = [b"XDF:", chunk(1, b'<?xml version="1.0"?><info><version>1.0</version></info>')]
    parts += [header(1, "amp", "EEG", len(names), rate, "float32", channels)]
    parts += [header(2, "stimuli", "Markers", 1, 0, "string")]
    for m in markers:
        text = m.label.encode()
        parts.append(chunk(3, struct.pack("<IBBBdBB", 2, 1, 1, 8, 800 + m.onset, 1, len(text)) + text))
    values = (samples * PER_MICROVOLT.get(unit, 1)).astype("<f4")
    for start in range(0, len(samples), size):
        span = range(start, min(start + size, len(samples)))
        rows = b"".join(struct.pack("<Bd", 8, stamps[i]) + values[i].tobytes() for i in span)
        parts.append(chunk(3, struct.pack("<IBI", 1, 4, len(span)) + rows))
    path.write_bytes(b"".join(parts))
    return path


SAVERS = {
    "a.edf": save_edf,
    "a.bdf": save_edf,
    "a.vhdr": save_brainvision,
    "a_raw.fif": save_fif,
    "a.csv": save_csv,
    "own.xdf": save_own_xdf,
    "lab.xdf": save_lab_xdf,
}


def signals_of(recording):
    """The EEG and sEMG side by side."""
    return np.hstack([t.whole().samples for t in recording.tracks if t.info.kind != "other"])


def markers_of(recording):
    return [(round(m.onset, 4), round(m.duration, 4), m.label) for m in recording.markers]
