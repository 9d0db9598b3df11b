"""Reading what an LSL stream says about itself."""

import json
import re
from collections.abc import Collection
from typing import Any

from rtbci.common.errors import UserError
from rtbci.stream.channels import channel_kinds, kind_from_name, kind_from_type, microvolts_per, stated_unit
from rtbci.stream.clock_bridge import declared_delay_s
from rtbci.stream.signals import MODALITIES, Kind
from rtbci_drivers.amplifiers.layout import Column, Layout
from rtbci_drivers.lsl.settings import LslSettings, StreamSettings

_COUNTER = re.compile(r"(sample[ _]?)?counter|sample[ _]?(index|number)", re.IGNORECASE)


class StreamDescription:
    """From a stream's full `info`. `key` is the name or source id by which the user asked for it.

    `delay_s` is how late it says that its stamps are, and `counter` the column of its sample counter.
    """

    def __init__(self, info: Any, key: str) -> None:
        self._key, self._name = key, info.name()
        self._rate_hz, self._kind = info.nominal_srate(), kind_from_type(info.type())
        self._fields = _channel_fields(info)
        self._labels = [fields.get("label") or fields.get("name", "") for fields in self._fields]
        self._types = [fields.get("type", "") for fields in self._fields]
        self.delay_s = declared_delay_s(info.desc().child("synchronization").child_value("offset_mean"))
        self.cue_stream: str = info.desc().child_value("rtbci_cues")
        words = enumerate(zip(self._labels, self._types, strict=True))
        self.counter = next((place for place, both in words if any(map(_COUNTER.fullmatch, both))), None)

    def inputs(self, usual: Kind = "other", unit: str | None = None) -> tuple[Column, ...]:
        """Every channel. `usual` is their kind if the stream gives none. `unit` overrules the stream's."""
        units = [_unit(fields, unit) for fields in self._fields]
        kinds = channel_kinds(self._labels, self._types, () if unit else units, self._usual(usual))
        channels = enumerate(zip(self._labels, kinds, units, strict=True))
        return tuple(
            Column(place, label, kind if label else "other", microvolts_per(own))
            for place, (label, kind, own) in channels
        )

    def layout(self, settings: LslSettings, kinds: Collection[Kind] | None) -> Layout:
        key = (
            self._name if self._name in settings.streams and self._key not in settings.streams else self._key
        )
        name, n_channels, given = (
            f"lsl:{self._key}",
            len(self._fields),
            settings.streams.get(key, StreamSettings()),
        )
        section = f"[lsl.streams.{json.dumps(key, ensure_ascii=False)}]"
        cure = (
            f'In the set-up, under {section}, give channels = ["C3", "EMG flexor", ...] for all '
            f'{n_channels} in order ("" leaves one out), and unit = "uV", "mV" or "V".'
        )
        if given.channels is not None and len(given.channels) != n_channels:
            raise UserError(
                f"{name} has {n_channels} channels, and the set-up names {len(given.channels)}. {cure}"
            )
        if given.channels is None and not any(self._labels):
            raise UserError(f"{name} does not name its channels. {cure}")
        if given.unit is not None and microvolts_per(given.unit) is None:
            raise UserError(f'{section} has unit = {given.unit!r}. Give "uV", "mV" or "V".')
        usual = self._usual(next(iter(kinds)) if kinds and len(kinds) == 1 else "other")
        columns = self.inputs(usual, given.unit)
        if given.channels is not None:
            columns = tuple(
                column._replace(name=label.strip(), kind=kind_from_name(label) or usual)
                for column, label in zip(columns, given.channels, strict=True)
            )
        return Layout(name, self._rate_hz, [column for column in columns if column.name], kinds, cure)

    def _usual(self, asked: Kind) -> Kind:
        return self._kind if self._kind in MODALITIES else asked


def _unit(fields: dict[str, str], given: str | None) -> str:
    """The stream's own scale also applies to a unit that the user gives, unless that has a number in it."""
    if given and re.search(r"\d", given):
        return given
    return stated_unit(fields | {"unit": given} if given else fields)


def _channel_fields(info: Any) -> list[dict[str, str]]:
    """What is said of each channel. A list of the wrong length fits no data, and counts as none."""
    channels = [
        {field.name(): field.child_value().strip() for field in _children(node)}
        for node in _children(info.desc().child("channels"))
        if node.name() == "channel"
    ]
    return channels if len(channels) == info.channel_count() else [{} for _ in range(info.channel_count())]


def _children(parent: Any) -> list[Any]:
    nodes, node = [], parent.first_child()
    while not node.empty():
        nodes.append(node)
        node = node.next_sibling()
    return nodes
