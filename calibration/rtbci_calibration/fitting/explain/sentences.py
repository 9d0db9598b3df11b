"""The one place where an assessment's codes become sentences."""

from collections.abc import Sequence
from datetime import datetime
from itertools import groupby
from typing import get_args

from rtbci.detectors.hybrid import Trigger
from rtbci.pipeline.assessment import Assessment, Figures, Mishap, Reason, Verdict

TRIGGER_WORDS: dict[Trigger, str] = {
    "muscle": "the muscle triggers it",
    "brain": "the brain triggers it",
    "both": "brain and muscle must agree",
}
PRESCRIBED: dict[Trigger, str] = {
    "muscle": "As prescribed, only the muscles may trigger a movement.",
    "brain": "As prescribed, only the brain may trigger a movement.",
    "both": "As prescribed, only brain and muscle together may trigger a movement.",
}
USE_WORDS: dict[Verdict, str] = {
    "ready": "free or cued use",
    "cues-only": "cued use only",
    "redo": "not assisted",
}

FULL = "Record a full calibration."
STEADY_THE_DISPLAY = "Close other programs, or show the lights on another display"
LOOSEN = "Ask the patient to try with the jaw, the brow and the neck loose"
DROPPED = "The display dropped {dropped:.0%} of the lights' frames or gave them too slowly"

_TOO_FEW = "Today's trials are too few to better"
_REASONS: dict[Reason, str] = {
    "ready": "It started in {detected:.0%} of attempts. Expect {false_starts}.",
    "resembles-ignored": "In free use, it cannot tell {name} from {ignored}.",
    "false-starts": "In free use, expect {false_starts}, and you allow {budget:g}.",
    "wrong-movement": "In free use, it started in {wrong:.0%} of other attempts.",
    "missed-attempts": "In free use, it only started in {detected:.0%} of attempts.",
    "unsure": "In free use, it is too unsure.",
    "few-trials": "In free use, its trials are too few to be sure.",
    "calibration-cues-only": f"{_TOO_FEW} the calibration's verdict.",
    "chance": "That could be luck.",
    "eeg-chance": "Whatever the EEG showed of the attempts could be luck.",
    "no-muscle": "No muscle showed it.",
    "unreliable-cues": "Even with cues, {with_cues}.",
    "no-brain-response": (
        "The brain gave no response of its own: the sensorimotor rhythms must fall in an attempt, and a "
        "flicker must show at its own rate."
    ),
    "scalp-muscle": "Scalp muscle came with the cues, and was too widespread to keep out of the decision.",
    "eeg-failed": "The EEG has not shown the skill that it had in calibration.",
    "muscles-failed": "The muscles could not be told from rest today, so they cannot guard it.",
    "calibration-failed": "Its last calibration failed, which no refresh can mend.",
    "swapped-leads": "The leads {swapped} are swapped, or the patient mixed up the movements.",
    "lead-off": "A lead is off.",
    "no-attempt": "No attempt{at_unseen} was seen.",
    "eeg-unusable": "The EEG was missing today, or too many of its electrodes were bad.",
    "dropped-frames": DROPPED + ", so the lights did not flicker as they should.",
}
_CURES: dict[Reason, str] = {
    "chance": "Check the electrodes, explain the task",
    "eeg-chance": "Check the EEG's electrodes, plan five or more trials of each class",
    "no-brain-response": "Check the electrodes, explain the task",
    "scalp-muscle": LOOSEN,
    "swapped-leads": "Put that right",
    "lead-off": "Reseat it",
    "no-attempt": "Explain the task, ask for a clear effort",
    "eeg-unusable": "Mend the electrodes",
    "dropped-frames": STEADY_THE_DISPLAY,
}


def reason_of(name: str, own: Assessment, rest: str, **facts: object) -> str:
    """`rest` says what the false starts were judged on. The `facts` are those that some reasons name."""
    figures = own.figures
    if own.carried_over and own.verdict != "redo":  # what it says of rest would be today's
        return "" if own.verdict == "ready" else "It was not reliable enough for free use."
    return _REASONS[own.reason].format(
        name=name,
        detected=figures.detected,
        wrong=figures.wrong,
        ignored=" or ".join(f"“{other}”" for other in figures.resembled_by),
        false_starts=f"up to {max(0.1, figures.false_per_min_bound):.1f} false starts a minute ({rest})",
        with_cues=with_cues(figures),
        **facts,
    )


def with_cues(figures: Figures) -> str:
    cued = figures.cued
    said = f"it detected {cued.assisted:.0%} of attempts, and moved on {cued.sham:.0%} of cues without one"
    return said if cued.crossed is None else f"{said} and on {cued.crossed:.0%} of those with another attempt"


def origin_of(figures: Figures, is_borne_out: bool) -> str:
    """Of figures that were carried over."""
    day = f", {datetime.fromisoformat(figures.fitted):%d %b %Y}" if figures.fitted else ""
    test = "the trials since bear them out" if is_borne_out else "today's trials were too few to test them"
    return f"The figures are those of an earlier day{day}, and {test}."


def cure_for(reason: Reason, is_refresh: bool) -> str:
    """What to do about a "redo"."""
    if is_refresh and reason not in get_args(Mishap):
        return FULL
    again = "refresh again" if is_refresh else "record again"
    return f"{_CURES[reason]}, and {again}." if reason in _CURES else f"{again.capitalize()}."


def going_through(movements: dict[str, Assessment], said: Sequence[str]) -> str:
    """Each movement's trigger and use, with what is `said` of it. Neighbours that are alike go together."""
    each = zip(movements, ((own.trigger, own.verdict) for own in movements.values()), said, strict=True)
    return " ".join(
        f"For {' and '.join(name for name, *_ in alike)}, "
        + f"{TRIGGER_WORDS[trigger]}: {USE_WORDS[verdict]}. {why}".strip()
        for ((trigger, verdict), why), alike in groupby(each, key=lambda own: own[1:])
    )
