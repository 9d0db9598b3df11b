"""A model's held-out figures in a clinician's words."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from rtbci.pipeline.summary import FIXED_BANDS, Component, Summary
from rtbci.stream.channels import position
from rtbci_calibration.fitting.explain.sentences import TRIGGER_WORDS, USE_WORDS

HEADLINES = {"ready": "Ready", "cues-only": "Usable with cues only", "redo": "Redo the calibration"}
_MEANINGS = {
    "ready": "The robot can follow this patient, with or without cues.",
    "cues-only": "The robot will assist only the movement that is being asked for.",
    "redo": "The robot cannot be armed with this calibration.",
}
_EACH_ITS_OWN = "Each movement is assisted as far as its own verdict allows."
_RAREST_PER_MIN = 0.1  # a few minutes of calibration can promise no fewer false starts
_SIGNALS = {"eeg": "Brain (EEG) alone", "emg": "Muscle (sEMG) alone"}
_RAW_AND_FINAL = (
    "A decoder's own figure below is of its raw answer to each window. The accuracies above are of the "
    "detector that drives the robot. It allows for the resting level and weighs the answers over time, so "
    "the two can differ widely."
)


def explain(summary: Summary, classes: tuple[str, ...], frames: tuple[int, int] = (0, 0)) -> dict[str, Any]:
    """What the verdict's screen shows, as JSON. `findings` are (name, figure, remark).

    `findings`, `contributions` and `confusion` are empty for a refresh that measured no figures.
    """
    measured = summary.measured
    failed_refresh = summary.calibrated and summary.verdict == "redo"
    has_raw_figures = summary.decoder == "auto" and not summary.calibrated
    return {
        "verdict": summary.verdict,
        "headline": "The refresh failed" if failed_refresh else headline(summary),
        "meaning": _EACH_ITS_OWN if summary.restricted else _MEANINGS[summary.verdict],
        "movements": _movements(summary) if not summary.refused else [],
        "reason": summary.reason,
        "findings": _findings(summary, frames) if measured else [],
        "contributions": _contributions(summary) if measured else [],
        "classes": classes,
        "confusion": np.nan_to_num(measured.confusion).round(3).tolist() if measured else [],
        "notes": (_RAW_AND_FINAL, *summary.notes) if has_raw_figures else summary.notes,
        "changes": summary.changes,
        "advice": () if summary.refused else summary.advice,
    }


def headline(summary: Summary) -> str:
    return HEADLINES.get(summary.verdict, HEADLINES["redo"]) + (
        f" for {' and '.join(summary.unrestricted)}" if summary.restricted else ""
    )


def _movements(summary: Summary) -> list[dict[str, Any]]:
    return [
        {"label": name, "trigger": TRIGGER_WORDS[own.trigger], "verdict": summary.verdict_of(name)}
        | {"use": USE_WORDS[summary.verdict_of(name)], "carried_over": own.carried_over, **asdict(own.cued)}
        for name, own in summary.movements.items()
    ]


def _findings(summary: Summary, frames: tuple[int, int]) -> list[tuple[str, str, str]]:
    figures = summary.figures
    low, high = figures.interval
    source = "a rough figure after a refresh" if summary.calibrated else "on unseen trials"
    remark = f"{source} (likely {low:.0%} to {high:.0%}); guessing gives {figures.chance:.0%}"
    if summary.left_out_of_figures:
        remark += f". It leaves out the EEG, which triggers {' and '.join(summary.left_out_of_figures)}."
        return [("Accuracy of the muscles alone", f"{figures.accuracy:.0%}", remark)]
    findings = [
        ("Accuracy", f"{figures.accuracy:.0%}", remark),
        (
            "Movements noticed",
            f"{figures.detected:.0%}",
            f"the wrong one started in {figures.wrong:.0%} of trials",
        ),
        (
            "Expected false starts",
            *_false_starts(figures.false_per_min, summary.false_per_min_bound),
        ),
    ]
    if cued := summary.cued:
        remark = f"of attempts were detected; so were {cued.sham:.0%} of cues with no attempt"
        remark += "" if cued.crossed is None else f", and {cued.crossed:.0%} of those with another movement"
        findings.append(("With cues only", f"{cued.assisted:.0%}", remark))
    if sum(frames):
        findings.append(
            (
                "Flicker frames dropped or too slow",
                f"{frames[1] / sum(frames):.1%}",
                f"{frames[1]} of {sum(frames)}",
            )
        )
    return findings


def _contributions(summary: Summary) -> list[tuple[str, float]]:
    shares = [(_SIGNALS[kind], own) for kind, own in summary.alone.items() if kind in _SIGNALS]
    if len(shares) != 1 and summary.prescribed.lead in (None, "both"):
        shares.append(("Together" if shares else "The signal recorded", summary.figures.accuracy))
    return [*shares, ("Guessing", summary.figures.chance)]


def remark_on(component: Component) -> str | None:
    """What in its picture is not a factor that the decomposition learned."""
    if component.fixed_bands:
        return FIXED_BANDS
    if component.source and component.source not in component.channels:
        return (
            "A map named IC is that of an independent component of this person’s EEG, which the unmixing "
            "found. The tensor decomposition found the frequency and time factors."
        )
    return None


def drawable(component: Component) -> dict[str, Any]:
    """A tensor component as JSON, with each channel's place on the head or None."""
    fields = {name: np.asarray(value).tolist() for name, value in asdict(component).items()}
    return fields | {
        "places": [position(name) for name in component.channels],
        "remark": remark_on(component),
    }


def _false_starts(per_min: float, bound: float | None) -> tuple[str, str]:
    if bound is not None and math.isfinite(bound):
        remark = f"at rest; expect up to {_how_often(max(bound, _RAREST_PER_MIN))}"
    else:
        remark = "while the patient rests" if per_min else "in a short calibration; some may still occur"
    return _how_often(per_min) if per_min else "None seen", remark


def _how_often(per_min: float) -> str:
    return f"{per_min:.1f} a minute" if per_min >= 1 else f"1 in {round(1 / per_min, 1):g} min"
