"""EDF, EDF+, BDF and BDF+ (edfplus.info/specs), read from disk as samples are asked for.

edfio, which writes our exports, loads a BDF file whole and does not give the times of an interrupted
recording's records. The tests hold this reader against it and against MNE.
"""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtbci.common.arrays import Array
from rtbci.stream.signals import Marker
from rtbci_drivers.files.contents import Block, Channel, Contents, Unreadable, check_size
from rtbci_drivers.files.timeline import counted_times

_SIGNAL_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical minimum": 8, "physical maximum": 8,
    "digital minimum": 8, "digital maximum": 8, "filters": 80, "samples per record": 8, "reserved": 32,
}  # fmt: skip
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d+|\d+\.)?)?\x14(.*)\x14", re.DOTALL)
_BIOSEMI_CODE_BITS = 0xFFFF  # the upper bits of Status report on the amplifier
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Signal:
    channel: Channel
    first: int  # its place in a record, in samples
    per_record: int
    gain: float
    offset: float


@dataclass(frozen=True)
class _Records:
    path: Path
    start: int
    size: int
    count: int
    sample_bytes: int

    def digital(self, first: int, stop: int) -> Array:
        """The integers of these records, (n_records, n_samples)."""
        with self.path.open("rb") as file:
            file.seek(self.start + first * self.size)
            content = file.read((stop - first) * self.size)
        if self.sample_bytes == 2:
            numbers = np.frombuffer(content, "<i2")
        else:  # each 24-bit number is read with the byte before it, which the shift drops
            numbers = np.ndarray(len(content) // 3, "<i4", b"\0" + content, strides=3) >> 8
        return numbers.reshape(stop - first, self.size // self.sample_bytes)


def read_edf(path: Path) -> Contents:
    with path.open("rb") as file:
        header = file.read(256)
        n_signals = int(_number(header[252:], "number of signals"))
        check_size(n_channels=n_signals)
        signal_header = file.read(256 * max(n_signals, 0))
    start = 256 * (n_signals + 1)
    if n_signals < 1 or 256 + len(signal_header) != start or _number(header[184:192], "size") != start:
        raise _damaged("its header is cut short or of the wrong size")
    sample_bytes = 3 if header[0] == 255 else 2
    signals, annotations = _signals(signal_header, n_signals)
    size = sample_bytes * sum(signal.per_record for signal in signals + annotations)
    count = _record_count(path, path.stat().st_size - start, size, int(_number(header[236:244], "length")))
    records = _Records(path, start, size, count, sample_bytes)
    record_s = _number(header[244:252], "record duration")
    check_size(length_s=count * record_s)
    onsets, markers = _annotations(records, annotations)
    if not annotations or (header[196:197] != b"D" and count):
        stated, onsets = onsets, (onsets[0] if annotations else 0) + np.arange(count) * record_s
        if annotations and np.abs(stated - onsets).max() > record_s / 2:
            onsets = stated  # marked as continuous, but the records know better
    groups: dict[int, list[_Signal]] = {}
    for signal in signals:
        groups.setdefault(signal.per_record, []).append(signal)
    blocks = [_block(records, group, record_s, onsets) for group in groups.values()]
    return Contents(blocks, {"annotations": markers})


def _signals(header: bytes, count: int) -> tuple[list[_Signal], list[_Signal]]:
    """The ordinary signals, and those that hold annotations."""
    signals: list[_Signal] = []
    annotations: list[_Signal] = []
    first = 0
    for i in range(count):
        fields, at = {}, 0
        for name, width in _SIGNAL_FIELDS.items():
            fields[name] = header[at + i * width : at + (i + 1) * width]
            at += count * width
        label, per_record = _text(fields["label"]), int(_number(fields["samples per record"], "rates"))
        if per_record < 1:
            raise _damaged("a signal has no samples in a record")
        if label in ("EDF Annotations", "BDF Annotations"):
            annotations.append(_Signal(Channel(label), first, per_record, 1, 0))
        else:
            low, high, least, most = (_number(fields[name], name) for name in list(_SIGNAL_FIELDS)[3:7])
            if most <= least:
                raise _damaged("a signal's digital range is empty")
            gain = (high - low) / (most - least)
            channel, offset = Channel(label, _text(fields["unit"])), low - gain * least
            if label == "Status" and fields["transducer"].startswith(b"Triggers"):
                channel, gain, offset = Channel(label, type="trigger", mask=_BIOSEMI_CODE_BITS), 1, 0
            signals.append(_Signal(channel, first, per_record, gain, offset))
        first += per_record
    return signals, annotations


def _record_count(path: Path, data_bytes: int, record_bytes: int, stated: int) -> int:
    found, spare = divmod(data_bytes, record_bytes)
    if spare and 0 < stated <= found:
        raise _damaged("its size does not fit its header")
    if spare or stated not in (found, -1):
        _log.warning(
            "%s holds %d whole records, and its header says %d. Those are read.", path, found, stated
        )
    return found


def _annotations(records: _Records, signals: list[_Signal]) -> tuple[Array, list[Marker]]:
    """The onset of each record, and the markers."""
    onsets, markers = np.full(records.count, np.nan), []
    with records.path.open("rb", buffering=0) as file:
        for record in range(records.count if signals else 0):
            for signal in signals:
                file.seek(records.start + record * records.size + signal.first * records.sample_bytes)
                for entry in filter(None, file.read(signal.per_record * records.sample_bytes).split(b"\0")):
                    if not (found := _ANNOTATION.fullmatch(entry)):
                        raise _damaged(f"the annotations of record {record + 1} cannot be read")
                    onset, duration = float(found[1]), float(found[2] or 0)
                    if np.isnan(onsets[record]):
                        onsets[record] = onset
                    markers += [Marker(onset, duration, _text(t)) for t in found[3].split(b"\x14") if t]
            if np.isnan(onsets[record]):
                raise _damaged(f"record {record + 1} has no time")
            check_size(n_markers=len(markers))
    return onsets, markers


def _block(records: _Records, signals: list[_Signal], record_s: float, onsets: Array) -> Block:
    per_record = signals[0].per_record
    rate_hz = round(per_record / record_s, 9) if record_s > 0 else 0
    check_size(rate_hz=rate_hz)
    gaps = np.diff(onsets) - record_s
    if np.any(gaps < -record_s / 2):
        raise _damaged("its records overlap in time")
    runs = np.r_[0, np.flatnonzero(gaps > 0.5 / rate_hz) + 1][: len(onsets)]
    columns = np.add.outer(np.arange(per_record), [signal.first for signal in signals])
    gain, offset = np.array([(signal.gain, signal.offset) for signal in signals]).T

    def values(start: int, stop: int) -> Array:
        first = start // per_record
        digital = records.digital(first, -(-stop // per_record))[:, columns].reshape(-1, len(signals))
        return digital[start - first * per_record : stop - first * per_record] * gain + offset

    times = counted_times(rate_hz, (runs * per_record).tolist(), onsets[runs].tolist())
    return Block(tuple(s.channel for s in signals), rate_hz, records.count * per_record, values, times, "eeg")


def _text(field: bytes) -> str:
    try:
        return field.decode().strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _number(field: bytes, what: str) -> float:
    text = _text(field).replace(",", ".")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", text):
        raise _damaged(f"its header gives no number for the {what}")
    return float(text)


def _damaged(cause: str) -> Unreadable:
    return Unreadable(f"{cause}. It is damaged, or not an EDF or BDF file: use another copy.")
