"""How a visit compares with the patient's last ones, for the patient's screen."""

from collections.abc import Sequence
from datetime import date
from statistics import fmean
from typing import Any, NamedTuple

from rtbci.control.dose import Dose
from rtbci.session.totals import Totals

SHOWN_VISITS = 5
ALIKE = 0.1  # shares of successful attempts that are this near count as the same


class DayCounts(NamedTuple):
    """Of a day's sessions. `cues` are those that began an attempt."""

    day: date
    attempts: int = 0
    cues: int = 0
    repetitions: int = 0

    def under(self, dose: Dose) -> int:
        return self.cues if dose.counts == "cues" else self.repetitions


def split(days: Sequence[DayCounts]) -> tuple[list[DayCounts], DayCounts]:
    """The earlier days with any attempt, and today."""
    today = next((own for own in days if own.day == date.today()), DayCounts(date.today()))
    return [own for own in days if own.attempts and own.day < today.day], today


def comparison(days: Sequence[DayCounts], totals: Totals) -> dict[str, Any] | None:
    """Each visit's `attempts` and `repetitions`, with today's last, and the `line` to say with its sign.

    `days` are those before the session that has these `totals`. Today is better or harder if its share of
    successful attempts differs by `ALIKE` or more from the mean of the other visits shown.
    """
    earlier, today = split(days)
    attempts, repetitions = today.attempts + totals["attempts"], today.repetitions + totals["assisted"]
    if not attempts:
        return None
    visits = [*earlier[1 - SHOWN_VISITS :], DayCounts(today.day, attempts, 0, repetitions)]
    *before, share = [visit.repetitions / visit.attempts for visit in visits]
    if not before:
        line = "first_visit", "good"
    elif abs(change := share - fmean(before)) < ALIKE:
        line = "as_before", "good"
    else:
        line = ("better_today", "star") if change > 0 else ("harder_today", "heart")
    bars = [{"attempts": visit.attempts, "repetitions": visit.repetitions} for visit in visits]
    return {"visits": bars, "line": line}
