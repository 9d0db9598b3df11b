"""Choosing, from what a device has, the kinds of stream that were asked of it."""

from collections.abc import Collection, Iterable

from rtbci.common.errors import UserError
from rtbci.stream.signals import KIND_NAMES, Kind, StreamInfo


def offered(
    name: str, streams: Iterable[StreamInfo], kinds: Collection[Kind] | None, cure: str
) -> tuple[StreamInfo, ...]:
    """The streams of the given kinds, which must all be there. None asks for whatever there is."""
    found = {stream.kind: stream for stream in streams}
    missing = [KIND_NAMES[kind] for kind in kinds or () if kind not in found]
    if missing or not found:
        raise UserError(f"{name} has no {' or '.join(missing or ['EEG', 'sEMG'])} channels. {cure}")
    return tuple(found[kind] for kind in kinds or found)
