"""Which of a file's streams and channels are decoded as EEG or sEMG, and in what unit."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import cast

from rtbci.common.text import listed, quoted
from rtbci.stream.channels import canonical, channel_kinds, kind_from_name, microvolts_per, position
from rtbci.stream.signals import KIND_NAMES, MODALITIES, Kind
from rtbci_drivers.files.contents import BOOKKEEPING, Block, Channel, Unreadable
from rtbci_drivers.files.labels import label_key
from rtbci_drivers.files.settings import FileSettings

_SMALLEST_CAP = 16
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Picks:
    """A block's channels of one kind: their columns, and the microvolts in one value if that is known."""

    block: Block
    kind: Kind
    columns: list[int]
    names: list[str]
    scales: list[float | None]


def with_cap(channels: Sequence[Channel], on_head: Collection[str] = ()) -> tuple[Channel, ...]:
    """Type as EEG the electrodes of a cap that does not name them for their scalp positions.

    They are BioSemi's A1 to H32 or EGI's E1 to E256, or those that the file otherwise puts `on_head`.
    """
    untyped = [c.name for c in channels if not c.type and kind_from_name(c.name) in (None, "eeg")]
    if sum(bool(position(name)) for name in untyped) > len(untyped) / 2:
        return tuple(channels)
    numbered = {name for name in untyped if re.fullmatch(r"(?i)(\d-)?[A-I]\d{1,3}", name)}
    cap = (numbered if len(numbered) >= _SMALLEST_CAP else set()) | set(untyped).intersection(on_head)
    return tuple(replace(c, type="eeg") if c.name in cap else c for c in channels)


def picks_of(name: Path | str, blocks: list[Block], settings: FileSettings) -> tuple[list[Picks], list[str]]:
    """The channels by block and kind, and what the user must still say of them."""
    kinds: dict[int, list[Kind]] = {}
    for stream in dict.fromkeys(block.stream for block in blocks):  # one device may have several rates
        own = [block for block in blocks if block.stream == stream]
        found = iter(_kinds(name, [c for block in own for c in block.channels], own[0].usual, settings))
        kinds |= {id(block): [next(found) for _ in block.channels] for block in own}
    picks = []
    for block in blocks:
        names = _distinct_names(block.channels)
        for kind in KIND_NAMES:
            if columns := [i for i, k in enumerate(kinds[id(block)]) if k == kind]:
                scales = [1.0 if kind == "other" else _scale(block.channels[i], settings) for i in columns]
                picks.append(Picks(block, kind, columns, [names[i] for i in columns], scales))
    picks, lacks = _one_stream_a_kind(name, picks, settings)
    if unknown := [n for p in picks for n, scale in zip(p.names, p.scales, strict=True) if scale is None]:
        lacks.append(f"the unit of {quoted(unknown[0])} is not known. Give --unit V, mV or uV.")
    names = [name for p in picks for name in p.names]
    if names and not any(p.kind in MODALITIES for p in picks):
        lacks.append(
            f"none of its channels is known to be EEG or sEMG: {listed(names)}. "
            f'Say which are, as in --kind {quoted(names[0] + "=emg")}, --kind "*=emg" or --kind "*=eeg".'
        )
    if unused := [pattern for pattern in settings.kind if not _matching(names, pattern)]:
        _log.warning("%s has no channel %s. Its channels: %s.", name, listed(unused), listed(names))
    return picks, lacks


def _kinds(name: Path | str, channels: list[Channel], usual: Kind, settings: FileSettings) -> list[Kind]:
    """The kind of each of a device's channels: as the user says, or else by its unit, type and name."""
    names = _distinct_names(channels)
    own_names = [channel.name for channel in channels]
    stated = channel_kinds(own_names, [c.type for c in channels], [c.unit for c in channels], usual)
    stated = [cast(Kind, c.type) if c.certain else kind for c, kind in zip(channels, stated, strict=True)]
    # What a bare * takes: anything but bookkeeping, other senses and the spare inputs beside a cap.
    signals = channel_kinds(own_names, usual="emg" if settings.kind.get("*") == "emg" else "eeg")
    with_unit = {k for c, k in zip(channels, stated, strict=True) if _scale(c, settings)}
    matches = {pattern: _matching(names, pattern) for pattern in settings.kind}
    kinds, unitless, unknown, typed = [], [], [], []
    for own, channel, kind, signal in zip(names, channels, stated, signals, strict=True):
        starred = (signal, kind) != ("other", "other") and channel.type not in ("trigger", BOOKKEEPING)
        chosen = [k for p, k in settings.kind.items() if own in matches[p] and (p != "*" or starred)]
        if label_key(channel.name) == label_key(settings.labels or "\0"):
            kind = "other"
        elif chosen:
            kind = chosen[-1]
        elif kind != "other" and kind in with_unit and not _scale(channel, settings):
            kind = "other"
            unitless.append(own)
        elif kind == usual == "other" and _scale(channel, settings) and _is_nameless(channel):
            unknown.append(own)
        elif kind == "eeg" and not channel.certain:
            typed.append(own)
        kinds.append(kind)
    if unitless:
        _log.warning("%s gives no unit for %s, which is not decoded without --unit.", name, listed(unitless))
    if unknown and set(kinds) != {"other"}:
        _log.warning(
            "%s: nothing says what %s is, which is not decoded without --kind.", name, listed(unknown)
        )
    if typed and not any(kind_from_name(own) or re.search(r"\d", own) for own in typed):
        _log.warning(
            "%s calls %s EEG, though none is a scalp position. If they are muscles, give --kind.",
            *(name, listed(typed)),
        )
    return kinds


def _is_nameless(channel: Channel) -> bool:
    return not channel.type and kind_from_name(channel.name) is None


def _one_stream_a_kind(
    name: Path | str, picks: list[Picks], settings: FileSettings
) -> tuple[list[Picks], list[str]]:
    """Where several devices give one kind, keep the one that the user named, or ask."""
    wanted, lacks = {label_key(stream) for stream in settings.streams}, []
    streams = [p.block.stream for p in picks if p.block.stream]
    if streams and wanted and not wanted & set(map(label_key, streams)):
        raise Unreadable(
            f"it has no stream {listed(settings.streams)}. Give --stream one of these: {listed(streams)}."
        )
    for kind in MODALITIES:
        rivals = [p for p in picks if p.kind == kind and p.block.n_samples]
        named = [p for p in rivals if label_key(p.block.stream) in wanted] or rivals
        left_out = {id(p) for p in rivals} - {id(p) for p in named}
        picks = [
            replace(p, kind="other", scales=[1.0] * len(p.scales)) if id(p) in left_out else p for p in picks
        ]
        if len(streams := list(dict.fromkeys(p.block.stream for p in named))) > 1:
            lacks.append(
                f"it has {len(streams)} streams of {KIND_NAMES[kind]}: {listed(streams)}. "
                f"Say which stream is meant, as in --stream {quoted(streams[0])}."
            )
        elif len(named) > 1:
            decoded = max(named, key=lambda p: len(p.names))
            _log.warning(
                "%s has %s at several rates. That at %g Hz is decoded, without %s; --kind can choose.",
                *(name, KIND_NAMES[kind], decoded.block.rate_hz),
                listed(n for p in named if p is not decoded for n in p.names),
            )
    return picks, lacks


def _scale(channel: Channel, settings: FileSettings) -> float | None:
    """A user's plain unit keeps the stream's own factor. One with a number, as `0.1 uV`, replaces it."""
    if not settings.unit:
        return microvolts_per(channel.unit)
    is_plain = not any(map(str.isdigit, settings.unit))
    return (microvolts_per(settings.unit) or 0) * (channel.factor if is_plain else 1) or None


def _matching(names: Sequence[str], pattern: str) -> set[str]:
    """The names that fit as they stand or bare, so that `CP?` finds `EEG CP3-Ref`.

    A muscle's bare name counts only if nothing else fits, lest `F*` take `EMG flexor` along with F3.
    """
    if "*" not in pattern and "?" not in pattern:
        return {name for name in names if canonical(name) == canonical(pattern)}
    glob = pattern.casefold().replace("[", "[[]")
    whole = {name for name in names if fnmatchcase(name.casefold(), glob)}
    bare = {name for name in names if fnmatchcase(canonical(name).casefold(), glob)}
    return whole | {name for name in bare if position(name)} or bare


def _distinct_names(channels: Sequence[Channel]) -> list[str]:
    """The channels' names, with a number for one that has none or shares it."""
    seen: Counter[str] = Counter()
    names = []
    for number, channel in enumerate(channels, 1):
        name = channel.name.strip() or f"ch{number}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return names
