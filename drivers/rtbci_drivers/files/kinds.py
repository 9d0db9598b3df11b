"""Which channels are EEG or sEMG, and in what unit."""

import re
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import cast

from rtbci.stream.channels import canonical, kind_from_name, microvolts_per, position
from rtbci.stream.signals import Kind
from rtbci_drivers.files.contents import Block, Channel
from rtbci_drivers.files.settings import FileSettings

_NO_UNIT = ("", "n/a", "na", "none", "unknown", "?", "-")
_VAGUE_TYPES = ("", "n/a", "exg", "unknown", "signal")
_SPARE_INPUTS = ("misc", "aux", "bip", "bipolar", "bio")
_TRIGGER = re.compile(r"(?i)(status|trig|trg|stim?(?![a-z])|stimulus|marker|event)")


def kinds_of(block: Block, settings: FileSettings) -> list[Kind]:
    """The kind of each channel: as the user says, or else by its unit, type and name."""
    # Beside a cap of named positions, a channel of unknown name is a spare input.
    on_scalp = sum(position(channel.name) is not None for channel in block.channels)
    usual = "other" if block.usual == "eeg" and on_scalp > len(block.channels) / 2 else block.usual
    return [chosen_kind(c.name, settings) or _stated_kind(c) or usual for c in block.channels]


def chosen_kind(name: str, settings: FileSettings) -> Kind | None:
    """A bare `*` spares trigger, eye and motion channels."""
    chosen = [(pattern, kind) for pattern, kind in settings.kind.items() if matches(name, pattern)]
    return next(
        (k for pattern, k in reversed(chosen) if pattern != "*" or kind_from_name(name) != "other"), None
    )


def matches(name: str, pattern: str) -> bool:
    if "*" in pattern or "?" in pattern:
        return fnmatchcase(name.casefold(), pattern.casefold().replace("[", "[[]"))
    return name.casefold() == pattern.casefold() or canonical(name) == canonical(pattern)


def scale_of(channel: Channel, kind: Kind, settings: FileSettings) -> float | None:
    """What to multiply by for microvolts, or None if the unit is unknown. Other kinds stay as they are."""
    return 1.0 if kind == "other" else microvolts_per(settings.unit or channel.unit)


def is_trigger(channel: Channel) -> bool:
    return bool(_TRIGGER.match(channel.type) or _TRIGGER.match(channel.name))


def distinct_names(channels: Sequence[Channel]) -> list[str]:
    """The channels' names, with a number for one that has none or shares it."""
    seen: Counter[str] = Counter()
    names = []
    for number, channel in enumerate(channels, 1):
        name = channel.name.strip() or f"ch{number}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return names


def _stated_kind(channel: Channel) -> Kind | None:
    if channel.certain:
        return cast(Kind, channel.type)
    named, stated = kind_from_name(channel.name), channel.type.strip().lower()
    no_voltage = channel.unit.strip().lower() not in _NO_UNIT and microvolts_per(channel.unit) is None
    if named == "other" or no_voltage or is_trigger(channel):
        return "other"
    if stated in _VAGUE_TYPES:
        return named
    # Many programs call every input of an EEG amplifier EEG, so a name that says sEMG counts for more.
    if stated in ("emg", "semg") or (named == "emg" and stated in ("eeg", *_SPARE_INPUTS)):
        return "emg"
    return "eeg" if stated == "eeg" else "other"
