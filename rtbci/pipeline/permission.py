"""What a model's verdict permits. The engine, the wizard, the screens and `decode` all ask here."""

from collections.abc import Iterable
from typing import NamedTuple

from rtbci.pipeline.assessment import Verdict, rank
from rtbci.pipeline.summary import Summary

CUES_ONLY = "This model is usable with cues only."

_EEG_FAILED_TODAY = ("eeg-failed", "eeg-unusable")


class Permission(NamedTuple):
    """Whether the robot `may_arm`, and if so with `cues_only`.

    A movement that is `restricted` further is assisted only within its cue if that is "cues-only", and never
    if "redo".
    """

    may_arm: bool
    cues_only: bool
    restricted: dict[str, Verdict]

    def assisted(self, movements: Iterable[str]) -> frozenset[str]:
        """Those that may be assisted at all."""
        return frozenset(name for name in movements if self.may_arm and self.restricted.get(name) != "redo")


def permitted(summary: Summary | None, enforced: bool = True) -> Permission:
    """With no model, as when the limb is only jogged, there is nothing to restrict.

    A researcher's commands do not have the verdict `enforced`, so that a poor calibration can be studied.
    Even there, an EEG that has failed at a refresh starts nothing.
    """
    if summary is None:
        return Permission(True, False, {})
    if not enforced:
        failed = (name for name, own in summary.movements.items() if own.reason in _EEG_FAILED_TODAY)
        return Permission(True, False, dict.fromkeys(failed, "redo"))
    return Permission(
        rank(summary.verdict) > rank("redo"), summary.verdict == "cues-only", summary.restricted
    )


def caution(summary: Summary | None, cue_gated: bool, enforced: bool) -> str | None:
    """What the verdict forbids and these settings would allow, if anything."""
    wanted, in_force = permitted(summary), permitted(summary, enforced)
    if not wanted.may_arm:
        return "This model failed its calibration: calibrate again."
    if wanted.cues_only and not cue_gated:
        return CUES_ONLY
    unmet = [
        f"“{name}” failed its calibration." if verdict == "redo" else f"“{name}” is usable with cues only."
        for name, verdict in wanted.restricted.items()
        if name not in in_force.restricted and not (cue_gated and verdict == "cues-only")
    ]
    return " ".join(unmet) or None


def warning(summary: Summary, cue_gated: bool, enforced: bool = False) -> str | None:
    """For a command that takes any model: what its verdict says, and what is done about that."""
    wanted, in_force = permitted(summary), permitted(summary, enforced)
    if not wanted.may_arm:
        said = "this model failed its calibration: calibrate again."
    elif wanted.cues_only:
        said = "this model is usable with cues only."
    elif wanted.restricted:
        said = "not every movement of this model may be used freely."
    else:
        return None
    barred = " and ".join(name for name, verdict in in_force.restricted.items() if verdict == "redo")
    outcomes = {
        "It cannot be armed.": not in_force.may_arm,
        f"The robot will not start {barred}.": barred,
        "It is used beyond its verdict all the same.": not enforced and caution(summary, cue_gated, enforced),
    }
    return " ".join(
        ["WARNING:", said, summary.reason, *(own for own, applies in outcomes.items() if applies)]
    )
