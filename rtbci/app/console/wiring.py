"""What is on each input of a stream or board: reading it from a set-up, and writing it back.

Writing changes only what differs from what was read, so the rest of a set-up stays as it was written.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, get_args

from pydantic import Field

from rtbci.app.console.board_settings import board_of, with_bipolar_muscles, with_board
from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.text import quoted
from rtbci.stream.channels import canonical, kind_from_name, microvolts_per, position
from rtbci.stream.signals import KIND_NAMES, MODALITIES, Kind
from rtbci_calibration.patients.conditions import Wiring
from rtbci_drivers.amplifiers.layout import Column
from rtbci_drivers.lsl.settings import StreamSettings

Unit = Literal["uV", "mV", "V"]
UnitChoice = Unit | Literal["kept"] | None  # "kept" is one that was written by hand, None the device's own

_KIND_PREFIX = re.compile(r"^s?E[EM]G[ :_.-]+(?=\S)", re.IGNORECASE)


class Lead(Settings):
    """What is on the input at `place`, which is a stream's column or a board's row."""

    place: int = Field(ge=0)
    kind: Literal["eeg", "emg"]
    name: str


def stream_of(setup: Setup, source: str) -> StreamSettings:
    return setup.lsl.streams.get(source.removeprefix("lsl:"), StreamSettings())


def leads_of(setup: Setup, source: str, inputs: Sequence[Column] = ()) -> list[Lead]:
    """The leads that the set-up names for this source or, failing that, those that its `inputs` name."""
    found: list[tuple[int, Kind, str]] = []
    if source.startswith("brainflow:"):
        board = board_of(setup, source)
        found = [(row, kind, name) for kind in MODALITIES for name, row in getattr(board, kind).items()]
    elif labels := stream_of(setup, source).channels:
        usual: Kind = "emg" if source == setup.emg != setup.eeg else "eeg"
        found = [(place, kind_from_name(label) or usual, _bare(label)) for place, label in enumerate(labels)]
    found = found or [(column.place, column.kind, _bare(column.name)) for column in inputs]
    return [
        Lead.model_validate({"place": place, "kind": kind, "name": name})
        for place, kind, name in found
        if name and kind in _open_kinds(setup, source)
    ]


def unit_of(setup: Setup, source: str) -> UnitChoice:
    if (written := _written_unit(setup, source)) is None:
        return None
    units: tuple[Unit, ...] = get_args(Unit)
    return next((unit for unit in units if written in (microvolts_per(unit), _stream_unit(unit))), "kept")


def wiring_of(setup: Setup) -> dict[Kind, Wiring]:
    """Of each signal that comes from a stream or a board."""
    found = {}
    for kind in MODALITIES:
        if (source := getattr(setup, kind) or "").startswith(("lsl:", "brainflow:")):
            leads = [lead for lead in leads_of(setup, source) if lead.kind == kind]
            unit = (
                _written_unit(setup, source) if unit_of(setup, source) == "kept" else unit_of(setup, source)
            )
            inputs = {canonical(lead.name): lead.place for lead in leads}
            found[kind] = Wiring(inputs=inputs, unit=None if unit is None else str(unit))
    return found


def rewired(
    setup: Setup, source: str, inputs: Sequence[Column], leads: Sequence[Lead], unit: UnitChoice
) -> Setup:
    """The set-up with these leads on the `inputs` of its stream or board `source`."""
    leads = [lead.model_copy(update={"name": " ".join(lead.name.split())}) for lead in leads]
    _require_distinct(leads)
    kinds, open_kinds = {lead.kind for lead in leads}, _open_kinds(setup, source)
    for kind in kinds.difference(open_kinds):
        raise UserError(
            f"This saved device takes its {KIND_NAMES[kind]} from {getattr(setup, kind)}. "
            "Set those inputs to Not used here."
        )
    changed = setup.model_copy(update={kind: source if kind in kinds else None for kind in open_kinds})
    if source.startswith("brainflow:"):
        before = board_of(setup, source)
        rows = {kind: {lead.name: lead.place for lead in leads if lead.kind == kind} for kind in open_kinds}
        board = before.model_copy(
            update={k: named for k, named in rows.items() if named != getattr(before, k)}
        )
        if unit != "kept":
            board = board.model_copy(update={"scale": unit and microvolts_per(unit)})
        return with_board(changed, source, with_bipolar_muscles(source, before, board))
    stream = StreamSettings(
        channels=_labels(setup, source, inputs, leads),
        unit=stream_of(setup, source).unit if unit == "kept" else unit and _stream_unit(unit),
    )
    streams = setup.lsl.streams | {source.removeprefix("lsl:"): stream}
    return changed.model_copy(update={"lsl": setup.lsl.model_copy(update={"streams": streams})})


def _written_unit(setup: Setup, source: str) -> float | str | None:
    return board_of(setup, source).scale if source.startswith("brainflow:") else stream_of(setup, source).unit


def _open_kinds(setup: Setup, source: str) -> list[Kind]:
    """The kinds that the set-up takes from no other source."""
    return [kind for kind in MODALITIES if getattr(setup, kind) in (None, source)]


def _labels(setup: Setup, source: str, inputs: Sequence[Column], leads: Sequence[Lead]) -> tuple[str, ...]:
    """An input that was not changed keeps its label, by which the patients' models know it."""
    own = [column.name if kind_from_name(column.name) == column.kind != "other" else "" for column in inputs]
    old_labels = dict(enumerate(stream_of(setup, source).channels or own))
    old_leads = {lead.place: lead for lead in leads_of(setup, source, inputs)}
    new_leads = {lead.place: lead for lead in leads}
    has_same_kinds = {lead.kind for lead in leads} == {lead.kind for lead in old_leads.values()}

    def label(place: int) -> str:
        lead, old = new_leads.get(place), old_labels.get(place, "")
        if not lead:
            return "" if place in old_leads else old
        still_tells_kind = old and (kind_from_name(old) or has_same_kinds)
        return old if lead == old_leads.get(place) and still_tells_kind else _label(lead)

    return tuple(label(column.place) for column in inputs)


def _stream_unit(unit: Unit) -> str:
    """With a number in it, a unit also overrules the stream's own scale."""
    return f"1 {unit}"


def _bare(label: str) -> str:
    return _KIND_PREFIX.sub("", " ".join(label.split()))


def _label(lead: Lead) -> str:
    """A name from which the kind can be told."""
    label = lead.name if lead.kind == "eeg" and position(lead.name) else f"{lead.kind.upper()} {lead.name}"
    if kind_from_name(label) != lead.kind:
        raise UserError(
            f"{quoted(lead.name)} would be taken for another kind of signal. Choose another name."
        )
    return label


def _require_distinct(leads: Sequence[Lead]) -> None:
    if not leads:
        raise UserError("Say which electrode or muscle is on at least one input.")
    if not all(lead.name and lead.name.isprintable() for lead in leads):
        raise UserError("An input that is in use has no name. Name it, or set it to Not used.")
    (_, key), count = Counter((lead.kind, canonical(lead.name)) for lead in leads).most_common(1)[0]
    if count > 1:
        raise UserError(f"{count} inputs are called {quoted(key)}. Give each its own name.")
