"""The clinician's banner, from the same status that holds the command. Nothing here remembers anything."""

import math
import re
from typing import Literal, NamedTuple

from rtbci.control.dose import DoseStatus
from rtbci.control.guards.guard import Alarm
from rtbci.session.status import Status

Tone = Literal["good", "wait", "warn", "bad"]

_DISARMED_FOR = {"spasms": "Disarmed after spasms", "unattended": "Disarmed by itself"}
_MOVING = {
    "complete": "The robot completes the movement.",
    "unearned": "The robot makes the missed cue’s movement.",
    "return": "The robot brings the joint back to the start.",
}
_ALARMS: dict[Alarm, tuple[str, str]] = {
    "spasm": ("Spasm", "A muscle tightened far beyond any effort."),
    "clonus": ("Rhythmic bursts", "A muscle beats, as in clonus, tremor or stimulation."),
    "unknown": ("Not the exercise", "No calibrated movement looks like this. If it was an attempt, refresh."),
    "co-contraction": ("Co-contraction", "Opposite muscles are tense at once."),
}
_NOT_BACK = "The joint is not back at the start: Arm brings it there."


class Banner(NamedTuple):
    tone: Tone
    icon: str
    headline: str
    explanation: str = ""


def banner(status: Status | None, try_out: bool, trying: bool) -> Banner:
    """In a `try_out` the robot is never armed, and the cues run while `trying`."""
    if not status:
        way = "Back to the signal check" if try_out else "End session"
        advice = f"The robot stops by itself; if not, use its own stop button. To go on, press {way}."
        return Banner("bad", "bad", "Contact with the decoder is lost", advice)
    if status["moves"]:  # before all else, so that no other sentence can stand beside a movement
        doing = _MOVING.get(
            "unearned" if status["unearned"] else status["phase"] or "", "The robot follows the patient."
        )
        return Banner("good", "armed", "Armed", f"{doing} {status['cause']}" if status["tense"] else doing)
    if latched := _latched(status, try_out, trying):
        return latched
    if (alarm := status["alarm"]) and (try_out or status["state"] == "armed"):
        name, meaning = _ALARMS[alarm]
        outlook = f"The robot {'would go' if try_out else 'goes'} on once the patient has relaxed."
        return Banner("warn", "warn", f"{name}: the robot is holding still", f"{meaning} {outlook}")
    if status["state"] == "armed":
        return _waiting(status)
    if try_out:
        return Banner(
            "wait", "still", "Try-out: the robot stays still", "The drawing moves when an attempt is noticed."
        )
    return _disarmed(status)


def _latched(status: Status, try_out: bool, trying: bool) -> Banner | None:
    state, cause, obstacle = status["state"], status["cause"] or "", status["cannot_arm"]
    if state == "starting":
        return Banner("wait", "wait", "Starting", cause)
    if try_out:
        outlook = (obstacle or "") if trying else "Resume the cues to go on."
    elif _is_done(status["dose"]):
        outlook = (
            f"The dose is done. {obstacle or _NOT_BACK}" if status["owes_return"] else "The dose is done."
        )
    else:
        outlook = obstacle or f"Press Arm when it is safe.{_homing(status)}"
    said = _once(f"{cause} {outlook}")
    goes_on = try_out and trying and (state == "stopped" or not obstacle)  # a try-out needs no arming
    if state == "fault" and not goes_on:
        return Banner("bad", "warn", "Fault: the robot is still", said)
    if state == "stopped" and not goes_on:
        return Banner("bad", "stop", "Stopped", said)
    headline = _DISARMED_FOR.get(status["disarmed_for"] or "")
    return Banner("warn", "warn", headline, said) if headline else None


def _waiting(status: Status) -> Banner:
    if status["tense"]:
        return Banner("warn", "warn", "Resistance: the robot is holding still", status["cause"] or "")
    if (dose := status["dose"]) and dose["break_left_s"] > 0 and not status["busy"]:
        minutes, seconds = divmod(math.ceil(dose["break_left_s"]), 60)
        return Banner(
            "good", "still", "Armed, in a break", f"Set {dose['set']} begins in {minutes}:{seconds:02}."
        )
    if status["away"]:
        awaited = "the patient to relax, and then brings the joint back"
    elif status["trial"]:
        return Banner("good", "armed", "Armed", status["cause"] or "The robot may move in any cue.")
    else:
        awaited = "an attempt in a cue" if status["limits"]["cue_gated"] else "an attempt"
    return Banner("good", "armed", "Armed", status["cause"] or f"The robot waits for {awaited}.")


def _disarmed(status: Status) -> Banner:
    obstacle = status["cannot_arm"]
    if _is_done(status["dose"]):
        if status["owes_return"]:
            return Banner(
                "warn", "warn", "The dose is done", f"The robot is disarmed. {obstacle or _NOT_BACK}"
            )
        return Banner("good", "good", "The dose is done", "The robot is disarmed.")
    cause = None if status["cause"] == status["hold"] else status["cause"]
    usual = f"The robot stays still until you arm it.{_homing(status)}"
    return Banner(
        "warn" if status["range_doubt"] else "wait", "still", "Disarmed", obstacle or cause or usual
    )


def _homing(status: Status) -> str:
    return " It then brings the joint to the start." if status["away"] else ""


def _is_done(dose: DoseStatus | None) -> bool:
    return bool(dose and dose["done"])


def _once(text: str) -> str:
    """With no sentence twice: what caused a fault is often also what prevents arming."""
    return " ".join(dict.fromkeys(re.split(r"(?<=\.) ", text.strip())))
