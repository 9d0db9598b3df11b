"""Everything that a screen shows of the wizard, as JSON. Making it never waits for anything."""

from typing import Any

from rtbci.common.storage import store_warning
from rtbci.session.reach import travel_of
from rtbci.stream.signals import REST
from rtbci_calibration.patients.calibration import Journal
from rtbci_calibration.patients.offer import Offer
from rtbci_calibration.protocols.protocol import LEAD_IN_S, Protocol, flicker_hz
from rtbci_calibration.wizard import cues
from rtbci_calibration.wizard.cued_recording import CuedRecording
from rtbci_calibration.wizard.range_finding import RangeFinding
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.verdict import explain

VERSION = 1


def view(wizard: Wizard) -> dict[str, Any]:
    """Parts that do not belong to the present step are absent. `flicker` says that the lights may run."""
    t, step = wizard.clock(), wizard.step
    protocol, listener, live, job = wizard.protocol, wizard.listener, wizard.live, wizard.job
    model, calibration, visit = wizard.model, wizard.calibration, wizard.visit
    shown: dict[str, Any] = {
        "version": VERSION,
        "step": step,
        "stops": wizard.stops,
        "guest": wizard.equipment is None,
        "choices": wizard.choices.model_dump(),
        "exercise": exercise(protocol) if protocol else None,
        "patient_screen": "patient" in wizard.presence.roles(),
        "screen": wizard.screen,
        "lack_of_room": wizard.lack_of_room,
        "store_warning": store_warning() if step == "setup" else None,
        "frames": wizard.frames,
        "patient_screen_has_keyboard": wizard.presence.patient_screen_has_keyboard(),
        "course": visit.course.name if visit else None,
        "new_course": bool(visit and visit.is_first),
        "has_range": bool(visit and visit.prescription.assist),
        "limits_lost": visit.limits_lost if visit else None,
        "offer": _offer(wizard.offer),
        "refreshing": bool(calibration and calibration.journal.refreshes),
        "cue": None,
        "flicker": False,
    }
    if listener:
        shown["signal"] = {"modalities": listener.check.modalities(t), "failure": listener.failure}
        if recording := listener.recording:
            shown["recording"], shown["cue"] = _recording(recording), cues.shown(recording.cue, t)
            shown["recording"]["passive_measured"] = passive.measured if (passive := wizard.passive) else None
            shown["flicker"] = wizard.flicker_confirmed and shown["cue"] is not None
    if (ranging := wizard.ranging) and visit and wizard.equipment:
        shown["range"] = _range(ranging, wizard.equipment.travel_deg) | {
            "other_robot": visit.range_is_foreign
        }
    if step == "fit":
        share, doing = job.progress if job else (0.0, "")
        shown["fit"] = {"share": share, "doing": doing, "failure": wizard.fit_failure}
    if model:
        shown["calibration"] = calibration.folder.name if calibration else None
        shown["earlier_day"] = wizard.unconfirmed_day
        if step == "verdict" and calibration:
            shown["verdict"] = explain(model.summary, model.classes, calibration.journal.frames)
            shown["usable"] = wizard.offer.permits(calibration)
    if live:
        shown["live"], shown["cue"] = live.view(), live.cue
        shown["flicker"] = wizard.flicker_confirmed and live.exercising
    if step == "done" and (status := wizard.last_status):
        shown["totals"] = status["totals"]
    if step == "done" and (path := wizard.session_path):
        shown["session"] = path.parent.name
    return shown


def exercise(protocol: Protocol) -> dict[str, Any]:
    movements = {
        m.label: {"say": m.say, "motions": protocol.motions(m), "hz": flicker_hz(m.label)}
        for m in protocol.movements
    }
    return {
        "id": protocol.exercise_id,
        "title": protocol.title,
        "limbs": protocol.limbs,
        "duration_s": protocol.duration_s,
        "refresh_s": LEAD_IN_S + sum(map(protocol.length_s, protocol.refresh_plan(0))),
        "lights_hz": protocol.lights_hz,
        "movements": movements,
        "ignored": {
            own.label: {"say": own.say, "motions": {own.limb or protocol.limb: own.show}}
            for own in protocol.ignore
        },
    }


def _offer(offer: Offer) -> dict[str, Any]:
    return {
        "calibrated": f"{offer.calibration.journal.started:%Y-%m-%d at %H:%M}" if offer.calibration else None,
        "may_use": offer.may_use,
        "may_refresh": offer.may_refresh,
        "why": offer.why,
        "advised": offer.advised,
        "unfinished": _counts(offer.unfinished.journal) if offer.unfinished else None,
    }


def _counts(journal: Journal) -> dict[str, Any]:
    """Of the trials that ask for a movement."""
    moves = [trial.label != REST for trial in journal.plan]
    return {"kept": sum(moves[: len(journal.kept)]), "planned": sum(moves)}


def _recording(recording: CuedRecording) -> dict[str, Any]:
    journal = recording.calibration.journal
    left = journal.plan[len(journal.kept) :]
    return _counts(journal) | {
        "repeated": recording.repeated,
        "left_s": sum(map(journal.protocol.length_s, left)),
        "paused": recording.cue is None and bool(left),
        "passive": "moving"
        if recording.passive
        else "kept"
        if any(t.passive for t in journal.plan)
        else None,
        "begun": recording.begun,
        "notice": recording.notice,
    }


def _range(ranging: RangeFinding, travel_deg: float | dict[str, float] | None) -> dict[str, Any]:
    joints = [
        {
            "position": ranging.position(pair[0]),
            "ends": {name: ranging.ends.get(name) for name in pair},
            "start": ranging.starts.get(pair[0]),
            "travel_deg": travel_of(pair[0], travel_deg),
        }
        for pair in ranging.pairs
    ]
    return {"status": ranging.status, "joints": joints, "kept": ranging.kept and ranging.kept.model_dump()}
