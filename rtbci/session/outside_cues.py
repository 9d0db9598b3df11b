"""Reading the cues that another program gives: a label, or JSON with `label` and `duration`."""

import json
import math
from collections.abc import Sequence

from pydantic import ValidationError

from rtbci.common.text import listed, quoted
from rtbci.session import events
from rtbci.session.cueing import STALE_S

LABEL_ALONE_S = 10.0  # how long a cue with no duration lasts, unless another comes first
_LONGEST_TEXT = 4096
_OWN_FIELDS = ("label", "duration", "effort", "catch")


def cue_from(text: str, stamp: float, t: float, classes: Sequence[str]) -> events.Cue | events.RefusedCue:
    """A text that was stamped at `stamp` and has come at `t`. It lasts from its stamp."""

    def refused(why: str) -> events.RefusedCue:
        return events.RefusedCue(why=f"The cue {quoted(text)} was not used: {why}.")

    if len(text) > _LONGEST_TEXT:
        return refused(f"it is longer than {_LONGEST_TEXT} characters")
    fields: dict[str, object] = {"label": text}
    if (plain := text.strip("\ufeff\0 \t\r\n")).startswith(("{", "[", '"')):
        try:
            fields = found if isinstance(found := json.loads(plain), dict) else {"label": found}
        except (ValueError, RecursionError):
            return refused("it is not valid JSON")
    label, duration = fields.get("label"), fields.get("duration", LABEL_ALONE_S)
    if not isinstance(label, str):
        return refused('it has no "label"')
    label = label.strip("\ufeff\0 \t\r\n")
    known = [label] if label in classes else [name for name in classes if name.casefold() == label.casefold()]
    if len(known) != 1:
        return refused(f"the model knows only {listed(classes)}")
    own = {name: fields[name] for name in _OWN_FIELDS if name in fields}
    extra = {name: _plain(value) for name, value in fields.items() if name not in _OWN_FIELDS}
    if not abs(age_s := t - stamp) <= STALE_S:
        return refused(f"its time stamp is {abs(age_s):.1f} s {'old' if age_s > 0 else 'ahead'}")
    try:
        cue = events.Cue.model_validate(
            own | {"label": known[0], "duration": duration, "stamp": stamp, "extra": extra}, strict=True
        )
    except ValidationError as error:
        return refused(events.complaint(error).removesuffix("."))
    return refused(f"its time stamp is {age_s:.1f} s old") if age_s >= cue.duration else cue


def _plain(value: object) -> object:
    """What fits a table's cell. Anything else is kept as its JSON."""
    is_plain = math.isfinite(value) if isinstance(value, float) else not isinstance(value, list | dict)
    return value if is_plain else json.dumps(value)
