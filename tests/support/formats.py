"""One small recording, saved in each format by other people's writers or byte by byte."""

import struct

import edfio
import mne
import numpy as np
import pybv
from scipy.io import savemat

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


def _tags(**fields):
    return "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())


def lsl_stream(name, type_, rate, values, stamps, channels=(), format_="float32", sent=None, desc=""):
    """One stream for `save_streams`. `channels` are names, or dicts of fields. `sent` are its true times."""
    described = [{"label": c, "unit": "uV"} if isinstance(c, str) else c for c in channels]
    desc += _tags(channels="".join(_tags(channel=_tags(**fields)) for fields in described))
    header = _tags(
        name=name, type=type_, channel_count=len(values[0]) if len(values) else 1, nominal_srate=rate,
        channel_format=format_, desc=desc,
    )  # fmt: skip
    if format_ == "string":
        rows = [b"".join(struct.pack("<BB", 1, len(v.encode())) + v.encode() for v in row) for row in values]
    else:
        rows = [row.tobytes() for row in np.asarray(values, format_.replace("double", "float"))]
    return header, [struct.pack("<Bd", 8, t) + row for t, row in zip(stamps, rows, strict=True)], sent


def text_stream(labels, stamps, name="stimuli", **more):
    return lsl_stream(name, "Markers", 0, [[label] for label in labels], stamps, format_="string", **more)


def save_streams(path, *streams, size=50):
    """As LabRecorder writes it. The chunks of streams that say when they were `sent` are in that order."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    parts, chunks = [b"XDF:", chunk(1, b'<?xml version="1.0"?><info><version>1.0</version></info>')], []
    for number, (header, rows, sent) in enumerate(streams, 1):
        parts.append(
            chunk(2, struct.pack("<I", number) + f'<?xml version="1.0"?><info>{header}</info>'.encode())
        )
        step = 1 if "<nominal_srate>0<" in header else size
        for start in range(0, len(rows), step):
            piece = rows[start : start + step]
            content = struct.pack("<IBI", number, 4, len(piece)) + b"".join(piece)
            chunks.append((0 if sent is None else sent[start + len(piece) - 1], chunk(3, content)))
    path.write_bytes(b"".join(parts + [content for _, content in sorted(chunks, key=lambda c: c[0])]))
    return path


def save_lab_xdf(
    path, samples=SAMPLES, names=NAMES, markers=MARKERS, rate=RATE, unit="uV", stamps=None, size=50
):
    """With markers that have no duration."""
    stamps = 800 + np.arange(len(samples)) / rate if stamps is None else stamps
    channels = [{"label": name, "unit": unit} for name in names]
    signal = lsl_stream("amp", "EEG", rate, samples * PER_MICROVOLT.get(unit, 1), stamps, channels)
    cues = text_stream([m.label for m in markers], [800 + m.onset for m in markers])
    return save_streams(path, cues, signal, size=size)


def save_eeglab(path, samples=SAMPLES, names=NAMES, markers=MARKERS, rate=RATE, apart=True, **fields):
    """With the samples in a .fdt file beside it if `apart`."""
    events = [(m.label, m.onset * rate + 1, m.duration * rate or np.empty(0)) for m in markers]
    if apart:
        samples.astype("<f4").tofile(path.with_suffix(".fdt"))
    eeg = {
        "nbchan": len(names), "pnts": len(samples), "trials": 1, "srate": float(rate), "xmin": 0.0,
        "data": path.with_suffix(".fdt").name if apart else samples.T.astype("f4"),
        "chanlocs": np.array([(name,) for name in names], [("labels", object)]),
        "event": np.array(events, [(name, object) for name in ("type", "latency", "duration")]),
    }  # fmt: skip
    savemat(path, eeg | fields, appendmat=False)
    return path


SAVERS = {
    "a.edf": save_edf,
    "a.bdf": save_edf,
    "a.vhdr": save_brainvision,
    "a_raw.fif": save_fif,
    "a.set": save_eeglab,
    "a.csv": save_csv,
    "own.xdf": save_own_xdf,
    "lab.xdf": save_lab_xdf,
}


def signals_of(recording):
    """The EEG and sEMG side by side."""
    return np.hstack([t.whole().samples for t in recording.tracks if t.info.kind != "other"])


def markers_of(recording):
    return [(round(m.onset, 4), round(m.duration, 4), m.label) for m in recording.markers]
