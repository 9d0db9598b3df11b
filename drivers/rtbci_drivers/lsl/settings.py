"""The [lsl] section of a set-up."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from rtbci.common.settings import Settings

# These words are pasted into liblsl's configuration, and one it cannot parse makes it search the network.
Word = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]+$", max_length=253)]


class StreamSettings(Settings):
    """What a stream does not say about itself, or says wrongly.

    `channels` names every channel in order, "" for one to leave out. `unit` holds for all of them.
    """

    channels: tuple[str, ...] | None = None
    unit: str | None = None


class LslSettings(Settings):
    """`streams` is keyed by name or source id.

    `markers = "NAME"` publishes NAME-cues, NAME-intents and NAME-events.
    """

    network: bool = False
    peers: tuple[Word, ...] = ()
    session_id: Word = "default"
    markers: Word | None = None
    streams: dict[str, StreamSettings] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _peers_need_the_network(self) -> Self:
        if self.peers and not self.network:
            raise ValueError("peers are other computers, so they need network = true")
        return self
