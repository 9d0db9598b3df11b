"""An entry in the list of devices."""

from dataclasses import dataclass

from rtbci.stream.signals import StreamInfo


@dataclass(frozen=True)
class Device:
    """`source` opens it. If it cannot be used as it is, `problem` says why and there are no `streams`."""

    source: str
    description: str
    streams: tuple[StreamInfo, ...] = ()
    problem: str | None = None
