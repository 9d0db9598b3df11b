"""The repetitions and the doses of a recorded session, for each version of the record."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rtbci.control.dose import Dose, DoseStatus
from rtbci.control.guards.guard import RELAXED_S
from rtbci.control.therapy import ASSISTED_S
from rtbci.session.cueing import cue_at
from rtbci.session.reach import Reach
from rtbci.session.totals import Totals
from rtbci.stream.signals import REST, STEP_S, Marker

Fields = dict[str, Any]


@dataclass(frozen=True)
class Repetition:
    """`t` is when the attempt had been assisted for long enough to count. `reach` is None if not measured."""

    t: float
    label: str
    reach: Reach | None = None


@dataclass
class DoseOutcome:
    """A dose as it last stood, and the attempts and repetitions that were made under it."""

    status: DoseStatus
    attempts: int = 0
    repetitions: int = 0

    @property
    def begun(self) -> bool:
        return self.attempts > 0


class Counts:
    """Follows the `therapy` stream of a record. `totals` and `dose` are as at its newest entry."""

    def __init__(self) -> None:
        self.totals: Totals | None = None
        self.dose: DoseStatus | None = None
        self.attempts: list[tuple[float, str | None]] = []
        self.repetitions: list[Repetition] = []
        self.doses: list[DoseOutcome] = []
        self._dose_number: int | None = None

    def follow(self, entry: Fields, step: Fields) -> None:
        """Take in an entry, and the step after which it was written.

        Version 2 has no `events`. There, a new repetition belongs to that step's command.
        """
        totals, dose = entry["totals"], entry["dose"]
        attempts = totals["attempts"] - (self.totals["attempts"] if self.totals else 0)
        assisted = totals["assisted"] - len(self.repetitions)
        if "events" in step:
            labels = [event["label"] for event in step["events"] if event["kind"] == "repetition"]
        else:
            labels = [step["command"]] * assisted
        tried = [event["label"] for event in step.get("events", ()) if event["kind"] == "attempt"]
        self.attempts += [(step["sent"], label) for label in tried or [None] * attempts]
        self.repetitions += [Repetition(step["sent"], label) for label in labels]
        if self.repetitions:
            self.repetitions[-1] = replace(self.repetitions[-1], reach=entry.get("reach"))
        if dose:
            if self._begins_a_dose(entry):
                self.doses.append(DoseOutcome(dose))
            outcome = self.doses[-1]
            outcome.status = dose
            outcome.attempts += attempts
            outcome.repetitions += assisted
        self.totals, self.dose, self._dose_number = totals, dose, entry.get("dose_number")

    def _begins_a_dose(self, entry: Fields) -> bool:
        """Version 2 has no `dose_number`. There, a dose is new if its terms differ or its count fell."""
        if not self.dose:
            return True
        if "dose_number" in entry:
            return bool(entry["dose_number"] != self._dose_number)
        before, now = dict(self.dose), entry["dose"]
        count_fell = (now["set"], now["count"]) < (self.dose["set"], self.dose["count"])
        return count_fell or any(now.get(term) != before.get(term) for term in Dose.model_fields)


def repetitions_from_commands(steps: Sequence[Fields], cues: Sequence[Marker]) -> Iterator[Repetition]:
    """For version 1, which kept no count: the rule of `Therapy`, as far as the commands show it.

    An attempt lasts until the patient has rested, which a held step does not show. A movement that begins
    against a cue is no repetition.
    """
    attempt, asked_for, assisted_s, idle_s = REST, False, 0.0, 0.0
    for step in steps:
        t, command = step["sent"], step["command"]
        if step["state"] != "armed" or idle_s >= RELAXED_S:
            attempt = REST
        if command == REST:
            idle_s += STEP_S if step["used"] and not step["hold"] else 0.0
            continue
        if command != attempt:
            cue = cue_at(cues, t)
            attempt, asked_for, assisted_s = command, not cue or cue.label == command, 0.0
        assisted_s, idle_s = assisted_s + STEP_S, 0.0
        if asked_for and assisted_s == ASSISTED_S:
            yield Repetition(t, command)
