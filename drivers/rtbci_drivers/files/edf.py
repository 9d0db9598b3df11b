"""EDF, EDF+, BDF and BDF+ (edfplus.info/specs), read from disk as samples are asked for.

edfio loads a BDF file whole and does not give the times of an interrupted
recording's records. The tests hold this reader against it and against MNE.
"""

import logging
import re
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.text import listed
from rtbci.stream.channels import is_trigger, kind_from_name
from rtbci.stream.signals import Marker
from rtbci_drivers.files.channel_types import with_cap
from rtbci_drivers.files.contents import Block, Channel, Contents, Unreadable, check_size
from rtbci_drivers.files.timestamps import counted_times

_SIGNAL_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical minimum": 8, "physical maximum": 8,
    "digital minimum": 8, "digital maximum": 8, "filters": 80, "samples per record": 8, "reserved": 32,
}  # fmt: skip
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d+|\d+\.)?)?\x14(.*)\x14", re.DOTALL)
_BIOSEMI_CODE_BITS = 0xFFFF  # the upper bits of Status report on the amplifier
_MOST_CODES = 1024
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Signal:
    channel: Channel
    first: int  # its place in a record, in samples
    per_record: int
    gain: float
    offset: float
    is_electrode: bool = False  # of an EEG, by what the header says of its transducer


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


def is_edf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(8) in (b"0       ", b"\xffBIOSEMI") or path.suffix.lower() in (".edf", ".bdf")


def read_edf(path: Path) -> Contents:
    header, records, signals, annotations = _opened(path)
    record_s = _number(header[244:252], "record duration")
    check_size(length_s=records.count * record_s)
    stated, markers = _annotations(records, annotations)
    onsets = _onsets(path, stated, record_s, interrupted=bool(annotations) and header[196:197] == b"D")
    groups: dict[int, list[_Signal]] = {}
    for signal in signals:
        if is_trigger(signal.channel.name):
            signal = _as_trigger(records, signal, signals)
        groups.setdefault(signal.per_record, []).append(signal)
    blocks = [_block(records, group, record_s, onsets) for group in groups.values()]
    return Contents(blocks, {"annotations": markers})


def read_annotations(path: Path) -> list[Marker]:
    """Those of a file that may hold nothing else, or only a signal to fill it."""
    _, records, _, annotations = _opened(path)
    return _annotations(records, annotations)[1]


def start_of(path: Path) -> datetime | None:
    """When a file began, if it says. The first day that the format knows stands for an unknown one."""
    with path.open("rb") as file:
        header = file.read(256)
    try:
        start = datetime.strptime(_text(header[168:184]), "%d.%m.%y%H.%M.%S")
    except ValueError:
        return None
    return None if start.date() == date(1985, 1, 1) else start


def _opened(path: Path) -> tuple[bytes, _Records, list[_Signal], list[_Signal]]:
    """The header, the records, the ordinary signals, and those that hold annotations."""
    with path.open("rb") as file:
        header = file.read(256)
        n_signals = int(_number(header[252:], "number of signals"))
        check_size(n_channels=n_signals)
        signal_header = file.read(256 * max(n_signals, 0))
    start = 256 * (n_signals + 1)
    if n_signals < 1 or 256 + len(signal_header) != start or _number(header[184:192], "size") != start:
        raise _damaged("its header is cut short or of the wrong size")
    sample_bytes = 3 if header[0] == 255 else 2
    signals, annotations = _signals(path, signal_header, n_signals)
    size = sample_bytes * sum(signal.per_record for signal in signals + annotations)
    count = _record_count(path, path.stat().st_size - start, size, int(_number(header[236:244], "length")))
    return header, _Records(path, start, size, count, sample_bytes), signals, annotations


def _signals(path: Path, header: bytes, count: int) -> tuple[list[_Signal], list[_Signal]]:
    """The ordinary signals, and those that hold annotations."""
    signals: list[_Signal] = []
    annotations: list[_Signal] = []
    first, unscaled = 0, []
    for i in range(count):
        fields, at = {}, 0
        for name, width in _SIGNAL_FIELDS.items():
            fields[name] = header[at + i * width : at + (i + 1) * width]
            at += count * width
        label, per_record = _text(fields["label"]), int(_number(fields["samples per record"], "rates"))
        if per_record < 0:
            raise _damaged("a signal's rate is negative")
        if per_record == 0:
            continue
        if re.fullmatch(r"(?i)[EB]DF[ _]Annotations?", label):
            annotations.append(_Signal(Channel(label), first, per_record, 1, 0))
        elif label == "Status" and fields["transducer"].startswith(b"Triggers"):
            signals.append(_Signal(Channel(label), first, per_record, 1, 0))
        elif scale := _scale(fields):
            sensor = kind_from_name(_text(fields["transducer"]))
            type_ = "emg" if sensor == "emg" and kind_from_name(label) is None else ""
            channel = Channel(label, _text(fields["unit"]), type_)
            signals.append(_Signal(channel, first, per_record, *scale, is_electrode=sensor == "eeg"))
        else:
            signals.append(_Signal(Channel(label, type="other", certain=True), first, per_record, 1, 0))
            unscaled.append(label)
        first += per_record
    if not first or (unscaled and len(unscaled) == len(signals)):
        raise _damaged("its header gives no signal a rate and a range")
    if unscaled := [label for label in unscaled if not is_trigger(label)]:
        _log.warning("%s gives no range for %s, which is not decoded.", path, listed(unscaled))
    return signals, annotations


def _scale(fields: dict[str, bytes]) -> tuple[float, float] | None:
    """A signal's gain and offset, or None if its ranges make no sense."""
    try:
        low, high, least, most = (_number(fields[name], name) for name in list(_SIGNAL_FIELDS)[3:7])
    except Unreadable:
        if not re.fullmatch(rb"[\0 -~]*", b"".join(fields[name] for name in list(_SIGNAL_FIELDS)[3:7])):
            raise  # no program writes such bytes, so the other signals' fields may be garbled too
        return None
    if most <= least or high == low:
        return None
    gain = (high - low) / (most - least)
    return gain, low - gain * least


def _as_trigger(records: _Records, signal: _Signal, signals: list[_Signal]) -> _Signal:
    """Some programs scale codes as the header says. Others store them bare, under a copy of the EEG's."""
    is_status = records.sample_bytes == 3 and signal.channel.name.casefold() == "status"
    channel = Channel(signal.channel.name, type="trigger", mask=_BIOSEMI_CODE_BITS if is_status else -1)
    signal, stored = replace(signal, channel=channel), np.empty(0)
    if (signal.gain, signal.offset) == (1, 0):
        return signal
    at_once = max(1, 2**22 // records.size)
    for first in range(0, records.count, at_once):
        digital = records.digital(first, min(first + at_once, records.count))
        stored = np.union1d(stored, digital[:, signal.first : signal.first + signal.per_record])
        if len(stored) > _MOST_CODES:
            return signal
    scaled = stored * signal.gain + signal.offset
    codes = np.rint(scaled)
    whole = len(set(codes)) == len(codes) and np.all(np.abs(scaled - codes) <= 0.55 * abs(signal.gain))
    too_coarse = abs(signal.gain) > 1.001 and sum(other.gain == signal.gain for other in signals) > 1
    return signal if whole and not too_coarse else replace(signal, gain=1, offset=0)


def _onsets(path: Path, stated: Array, record_s: float, interrupted: bool) -> Array:
    """When each record begins. `stated` is NaN where a record does not say."""
    counted, known = np.arange(len(stated)) * record_s, np.isfinite(stated)
    if interrupted and not known.all():
        raise _damaged(f"record {known.argmin() + 1} has no time stamp")
    delays = (stated - counted)[known]
    if interrupted or not len(delays):
        return stated if interrupted else counted
    if np.ptp(delays) <= record_s / 2:
        return counted + delays[0]
    if known.all() and np.diff(delays).min() > -record_s / 2:
        return stated  # marked as continuous, but the records know better
    if abs(delays[-1] - delays[0]) > record_s / 2 and np.ptp(stated[known]):
        raise _damaged("the time stamps of its records go back")
    _log.warning("%s: some records have wrong time stamps. The sample count is used instead.", path)
    return counted + delays[0]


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
    onsets, markers, garbled = np.full(records.count, np.nan), [], []
    texts: dict[bytes, None] = {}
    with records.path.open("rb", buffering=0) as file:
        for record in range(records.count if signals else 0):
            for signal in signals:
                file.seek(records.start + record * records.size + signal.first * records.sample_bytes)
                for entry in filter(None, file.read(signal.per_record * records.sample_bytes).split(b"\0")):
                    if not (found := _ANNOTATION.fullmatch(entry)):
                        garbled.append(record + 1)
                        continue
                    onset, duration = float(found[1]), float(found[2] or 0)
                    if np.isnan(onsets[record]) and not found[3].partition(b"\x14")[0]:
                        onsets[record] = onset  # the entry that keeps time has no text
                    texts |= dict.fromkeys(own := [text for text in found[3].split(b"\x14") if text])
                    markers += [Marker(onset, duration, _text(text)) for text in own]
            check_size(n_markers=len(markers))
    if garbled:
        _log.warning(
            "%s: %d annotations cannot be read, the first in record %d. Check that no label is missing.",
            *(records.path, len(garbled), garbled[0]),
        )
    if foreign := [_text(text) for text in texts if text.decode(errors="ignore").encode() != text]:
        _log.warning(
            "%s has labels that are not UTF-8, and it does not say in which code page they are. Their bytes "
            "are shown as Latin-1, and --rename takes them so: %s.",
            *(records.path, listed(foreign)),
        )
    return onsets, markers


def _block(records: _Records, signals: list[_Signal], record_s: float, onsets: Array) -> Block:
    per_record = signals[0].per_record
    rate_hz = round(per_record / record_s, 9) if record_s > 0 else 0
    check_size(rate_hz=rate_hz)
    gaps = np.diff(onsets) - record_s
    if np.any(gaps < -record_s / 2):
        raise _damaged("the time stamps of its records go back")
    runs = np.r_[0, np.flatnonzero(gaps > 0.5 / rate_hz) + 1][: len(onsets)]
    places = np.add.outer(np.arange(per_record), [signal.first for signal in signals])
    gain, offset = np.array([(signal.gain, signal.offset) for signal in signals]).T

    def values(start: int, stop: int, columns: list[int]) -> Array:
        first, skipped = divmod(start, per_record)
        digital = records.digital(first, -(-stop // per_record)).take(places[:, columns], axis=1)
        wanted = digital.reshape(-1, len(columns))[skipped : skipped + stop - start]
        return wanted * gain[columns] + offset[columns]

    times = counted_times(rate_hz, (runs * per_record).tolist(), onsets[runs].tolist())
    channels = with_cap([s.channel for s in signals], [s.channel.name for s in signals if s.is_electrode])
    return Block(channels, rate_hz, records.count * per_record, values, times)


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
