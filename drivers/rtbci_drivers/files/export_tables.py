"""Tables that are safe to open in a spreadsheet."""

import csv
import io
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

from rtbci.common.text import as_typed
from rtbci.control.joints.estimate import FRESH_S
from rtbci.session.cueing import cue_at
from rtbci.session.log import Session

_STEP_FIELDS = ("t", "state", "intent", "command", "speed", "effort", "cause")
_LAST_FIELDS = ("cue", "phase", "position")
_HIDDEN: dict[str, Any] = {"intent": None, "effort": None, "p": {}}
_CELL_BREAK = re.compile(r"(?<=[;\t\n])")


def table_bytes(
    rows: Iterable[Sequence[object]], separator: str = ",", missing: str = "", multiline: bool = False
) -> bytes:
    """With `multiline`, a cell keeps its line breaks and tabs. Otherwise a row is always one line."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerows([missing if cell is None else _inert(cell, multiline) for cell in row] for row in rows)
    return text.getvalue().encode()


def csv_bytes(rows: Iterable[Sequence[object]], multiline: bool = False) -> bytes:
    """Without the byte-order mark, Excel would take UTF-8 for its code page."""
    return "\ufeff".encode() + table_bytes(rows, multiline=multiline)


def decisions_csv(
    steps: Iterable[Mapping[str, Any]], classes: Sequence[str], more: Sequence[str] = ()
) -> bytes:
    """One row a step, with a column for the probability of each class. `more` fields come last."""
    last = [*_LAST_FIELDS, *more]
    header = [*_STEP_FIELDS, *(f"p_{name}" for name in classes), *last]
    rows = (
        [*map(step.get, _STEP_FIELDS), *map(step["p"].get, classes), *map(step.get, last)] for step in steps
    )
    return csv_bytes(chain([header], rows))


def session_csv(session: Session, blind: bool) -> bytes:
    """A session's steps, each with the cue and the joints' positions as it was sent.

    With `blind`, the columns that show what the patient's signals said are empty.
    """
    answers = sorted(
        (answer for answer in session.acknowledgements if answer.position is not None or answer.positions),
        key=lambda answer: answer.t,
    )
    columns = {name: f"position_{name}" for answer in answers for name in answer.positions}

    def steps() -> Iterator[dict[str, Any]]:
        for step in session.steps:
            cue = cue_at(session.cues, step["sent"])
            row = step | {"cue": cue.label if cue else None}
            heard = bisect_right(answers, step["sent"], key=lambda answer: answer.t)
            if heard and step["sent"] - (answer := answers[heard - 1]).t <= FRESH_S:
                row["position"] = answer.position
                row |= {columns[name]: position for name, position in answer.positions.items()}
            yield row | _HIDDEN if blind else row

    return decisions_csv(steps(), session.classes, list(columns.values()))


def _inert(cell: object, multiline: bool) -> object:
    """Numbers stay numbers. Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(cell, str):
        return _inert_text(cell, multiline)
    return (
        round(cell, 6) if isinstance(cell, float) else str(cell).upper() if isinstance(cell, bool) else cell
    )


@lru_cache(maxsize=1024)
def _inert_text(cell: str, multiline: bool) -> str:
    """A spreadsheet that expects another separator starts a cell after each semicolon, tab or line break."""
    text = as_typed(re.sub("\r\n?", "\n", cell), keep="\t\n") if multiline else as_typed(cell)
    return "".join(f"'{part}" if _is_formula(part) else part for part in _CELL_BREAK.split(text))


def _is_formula(part: str) -> bool:
    """By its first character other than quotes, spaces and invisible ones."""
    visible = (character for character in part if character.isprintable() and character not in ' "')
    return next(visible, None) in ("=", "+", "-", "@")
