"""A recording as EDF+ or BDF+, through edfio."""

import logging
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import edfio
import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.common.text import listed, printable, quoted
from rtbci.stream.channels import kind_from_name
from rtbci.stream.recording import Recording
from rtbci.stream.signals import MODALITIES, Kind, Marker
from rtbci_drivers.files.contents import NO_SIGNAL

MAX_EXPORT_VALUES = 1_000_000_000
_CLASSES: dict[int, Any] = {16: (edfio.EdfSignal, edfio.Edf), 24: (edfio.BdfSignal, edfio.Bdf)}
_LABEL_WIDTH = 16
_LARGEST_VALUE = 9_999_999  # the header has eight characters for a signal's range
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Exported:
    """The file, each channel's name, kind and rate in it, and its markers with those for missing signal."""

    content: bytes
    channels: list[tuple[str, Kind, float]]
    markers: list[Marker]
    duration_s: float


def as_edf(recording: Recording, bits: int) -> Exported:
    """EDF+ for 16 `bits`, BDF+ for 24.

    These formats know only even, unbroken time. So each point of an even grid takes the nearest sample,
    which keeps streams and markers aligned however their clocks drift; gaps are filled and marked.
    """
    tracks = [track for track in recording.tracks if track.n_samples]
    if not tracks:
        raise UserError(f"{recording.name} holds no samples, so there is nothing to export.")
    record_s = _record_duration([track.info.rate_hz for track in tracks])
    end_s = max(t.read(t.n_samples - 1, t.n_samples).times[0] + 0.5 / t.info.rate_hz for t in tracks)
    n_records = math.ceil(end_s / record_s)
    if end_s * sum(t.info.rate_hz * len(t.info.channels) for t in tracks) > MAX_EXPORT_VALUES:
        raise UserError(f"{recording.name} is over the limit of {MAX_EXPORT_VALUES:,} values for an export.")
    signal_class, file_class = _CLASSES[bits]
    names = iter(_labels([(name, track.info.kind) for track in tracks for name in track.info.channels]))
    signals, channels, voids, coarse = [], [], {}, []
    for track in tracks:
        kind, per_record = track.info.kind, max(1, round(track.info.rate_hz * record_s))
        rate_hz, chunk = per_record / record_s, track.whole()
        nearest, missing = even_grid(chunk.times, rate_hz, rate_hz, n_records * per_record)
        for column in chunk.samples.T:
            name, values = next(names), column[nearest].astype(float)
            unusable = ~(np.abs(values) <= _LARGEST_VALUE)
            if kind == "other" and (unusable & np.isfinite(values)).any():
                _log.warning("The channel %s is left out: its values are too large for EDF.", quoted(name))
                continue
            values[unusable] = np.median(values[~unusable]) if not unusable.all() else 0
            missing |= unusable & ~unusable.all()
            unit = "uV" if kind in MODALITIES else "a.u."
            signals.append(signal_class(values, rate_hz, label=name, physical_dimension=unit))
            channels.append((name, kind, rate_hz))
            if kind in MODALITIES and np.ptp(values) / 2**bits > 1:
                coarse.append(name)
        if kind in MODALITIES and track is recording.track(kind):
            voids[kind] = (missing, rate_hz)
    if coarse:
        _log.warning(
            "%s are stored in steps of over 1 µV. A .bdf file is 256 times as fine.", listed(coarse, 5)
        )
    markers = with_voids(recording.markers, voids)
    annotations = [
        edfio.EdfAnnotation(round(m.onset, 6), round(m.duration, 6) or None, printable(m.label))
        for m in markers
    ]
    file = file_class(signals, data_record_duration=record_s, annotations=annotations)
    return Exported(file.to_bytes(), channels, markers, n_records * record_s)


def even_grid(times: Array, own_hz: float, rate_hz: float, count: int) -> tuple[Array, Array]:
    """For each of `count` points at `rate_hz`, the nearest sample, and whether that is too far off."""
    grid = np.arange(count) / rate_hz
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, grid + 0.001 / rate_hz)
    return nearest, np.abs(times[nearest] - grid) > 0.8 / own_hz


def with_voids(markers: Sequence[Marker], voids: dict[Kind, tuple[Array, float]]) -> list[Marker]:
    """The markers, with one for each filled stretch. `voids` holds each kind's mask and its rate."""
    found = [marker for marker in markers if not marker.label.startswith(NO_SIGNAL)]
    for kind, (missing, rate_hz) in voids.items():
        label = NO_SIGNAL if len(voids) == 1 else f"{NO_SIGNAL} {kind.upper()}"
        edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
        found += [Marker(start / rate_hz, (stop - start) / rate_hz, label) for start, stop in edges.tolist()]
    return sorted(found, key=lambda marker: marker.onset)


def _record_duration(rates_hz: Sequence[float]) -> float:
    """One second, or else a number of milliseconds that holds whole numbers of samples at all rates."""
    durations = np.r_[1000, np.arange(100, 10_001)] / 1000
    counts = np.outer(durations, rates_hz)
    errors = np.abs(np.maximum(np.rint(counts), 1) / counts - 1).max(axis=1)
    return float(durations[np.argmin(np.maximum(errors, 1e-6))])


def _labels(channels: Sequence[tuple[str, Kind]]) -> list[str]:
    """Distinct labels of 16 ASCII characters at most, each of which tells its channel's kind."""
    labels: list[str] = []
    changed = []
    for name, kind in channels:
        text = "".join(c for c in unicodedata.normalize("NFKD", name) if " " <= c <= "~").strip()
        if len(text) > _LABEL_WIDTH - len("EEG "):  # first lose what says least, as in "EXG Channel 3"
            text = text.rpartition(": ")[2].replace(" Channel ", " ")
        short = text[:_LABEL_WIDTH]
        says_kind = kind_from_name(short) == kind and (kind == "eeg" or "emg" in short.lower())
        prefix = f"{kind.upper()} " if kind in MODALITIES and not says_kind else ""
        label, number = (prefix + text)[:_LABEL_WIDTH].strip(), 1
        while not label or label in labels or label.endswith("DF Annotations"):
            number += 1
            label = f"{(prefix + text)[: _LABEL_WIDTH - 2 - len(str(number))]} #{number}".strip()
        labels.append(label)
        if label != prefix + name:
            changed.append(label)
    if changed:
        _log.warning("EDF has room for 16 plain letters, so some channels are now %s.", listed(changed, 5))
    return labels
