"""Up to format 4, a summary kept part of its state in its sentences, and some fields had other names."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rtbci.detectors.brain import LATE_SMOOTHING
from rtbci.pipeline.assessment import Assessment, Figures, Reason, as_calibrated
from rtbci.pipeline.prescription import Prescribed

Fields = dict[str, Any]

_REFRESH_AGAIN = "refresh again."
_REFUSED = "The refresh was refused, so it has no figures."
_ONLY_TESTED = "The decoders are unchanged, and the figures are those of the calibration."
_SIMULATED = "This model is of the simulated patient, and of no person."
_FAILED_TODAY = "of the skill that it had in calibration."

_LATE = {"baseline_until_s": LATE_SMOOTHING.baseline_until_s, "reaction_s": LATE_SMOOTHING.reaction_s}
_RENAMED = {"leads": "triggers", "whether_sd": "detection_sd", "which_sd": "discrimination_sd"}


def _renamed(old: Fields) -> Fields:
    return {_RENAMED.get(name, name): value for name, value in old.items()}


def _movement(old: Fields) -> tuple[str, Fields]:
    """Where a day's test of the EEG had lowered the verdict, `calibrated` held the one before."""
    reason: Reason = as_calibrated(old["verdict"])
    figures = Figures(reason, (), "", old["cued"], old["detected"])
    if before := old.get("calibrated"):
        figures, reason = before.figures, "eeg-failed" if old["verdict"] == "redo" else reason
    return "assessment", {"trigger": old["lead"], "reason": reason, "figures": figures}


def _summary(old: Fields) -> tuple[str, Fields]:
    verdict, said, notes = old["verdict"], old["reason"], old["notes"]
    is_refresh, alone, movements = old.get("calibrated") is not None, old["alone"], old.get("movements", {})
    can_be_repeated = verdict == "redo" and said.endswith(_REFRESH_AGAIN)
    if verdict == "redo" and _FAILED_TODAY in said:
        movements = {name: replace(own, reason="eeg-failed") for name, own in movements.items()}
    by_brain = [name for name, own in movements.items() if own.trigger == "brain"]
    of_muscles_alone = is_refresh and "emg" in alone
    carried = by_brain if of_muscles_alone or _ONLY_TESTED in notes else ()
    return "summary", old | {
        "movements": {name: replace(own, carried_over=name in carried) for name, own in movements.items()},
        "alone": {kind: own.accuracy for kind, own in alone.items() if kind == "emg" or not of_muscles_alone},
        "cause": "unfit-recording" if can_be_repeated else as_calibrated(verdict),
        "refused": is_refresh and verdict == "redo" and (can_be_repeated or _REFUSED in notes),
        "carried_over": _ONLY_TESTED in notes,
        "left_out_of_figures": tuple(by_brain) if of_muscles_alone else (),
        "simulated": _SIMULATED in notes,
    }


def _model(old: Fields) -> tuple[str, Fields]:
    """Figures that it did not measure itself are dated by its calibration, if it has that."""
    summary, calibration = old["summary"], old.get("calibration")

    def dated(own: Assessment) -> Assessment:
        day = old["created"] if not own.carried_over else calibration.created if calibration else ""
        return replace(own, figures=replace(own.figures, fitted=day))

    movements = {name: dated(own) for name, own in summary.movements.items()}
    prescribed = Prescribed(decoder=(calibration.summary if calibration else summary).decoder)
    return "model", old | {"summary": replace(summary, movements=movements, prescribed=prescribed)}


UPGRADES: dict[str, Callable[[Fields], tuple[str, Fields]]] = {
    "fusion": lambda old: ("fusion", _renamed(old)),
    "brain-scale": lambda old: ("brain-scale", _renamed(old)),
    "brain-detector": lambda old: ("brain-detector", old | _LATE),
    "movement-verdict": _movement,
    "summary": _summary,
    "model": _model,
}
