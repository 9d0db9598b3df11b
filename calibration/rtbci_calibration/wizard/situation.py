"""All that the screens say of a running daemon. Each sentence is derived from one status, and never kept."""

from typing import Any, NamedTuple

from rtbci.common.text import listed
from rtbci.control.assist import Assist
from rtbci.control.dose import Dose
from rtbci.control.movements import parts
from rtbci.session import unanswered
from rtbci.session.status import CueStatus, Status
from rtbci.stream.signals import CATCH, REST
from rtbci_calibration.protocols.protocol import Protocol
from rtbci_calibration.protocols.wording import departures
from rtbci_calibration.wizard.banner import banner

Line = tuple[str, str]
"""The key of a line in the patient's language, and its sign. Feedback is a tone and a key."""

THE_CUE: Line = "cue", "cue"  # the screen shows the cue, as it does in a calibration
_ANSWERS_MISS_S = 2.0  # for so long a missed cue is followed by encouragement
_IDLE: dict[str, Line] = {
    "stopped": ("stopped", "stop"),
    "fault": ("stopped", "stop"),
    "starting": ("please_wait", "wait"),
}


class Scene(NamedTuple):
    """What a console adds to the daemon's status.

    In a `try_out` the cues run while `trying`. In a session they run if `cues_wanted`, or if it `needs_cues`.
    `cues_only` is the whole model's verdict. With a `cue_source`, that marker stream gives them.
    """

    protocol: Protocol
    cue: CueStatus | None = None
    try_out: bool = False
    trying: bool = False
    cues_wanted: bool = False
    cues_only: bool = False
    cue_source: str | None = None


def situation(status: Status | None, scene: Scene) -> dict[str, Any]:
    """The clinician's `banner`, `mode`, `remarks` and notice of `unanswered` cues, and the patient's
    `instruction` and `feedback`.
    """
    said: dict[str, Any] = {"banner": banner(status, scene.try_out, scene.trying)._asdict()}
    if not status:
        nothing = dict.fromkeys(("feedback", "mode", "unanswered"))
        return said | nothing | {"instruction": ("please_wait", "wait"), "remarks": []}
    missed = status["would_be_unanswered"] if scene.try_out else status["unanswered"]
    never = uncued(status, scene.protocol.labels)
    return said | {
        "instruction": _instruction(status, scene, never),
        "feedback": _feedback(status, scene),
        "mode": _mode(status, scene, never),
        "remarks": _remarks(status) + _departures(status, scene),
        "unanswered": unanswered.notice(missed) if missed else None,
    }


def uncued(status: Status, labels: list[str]) -> list[str]:
    """The classes that the robot would not make: they failed their calibration, or have no room."""
    cramped = set(Assist.model_validate(status["assist"]).cramped if status["assist"] else ())
    return [
        name for name in labels if status["restricted"].get(name) == "redo" or set(parts(name)) <= cramped
    ]


def needs_cues(status: Status, protocol: Protocol) -> bool:
    """Whether a session cannot do without them."""
    counts_cues = status["dose"] and status["dose"]["counts"] == "cues"
    return bool(status["limits"]["cue_gated"] or counts_cues or protocol.session)


def _asks_for_movement(scene: Scene) -> bool:
    return bool(scene.cue and scene.cue["label"] in scene.protocol.labels)


def _is_a_new_cue(scene: Scene) -> bool:
    return bool(scene.cue and scene.cue["label"] != REST and scene.cue["left_s"])


def _instruction(status: Status, scene: Scene, never: list[str]) -> Line:
    armed, dose = status["state"] == "armed", status["dose"]
    if status["tense"] and not status["moves"]:
        return "spasm", "letGo"
    if status["phase"] == "return":
        return "returning", "back"
    if status["alarm"] and (scene.cue or armed):
        return "try_again" if status["alarm"] == "unknown" else "spasm", "letGo"
    if status["unearned"]:
        return "passive", "carried"
    if status["busy"] and not _asks_for_movement(scene):
        if status["phase"] == "complete":
            return "completing", "loose"
        if status["away"] and not status["moves"]:
            return "before_return", "letGo"
    if status["state"] == "disarmed" and dose and dose["done"]:
        return "all_done", "good"
    if (miss := status["miss"]) and miss["since_s"] < _ANSWERS_MISS_S and not _is_a_new_cue(scene):
        return "good_try", "heart"
    if armed and dose and dose["break_left_s"] > 0:
        return "take_a_break", "cup"
    if scene.cue:
        return THE_CUE
    if scene.try_out:
        return "paused", "still"
    return (
        _invitation(status, scene.protocol, never)
        if armed
        else _IDLE.get(status["state"], ("relax", "loose"))
    )


def _invitation(status: Status, protocol: Protocol, never: list[str]) -> Line:
    """With no cue, the patient is asked only for what the robot would assist."""
    barred = {*status["restricted"], *never}
    free = (
        []
        if status["limits"]["cue_gated"]
        else [own for own in protocol.movements if own.label not in barred]
    )
    if len(free) == len(protocol.movements):
        return "move_freely", "armed"
    return (f"cue:{free[0].say}", "armed") if free else ("relax", "loose")


def _feedback(status: Status, scene: Scene) -> Line | None:
    made = status["would_command" if scene.try_out else "command"]
    if status["unearned"]:
        return "info", "robot_helps"
    if status["phase"] == "return" or (scene.cue and scene.cue["label"] == CATCH):
        return None
    if status["alarm"] == "unknown" and (scene.cue or status["state"] == "armed"):
        return "warn", "not_the_exercise"
    if made == REST:
        return (
            ("info", "will_return")
            if status["busy"] and status["away"] and _asks_for_movement(scene)
            else None
        )
    if status["phase"] == "complete":
        return "good", "well_done" if status["trial"] else "noticed"
    if scene.cue and _asks_for_movement(scene) and made not in (cued := scene.cue["label"], *parts(cued)):
        return "warn", "another_movement"
    return "good", "noticed" if scene.try_out else "following"


def _mode(status: Status, scene: Scene, never: list[str]) -> dict[str, Any]:
    """The way of training, whether it is `forced`, and what the robot then assists."""
    has_cues = scene.cues_wanted or scene.cue_source or needs_cues(status, scene.protocol)
    name = "gated" if status["limits"]["cue_gated"] else "cued" if has_cues else "free"
    moves_after_miss = scene.protocol.cue_terms.after_miss == "move"
    in_cues = [own for own in status["restricted"] if own not in never and name != "gated"]
    if status["trial"]:
        text = "The robot moves only in a cue, and makes the whole movement."
    elif scene.cues_only:
        text = "This calibration is usable with cues only."
    elif status["assist"] and status["assist"]["mode"] == "complete":
        text = "One attempt in a cue makes the whole movement."
    elif status["ceilings"]["cue_gated"] and not moves_after_miss:
        text = "This site allows cued training only."
    elif name == "gated":
        text = "Only the movement asked for is assisted."
    elif name == "cued":
        text = "Cues are given." if never or in_cues else "Cues are given. Any movement is assisted."
    else:
        text = "No cues are given." if never or in_cues else "The patient moves at will."
    failed = [own for own in never if own in status["restricted"]]
    limits = {
        "Failed in calibration, and never assisted": failed,
        "Not cued, since the start is at its end": [own for own in never if own not in failed],
        "Assisted only within its cue": in_cues,
    }
    text += "".join(f" {what}: {listed(names)}." for what, names in limits.items() if names)
    text += " After a miss, the robot makes the movement anyway." * moves_after_miss
    text += f" The cues come from {scene.cue_source}." if scene.cue_source else ""
    return {"name": name, "forced": scene.cues_only or status["ceilings"]["cue_gated"], "text": text}


def _departures(status: Status, scene: Scene) -> list[str]:
    terms = dict(status["dose"] or {})
    dose = Dose.model_validate({name: terms[name] for name in Dose.model_fields}) if terms else None
    found = departures(scene.protocol, dose, scene.cue_source)
    return [f"{own} This departs from the protocol, and is recorded." for own in found]


def _remarks(status: Status) -> list[str]:
    """What the clinician should know about the limits and the robot."""
    remarks = [link["note"] for link in status["links"] if link["note"]]
    if status["cue_trouble"]:
        remarks.append(status["cue_trouble"])
    if status["out_of_time"]:
        remarks.append(
            f"The last movement ran out of its {status['limits']['longest_movement_s']:g} s before the end "
            "of the range. Raise Top speed or Longest movement, or narrow the range."
        )
    assist = status["assist"]
    if (
        assist
        and (assist["mode"] == "complete" or assist["start"] is not None)
        and not status["watches_muscles"]
    ):
        remarks.append("This calibration has no sEMG, so the robot guides without feeling a spasm or a pull.")
    return remarks
