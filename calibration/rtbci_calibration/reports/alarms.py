"""A session's spasms, clonus, co-contractions, clenches and resistance, each counted under its own name."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from rtbci.session.log import Session
from rtbci.stream.signals import REST

AlarmCounts = dict[str, int | None]
"""By the names in `ALARMS`. None where the record cannot tell."""


class AlarmKind(NamedTuple):
    """`kind` is its name in a record's steps."""

    kind: str
    title: str
    meaning: str


ALARMS = {  # by their names in a session's totals and in the tables
    "spasms": AlarmKind("spasm", "Spasms", "far above any attempt"),
    "clonus": AlarmKind("clonus", "Clonus", "runs of rhythmic beats"),
    "cocontractions": AlarmKind("co-contraction", "Co-contractions", "opposite muscles at once"),
    "clenches": AlarmKind("unknown", "Clenches", "a fist, or another contraction that is no exercise"),
    "resistances": AlarmKind("resistance", "Resistance", "slowed or stopped the robot as it guided"),
}


def count_alarms(session: Session) -> AlarmCounts:
    """From the steps, since the totals of earlier releases lack some kinds and have clonus among spasms."""
    kinds = Counter(_alarms(session.steps))
    watched = _recorded(session) if hears_muscles(session) else set()
    return {name: kinds[own.kind] or (0 if name in watched else None) for name, own in ALARMS.items()}


def hears_muscles(session: Session) -> bool:
    return any("emg" in step["used"] for step in session.steps)


def summed(sessions: Sequence[AlarmCounts]) -> AlarmCounts:
    """A sum is 0 only if every session can tell that there was none."""
    sums: AlarmCounts = {}
    for name in ALARMS:
        counts = [own[name] for own in sessions]
        sums[name] = sum(filter(None, counts)) or (None if None in counts else 0)
    return sums


def _recorded(session: Session) -> set[str]:
    """The alarms that the release which wrote the record could raise."""
    since_version_3 = {"clonus", "clenches"} if session.version >= 3 else set()
    return ALARMS.keys() & set(session.totals or ()) | since_version_3


def _alarms(steps: Iterable[dict[str, Any]]) -> Iterator[str]:
    """The kind of each event. A step from before version 3 has only its `alarm`, which counts once until
    the patient has rested.
    """
    counted: set[str] = set()
    for step in steps:
        if "events" in step:
            yield from (event["kind"] for event in step["events"])
        elif step["state"] == "armed" and step["alarm"] and step["alarm"] not in counted:
            counted.add(step["alarm"])
            yield step["alarm"]
        elif step["intent"] == REST and not (step["alarm"] or step["hold"]):
            counted.clear()
