"""Keeping the robot within the clinician's limits, joint by joint."""

from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import NamedTuple

from rtbci.control.attempt import GuardedAttempt
from rtbci.control.guards.guard import RELAXED_S
from rtbci.control.limits import Limits
from rtbci.control.movements import Moves, contradictory, independent, parts, sharing_a_joint
from rtbci.stream.signals import REST, STEP_S

_NONE: Mapping[str, float] = MappingProxyType({})


class Usage(NamedTuple):
    """How the joints have been used, as far as the limits need to know.

    Attributes
    ----------
    moved_s : for each single movement, how long its joint has run since the patient last rested.
    still_s : for each, the time since it last ran.
    rested_s : how long the patient has now rested. A held window or a dropout is no rest.
    overtime : a joint has reached its time limit, and the patient has not rested since.
    """

    moved_s: Mapping[str, float] = _NONE
    still_s: Mapping[str, float] = _NONE
    rested_s: float = 0.0
    overtime: bool = False


def refusal(limits: Limits, usage: Usage, movement: str, cue: str, classes: Collection[str]) -> str | None:
    """Why a limit forbids this movement now, in plain words, if one does."""
    if usage.overtime:
        return "The movement reached its time limit. Waiting for the patient to relax."
    if contradictory(movement):
        return "Opposite movements are never made together."
    if limits.cue_gated and movement != cue:
        return "Only the cued movement is assisted."
    return reversal(limits, usage, movement, classes)


def reversal(limits: Limits, usage: Usage, movement: str, classes: Collection[str]) -> str | None:
    """The part of `refusal` that also binds a movement which the robot guides."""
    recent = [name for name, still_s in usage.still_s.items() if still_s < limits.reversal_pause_s]
    if any(a != b and not independent(a, b, classes) for a in parts(movement) for b in recent):
        return "Pausing before a change of direction."
    return None


def limited_speeds(limits: Limits, wanted: Moves, before: Moves) -> Moves:
    """Scaled to the top speed, and rising no faster than the acceleration allows. A fall is never limited."""
    gain = limits.acceleration_per_s * STEP_S
    return {
        name: min(speed * limits.top_speed, before.get(name, 0.0) + gain) for name, speed in wanted.items()
    }


def after_attempt(limits: Limits, usage: Usage, attempt: GuardedAttempt) -> Usage:
    """Take in what the patient did at this step. Only real rest restarts the time limit."""
    rested_s = 0.0 if attempt.hold or attempt.movement != REST else usage.rested_s + STEP_S * attempt.resting
    if rested_s >= RELAXED_S:
        return Usage(_NONE, usage.still_s, rested_s, overtime=False)
    moved_s = max((usage.moved_s.get(name, 0.0) + STEP_S for name in parts(attempt.movement)), default=0.0)
    return Usage(
        usage.moved_s, usage.still_s, rested_s, usage.overtime or moved_s > limits.longest_movement_s
    )


def after_moves(usage: Usage, moves: Moves, classes: Collection[str]) -> Usage:
    """Take in what the robot may do at this step."""
    still_s = {name: s + STEP_S for name, s in usage.still_s.items()} | dict.fromkeys(moves, 0.0)
    moved_s = usage.moved_s
    if moves:
        moved_s = {**moved_s}
        for name in sharing_a_joint(tuple(moves), tuple(classes)):
            moved_s[name] = moved_s.get(name, 0.0) + STEP_S
    return Usage(moved_s, still_s, usage.rested_s, usage.overtime)
