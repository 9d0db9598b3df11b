"""Reading what an LSL stream says about its channels."""

import json
from collections.abc import Collection
from typing import Any

from rtbci.common.errors import UserError
from rtbci.stream.channels import kind_from_name, microvolts_per
from rtbci.stream.signals import Kind
from rtbci_drivers.amplifiers.layout import Column, Layout
from rtbci_drivers.lsl.settings import LslSettings, StreamSettings

_TYPES: dict[str, Kind] = {"eeg": "eeg", "emg": "emg", "semg": "emg"}
_VAGUE_TYPES = {"", "exg", "signal", "signals", "data", "unknown"}


def layout_of(info: Any, settings: LslSettings, kinds: Collection[Kind] | None) -> Layout:
    """`info` is a stream's full description."""
    name, n_channels = f"lsl:{info.name()}", info.channel_count()
    given = settings.streams.get(info.name(), StreamSettings())
    section = f"[lsl.streams.{json.dumps(info.name(), ensure_ascii=False)}]"
    cure = (
        f'In the set-up, under {section}, give channels = ["C3", "EMG flexor", ...] for all '
        f'{n_channels} in order ("" leaves one out), and unit = "uV", "mV" or "V".'
    )
    labels, types, units = _channel_fields(info)
    if given.channels is not None:
        if len(given.channels) != n_channels:
            raise UserError(
                f"{name} has {n_channels} channels, and the set-up names {len(given.channels)}. {cure}"
            )
        labels, types = [label.strip() for label in given.channels], [""] * n_channels
    elif not any(labels):
        raise UserError(f"{name} does not name its channels. {cure}")
    if given.unit is not None and microvolts_per(given.unit) is None:
        raise UserError(f'{section} has unit = {given.unit!r}. Give "uV", "mV" or "V".')

    only_asked = next(iter(kinds)) if kinds and len(kinds) == 1 else "other"
    usual = _TYPES.get(info.type().casefold(), only_asked)
    columns = [
        Column(place, label, _kind(label, type_.casefold(), usual), microvolts_per(given.unit or unit))
        for place, (label, type_, unit) in enumerate(zip(labels, types, units, strict=True))
        if label
    ]
    return Layout(name, info.nominal_srate(), columns, kinds, cure)


def _kind(label: str, type_: str, usual: Kind) -> Kind:
    named = kind_from_name(label)
    if named in ("other", "emg"):  # many programs give every channel the type EEG, triggers included
        return named
    if type_ not in _VAGUE_TYPES:
        return _TYPES.get(type_, "other")
    return named or usual


def _channel_fields(info: Any) -> tuple[list[str], list[str], list[str]]:
    """Labels, types and units. A list of the wrong length fits no data, and counts as none."""
    nodes, node = [], info.desc().child("channels").child("channel")
    while not node.empty():
        nodes.append(node)
        node = node.next_sibling("channel")

    def field(tag: str) -> list[str]:
        if len(nodes) != info.channel_count():
            return [""] * info.channel_count()
        return [node.child_value(tag).strip() for node in nodes]

    return [a or b for a, b in zip(field("label"), field("name"), strict=True)], field("type"), field("unit")
