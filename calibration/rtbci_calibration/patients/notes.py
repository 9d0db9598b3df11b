"""What a clinician writes down in a course: notes, adverse events and scores. None is ever erased."""

from contextlib import AbstractContextManager
from datetime import date, datetime
from typing import Literal, Self

from pydantic import Field, model_validator

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.storage import locked, private_folder, write_atomically
from rtbci_calibration.patients.choices import reading
from rtbci_calibration.patients.course import Course

NoteKind = Literal["note", "adverse event", "score"]
NOTES_FILE = "notes.json"
_LARGEST_BYTES = 20_000_000


class Note(Settings):
    """It is of `day`, and was `written` then or later. A score's `text` is its name.

    One that was a mistake is kept, with the time at which it was `withdrawn`.
    """

    kind: NoteKind
    day: date
    text: str = Field(max_length=4000)
    value: float | None = None
    written: datetime
    withdrawn: datetime | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.text or (self.kind == "score") != (self.value is not None):
            raise ValueError("a note needs its words, and a score its name and a number")
        return self


class _Notes(Settings):
    version: Literal[1] = 1
    notes: tuple[Note, ...]


def notes_of(course: Course) -> tuple[Note, ...]:
    """In the order of writing. A file that is damaged raises UserError, and is never written over."""
    if not (path := course.folder / NOTES_FILE).exists():
        return ()
    with reading(path, f"The file with {course.patient.code}’s notes", _LARGEST_BYTES) as values:
        return _Notes.model_validate(values).notes


def add_note(course: Course, kind: NoteKind, day: date, text: str, value: float | None = None) -> None:
    """A score takes the spelling that its name first had, so that its values make one line."""
    if day > date.today():
        raise UserError(f"{day} is in the future. Give the day on which it happened.")
    if not (text := text.strip()) or (kind == "score" and value is None):
        raise UserError(
            "Give the score’s name and its value." if kind == "score" else "Write the note first."
        )
    with _holding(course):
        notes = notes_of(course)
        if kind == "score":
            text = " ".join(text.split())
            text = next(
                (n.text for n in notes if n.kind == kind and n.text.casefold() == text.casefold()), text
            )
        note = Note(kind=kind, day=day, text=text, value=value if kind == "score" else None, written=_now())
        _keep(course, (*notes, note))


def withdraw_note(course: Course, number: int) -> None:
    with _holding(course):
        notes = list(notes_of(course))
        if not 0 <= number < len(notes):
            raise UserError("There is no such note. Reload the page.")
        notes[number] = notes[number].model_copy(update={"withdrawn": notes[number].withdrawn or _now()})
        _keep(course, tuple(notes))


def _holding(course: Course) -> AbstractContextManager[None]:
    path = private_folder("locks") / f"{course.patient.code}-{course.name}-notes.lock"
    return locked(path, "Another console is writing a note for this course. Try again.")


def _keep(course: Course, notes: tuple[Note, ...]) -> None:
    write_atomically(course.made() / NOTES_FILE, _Notes(notes=notes).model_dump_json(indent=1).encode())


def _now() -> datetime:
    return datetime.now().astimezone().replace(microsecond=0)
