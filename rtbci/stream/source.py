"""What the daemon and the wizard ask of an amplifier."""

from typing import Protocol, runtime_checkable

from rtbci.stream.signals import Chunk, StreamInfo


class Source(Protocol):
    """One connected device. Its chunks are stamped on the local clock, `rtbci.stream.clock.now`.

    A source that loses its device returns nothing and reconnects by itself, without blocking `read`
    for longer than asked. Its streams never change.
    """

    @property
    def name(self) -> str:
        """The device as the user named it, such as `lsl:amp`."""

    @property
    def streams(self) -> tuple[StreamInfo, ...]:
        """At most one EEG and one sEMG stream."""

    def read(self, timeout_s: float) -> list[Chunk]:
        """Return all new samples, or nothing after `timeout_s`.

        Samples may gather for a moment, but never one that could complete a step.
        """

    def close(self) -> None:
        """Release the device. Closing twice is harmless."""


@runtime_checkable
class CueFollower(Protocol):
    """A source that acts on cues: the simulated patient. May be called from another thread than `read`."""

    def cue(self, label: str, effort: float | None = None) -> None: ...
