"""A real LSL outlet to read from, and reading a source."""

import threading
import uuid

import numpy as np

from rtbci.stream.clock import now
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.settings import LslSettings


def unique_name():
    return f"test-{uuid.uuid4().hex[:12]}"


class CountingOutlet:
    """Streams at 1 kHz in chunks of 10. Sample n of channel c is n + 1000 c, taken at `start` + n / 1000.

    `stamp(true_times)` makes the stamps. While `frozen` is set, samples are lost, and so are those
    for whose numbers `kept` is false. `fields` adds to each channel's description.
    """

    def __init__(
        self,
        name=None,
        labels=("C3", "C4"),
        *,
        named=True,
        types=None,
        units="microvolts",
        stream_type="EEG",
        source_id=None,
        value_format="float32",
        rate_hz=1000,
        stamp=lambda times: times,
        kept=lambda numbers: numbers >= 0,
        fields=(),
        offset_mean=None,
    ):
        self.name = name or unique_name()
        pylsl = load(LslSettings())
        source_id = self.name if source_id is None else source_id
        info = pylsl.StreamInfo(self.name, stream_type, len(labels), rate_hz, value_format, source_id)
        if named:
            info.set_channel_labels(list(labels))
        if types:
            info.set_channel_types(types)
        if units:
            info.set_channel_units(units)
        channel = info.desc().child("channels").child("channel")
        for more in fields:
            for name, value in more.items():
                channel.append_child_value(name, value)
            channel = channel.next_sibling()
        if offset_mean:
            info.desc().append_child("synchronization").append_child_value("offset_mean", offset_mean)
        self._kept = kept
        self.stamp, self.frozen, self.factor = stamp, False, 1
        self._outlet, self._levels = pylsl.StreamOutlet(info), 1000 * np.arange(len(labels))
        self.start, self._stop = now(), threading.Event()
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()

    def _play(self):
        numbers = np.arange(10)
        while not self._stop.wait(max(0, self.start + numbers[-1] / 1000 - now())):
            if len(sent := numbers[self._kept(numbers)]) and not self.frozen:
                values = (sent[:, None] + self._levels) * self.factor
                self._outlet.push_chunk(values, self.stamp(self.start + sent / 1000).tolist())
            numbers += 10

    def close(self):
        self._stop.set()
        self._thread.join()
        self._outlet = None


def collect(source, n_times, timeout_s=60):
    """Read until every stream has given `n_times` samples: {kind: (samples, times)}."""
    chunks, deadline = {stream.kind: [] for stream in source.streams}, now() + timeout_s
    while min(sum(len(c.times) for c in found) for found in chunks.values()) < n_times:
        assert now() < deadline, f"timed out reading {source.name}"
        for chunk in source.read(0.1):
            assert (chunk.samples.dtype, chunk.times.dtype) == (np.float32, np.float64)
            chunks[chunk.kind].append(chunk)
    return {
        kind: (np.concatenate([c.samples for c in found]), np.concatenate([c.times for c in found]))
        for kind, found in chunks.items()
    }
