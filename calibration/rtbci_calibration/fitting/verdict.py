"""Saying in plain words whether a model is good enough."""

from rtbci.decoding.summary import Figures, Verdict

_READY_DETECTED = 0.7
_READY_ACCURACY = 0.7
_READY_WRONG = 0.1
_USABLE_DETECTED = 0.15


def beats_chance(figures: Figures) -> bool:
    return figures.interval[0] > figures.chance


def may_act_alone(figures: Figures, budget_per_min: float) -> bool:
    """Whether a modality, with the other lost, may drive the robot."""
    safe = figures.false_per_min <= budget_per_min and figures.wrong <= _READY_WRONG / 2
    return safe and beats_chance(figures) and figures.detected >= _USABLE_DETECTED


def judge(figures: Figures, budget_per_min: float, can_start: bool) -> tuple[Verdict, str]:
    right = f"On trials it had not seen, it was right {figures.accuracy:.0%} of the time"
    right += f"; guessing gives {figures.chance:.0%}."
    noticed = f"It started the right movement in {figures.detected:.0%} of attempts"
    if not beats_chance(figures):
        return (
            "redo",
            f"{right} That could be luck. Check the electrodes, explain the task again and record again.",
        )
    if not can_start:
        return "redo", f"{right} But it cannot start a movement without too many false starts. Record again."
    if figures.false_per_min > 2 * budget_per_min:
        starts = (
            f"{figures.false_per_min:.1f} false starts a minute, against the {budget_per_min:g} you allow"
        )
        return "cues-only", f"{right} But it made {starts}. Let the robot move only on cues."
    if figures.wrong > _READY_WRONG:
        return (
            "cues-only",
            f"{right} But it chose a wrong movement in {figures.wrong:.0%} of attempts. Use cues.",
        )
    if figures.detected < _READY_DETECTED or figures.accuracy < _READY_ACCURACY:
        return "cues-only", f"{right} {noticed}, which is not reliable enough for free use. Use cues."
    return "ready", f"{right} {noticed}, with {figures.false_per_min:.1f} false starts a minute."
