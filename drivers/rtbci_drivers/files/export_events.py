"""A session's events as annotations and as the columns of a BIDS events table."""

import re
from collections.abc import Sequence
from typing import Any

from rtbci.session.timeline import TimelineEvent
from rtbci.stream.signals import Marker
from rtbci_drivers.files.contents import EVENT_PREFIX

_COLUMNS = {"effort": "The share of full effort that was asked for"}
_EVENT_COLUMNS = {
    "event": (
        "The kind of a session's event: cue, detection, start, stop, return-start, return-stop, guard, state "
        "or outcome. A row without one is a label of the recording, or a stretch with no signal"
    ),
    "label": "The cue's label, or the movement that the event concerns",
    "outcome": "How an attempt ended: repetition, missed, interrupted, catch-started or catch-still",
    "guard": "What a guard saw: spasm, clonus, co-contraction, unknown, resistance or hold",
    "state": "The state that the session entered: disarmed, armed, stopped or fault",
    "resumed": "Whether a start only continues the same attempt after a pause",
    "unearned": "Whether the robot makes the movement although its cue was missed",
    "cause": "Why the robot stopped or the state changed, as the command gave it",
}
_TRIAL_TYPE = f"A label of the recording, or after {EVENT_PREFIX} the name of a session's event"


def annotation(event: TimelineEvent) -> Marker:
    """Such as `rtbci/outcome/missed/label=flexion`.

    MNE takes each part for a tag. With a bare label as one, `epochs["flexion"]` would select more than cues.
    """
    details = event.details
    tags = [
        event.kind,
        details.get(event.kind),
        *(key for key in ("resumed", "unearned") if details.get(key)),
    ]
    name = "/".join(filter(None, [*tags, event.label and f"label={event.label}"]))
    return Marker(event.t, details.get("duration", 0.0), EVENT_PREFIX + name, details.get("effort"))


def events_table(
    markers: Sequence[Marker], events: Sequence[TimelineEvent]
) -> tuple[list[tuple[object, ...]], dict[str, Any]]:
    """The rows of events.tsv with their header, and the contents of events.json."""
    extras = _extra_columns(events)
    described = _COLUMNS | (_EVENT_COLUMNS if events else {})
    described |= {column: f"The field {key!r} that came with the cue" for key, column in extras.items()}
    rows = [_cells(marker) for marker in markers]
    for event in events:
        extra = {extras[key]: value for key, value in event.details.get("extra", {}).items() if value != ""}
        own = {"event": event.kind, "label": event.label}
        rows.append(_cells(annotation(event)) | event.details | own | extra)
    rows.sort(key=lambda row: row["onset"])
    header = ("onset", "duration", "trial_type", *described)
    described = ({"trial_type": _TRIAL_TYPE} if events else {}) | described
    return (
        [header, *(tuple(map(row.get, header)) for row in rows)],
        {column: {"Description": text} for column, text in described.items()},
    )


def _cells(marker: Marker) -> dict[str, Any]:
    return {
        "onset": marker.onset,
        "duration": marker.duration,
        "trial_type": marker.label,
        "effort": marker.effort,
    }


def _extra_columns(events: Sequence[TimelineEvent]) -> dict[str, str]:
    """For each extra field of the cues, a column of its own with a plain name, such as `cue_trial`."""
    columns: dict[str, str] = {}
    for key in dict.fromkeys(key for event in events for key in event.details.get("extra", ())):
        name = "cue_" + re.sub(r"\W", "_", key)
        while name in columns.values():
            name += "_"
        columns[key] = name
    return columns
