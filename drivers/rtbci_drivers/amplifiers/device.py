"""An entry in the list of devices."""

from dataclasses import dataclass

from rtbci.stream.signals import StreamInfo
from rtbci_drivers.amplifiers.layout import Column


@dataclass(frozen=True)
class Device:
    """`source` opens it. If it cannot be used as it is, `problem` says why and there are no `streams`.

    `inputs` are its channels as it describes them itself, whatever the set-up says.
    """

    source: str
    description: str
    streams: tuple[StreamInfo, ...] = ()
    problem: str | None = None
    inputs: tuple[Column, ...] = ()
