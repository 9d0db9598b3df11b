"""A recording as EDF+ or BDF+ (edfplus.info), written piece by piece. edfio would hold it all in memory."""

import logging
import math
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.common.storage import replacing
from rtbci.common.text import as_typed, listed, quoted
from rtbci.session.timeline import TimelineEvent
from rtbci.stream.channels import kind_from_name
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import MODALITIES, Kind, Marker
from rtbci_drivers.files.even_time import EvenReader, Stretches, refuse_long_gaps, stretches, with_voids
from rtbci_drivers.files.export_events import annotation

MAX_EXPORT_VALUES = 10_000_000_000
RECORD_BYTES = 61_440
"""The most that the specification recommends for a data record."""

_FOR_ANNOTATIONS = 2048  # of those bytes
_USUAL_RECORDS_MS = (1000, 500, 250, 200, 100, 50, 20, 10)
_LONGEST_TAIL_S = 10.0  # that is filled in after the signal, for the events that come later
_LABEL_WIDTH = 16
_LARGEST_VALUE = 9_999_998  # the header has eight characters for a signal's range
_VALUES_AT_ONCE = 250_000
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Exported:
    """Each channel's name, kind and rate in the file, and its markers with those for missing signal."""

    channels: list[tuple[str, Kind, float]]
    markers: list[Marker]
    duration_s: float


class _Signals:
    """One track in the file, with `per_record` samples in a record.

    After `survey`, its channels run from `low` to `high`, and those `kept` are written.
    """

    def __init__(self, track: Track, labels: list[str], record_s: float) -> None:
        self.track, self.kind, self.labels = track, track.info.kind, np.array(labels)
        self.per_record = max(1, round(track.info.rate_hz * record_s))
        self.rate_hz = self.per_record / record_s
        self.low, self.high = np.full(len(labels), np.inf), np.full(len(labels), -np.inf)
        self.kept = np.ones(len(labels), bool)
        self._reader = EvenReader(track, self.rate_hz)
        self._surveyor = EvenReader(track, self.rate_hz)
        self._n_surveyed, self._voids = 0, list[tuple[float, float]]()

    def survey(self, n_records: int) -> None:
        """Take in the next records. A channel with no usable value in them leaves no gap by itself."""
        x, missing = self._surveyor.take(n_records * self.per_record)
        low, high = x.min(axis=0), x.max(axis=0)
        if not (np.maximum(-low, high) <= _LARGEST_VALUE).all():
            unusable = ~(np.abs(x) <= _LARGEST_VALUE)
            self.kept &= (self.kind in MODALITIES) | ~(unusable & np.isfinite(x)).any(axis=0)
            low, high = np.where(unusable, np.inf, x).min(axis=0), np.where(unusable, -np.inf, x).max(axis=0)
            is_live = (low <= high) | (self.low <= self.high)
            missing |= unusable[:, is_live].any(axis=1) | unusable.all(axis=1)
        self.low, self.high = np.minimum(self.low, low), np.maximum(self.high, high)
        self._voids += stretches(missing, self.rate_hz, self._n_surveyed)
        self._n_surveyed += len(x)

    def settle(self) -> Stretches:
        """Widen the ranges to what the header can spell. Returns the stretches that are filled in."""
        for label in self.labels[~self.kept].tolist():
            _log.warning("The channel %s is left out: its values are too large for EDF.", quoted(label))
        is_live = self.low <= self.high
        low, high = (np.where(is_live, edge, 0.0)[self.kept] for edge in (self.low, self.high))
        self.labels, self._fill = self.labels[self.kept], (low + high) / 2
        self.low = np.array([_rounded(value, math.floor) for value in low])
        self.high = np.array([_rounded(value, math.ceil) for value in np.where(high > low, high, low + 1)])
        return self._voids

    def records(self, n_records: int, bits: int) -> Array:
        """The next ones' bytes, (n_records, n_bytes)."""
        x = self._reader.take(n_records * self.per_record)[0][:, self.kept]
        if not np.abs(x).max(initial=0) <= _LARGEST_VALUE:
            x = np.where(np.abs(x) <= _LARGEST_VALUE, x, self._fill)
        steps = (x - self.low) * ((2**bits - 1) / (self.high - self.low))
        digital = np.rint(steps, out=steps).astype("<i4") - 2 ** (bits - 1)
        ordered = np.ascontiguousarray(digital.reshape(n_records, self.per_record, -1).swapaxes(1, 2))
        low_bytes = np.ndarray(ordered.size, f"V{bits // 8}", ordered, strides=(4,))
        return low_bytes.copy().view(np.uint8).reshape(n_records, -1)


def write_edf(recording: Recording, path: Path, bits: int, events: Sequence[TimelineEvent] = ()) -> Exported:
    """EDF+ for 16 `bits`, BDF+ for 24. Gaps are filled and marked. The recording is read twice.

    A session's last `events` come after its last sample. MNE would drop them, so the file goes on to them.
    """
    tracks = [track for track in recording.tracks if track.n_samples]
    if not tracks:
        raise UserError(f"{recording.name} holds no samples, so there is nothing to export.")
    end_s = max(t.times(t.n_samples - 1, t.n_samples)[0] + 0.5 / t.info.rate_hz for t in tracks)
    sample_s = 1 / min(track.info.rate_hz for track in tracks)
    end_s = max([end_s, *(event.t + sample_s for event in events if event.t < end_s + _LONGEST_TAIL_S)])
    values_per_s = sum(track.info.rate_hz * len(track.info.channels) for track in tracks)
    refuse_long_gaps(recording, end_s)
    if end_s * values_per_s > MAX_EXPORT_VALUES:
        raise UserError(f"{recording.name} is over the limit of {MAX_EXPORT_VALUES:,} values for an export.")
    longest_s = (RECORD_BYTES - _FOR_ANNOTATIONS) / (values_per_s * bits / 8)
    record_s = _record_duration([track.info.rate_hz for track in tracks], longest_s)
    n_records, at_once = math.ceil(end_s / record_s), math.ceil(_VALUES_AT_ONCE / (values_per_s * record_s))
    batches = [range(first, min(first + at_once, n_records)) for first in range(0, n_records, at_once)]
    names = iter(_labels([(name, track.info.kind) for track in tracks for name in track.info.channels]))
    signals = [_Signals(track, [next(names) for _ in track.info.channels], record_s) for track in tracks]
    for batch in batches:
        for own in signals:
            own.survey(len(batch))
    voids = {own: own.settle() for own in signals}
    decoded = [own for own in signals if own.kind in MODALITIES and own.track is recording.track(own.kind)]
    markers = with_voids(recording.markers, {own.kind: voids[own] for own in decoded})
    signals = [own for own in signals if len(own.labels)]
    _warn_of_coarse_steps(signals, bits)

    annotated = sorted([*markers, *map(annotation, events)], key=lambda marker: marker.onset)
    annotations = _Annotations(annotated, n_records, record_s, bits)
    with replacing(path) as file:
        file.write(_header(signals, annotations.n_bytes, n_records, record_s, bits))
        for batch in batches:
            file.write(
                np.hstack([*(own.records(len(batch), bits) for own in signals), annotations.of(batch)]).data
            )
    channels = [(label, own.kind, own.rate_hz) for own in signals for label in own.labels.tolist()]
    return Exported(channels, markers, n_records * record_s)


class _Annotations:
    """The markers, spread evenly over the records, so that each record needs as few bytes as can be."""

    def __init__(self, markers: Sequence[Marker], n_records: int, record_s: float, bits: int) -> None:
        self._record_s, self._by_record = record_s, dict[int, bytes]()
        for number, marker in enumerate(markers):
            duration = f"\x15{_decimal(marker.duration)}" if round(marker.duration, 6) else ""
            onset = ("+" if marker.onset >= 0 else "") + _decimal(marker.onset)
            text = f"{onset}{duration}\x14{as_typed(marker.label)}\x14\0"
            record = number * n_records // len(markers)
            self._by_record[record] = self._by_record.get(record, b"") + text.encode()
        longest = len(f"+{n_records * record_s:.3f}\x14\x14\0") + max(
            map(len, self._by_record.values()), default=0
        )
        self.n_bytes = -(-longest // (bits // 8)) * (bits // 8)

    def of(self, records: range) -> Array:
        texts = (
            f"+{_decimal(n * self._record_s)}\x14\x14\0".encode() + self._by_record.get(n, b"")
            for n in records
        )
        return np.frombuffer(b"".join(text.ljust(self.n_bytes, b"\0") for text in texts), np.uint8).reshape(
            len(records), -1
        )


def _header(
    signals: list[_Signals], annotation_bytes: int, n_records: int, record_s: float, bits: int
) -> bytes:
    """It names no patient and no date."""
    name, digital = "EDF" if bits == 16 else "BDF", (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    rows: list[tuple[object, ...]] = [
        (
            label,
            "",
            "uV" if own.kind in MODALITIES else "a.u.",
            _decimal(low),
            _decimal(high),
            *digital,
            "",
            own.per_record,
            "",
        )
        for own in signals
        for label, low, high in zip(own.labels, own.low, own.high, strict=True)
    ]
    rows.append((f"{name} Annotations", "", "", -1, 1, *digital, "", annotation_bytes // (bits // 8), ""))
    whole = (
        "X X X X",
        "Startdate X X X X",
        "01.01.85",
        "00.00.00",
        256 * (len(rows) + 1),
        f"{name}+C",
        n_records,
    )
    fields = [*zip((*whole, _decimal(record_s), len(rows)), (80, 80, 8, 8, 8, 44, 8, 8, 4), strict=True)]
    for column, width in zip(zip(*rows, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        fields += [(value, width) for value in column]
    version = b"0       " if bits == 16 else b"\xffBIOSEMI"
    return version + "".join(str(value).ljust(width) for value, width in fields).encode("ascii")


def _decimal(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")


def _rounded(value: float, outward: Callable[[float], int]) -> float:
    """To the digits that fit in eight characters."""
    scale = 10 ** max(0, 7 - len(str(int(abs(value)) + 1)) - (value < 0))
    return outward(value * scale) / scale


def _warn_of_coarse_steps(signals: list[_Signals], bits: int) -> None:
    decoded = (own for own in signals if own.kind in MODALITIES)
    if coarse := [label for own in decoded for label in own.labels[own.high - own.low > 2**bits].tolist()]:
        _log.warning(
            "%s are stored in steps of over 1 µV. A .bdf file is 256 times as fine.", listed(coarse, 5)
        )


def _record_duration(rates_hz: Sequence[float], longest_s: float) -> float:
    """A number of milliseconds that holds whole numbers of samples at all rates, as nearly as can be."""
    durations = np.r_[_USUAL_RECORDS_MS, np.arange(10_000, 0, -1)] / 1000
    fitting = durations[durations <= max(longest_s, 0.001)]
    for allowed in (fitting, durations[::-1]):  # a slow channel needs a long record, whatever its size
        counts = np.outer(allowed, rates_hz)
        errors = np.abs(np.maximum(np.rint(counts), 1) / counts - 1).max(axis=1)
        if errors.min() < 0.01:
            break
    return float(allowed[np.argmin(np.maximum(errors, 1e-6))])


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
