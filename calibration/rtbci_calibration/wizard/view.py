"""Everything that a screen shows of the wizard, as JSON. Making it never waits for anything."""

from typing import Any

from rtbci.decoding.quality import ADVICE
from rtbci.stream.clock import now
from rtbci.stream.signals import REST
from rtbci_calibration.protocol import LEAD_IN_S, Protocol, flicker_hz
from rtbci_calibration.wizard import cues, rules
from rtbci_calibration.wizard.cued_recording import CuedRecording
from rtbci_calibration.wizard.journal import Calibration, Journal
from rtbci_calibration.wizard.live_session import LiveSession
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.verdict import explain

VERSION = 1


def view(wizard: Wizard) -> dict[str, Any]:
    """Parts that do not belong to the present step are absent. `flicker` says that the lights may run."""
    t, step = now(), wizard.step
    protocol, listener, live, job = wizard.protocol, wizard.listener, wizard.live, wizard.job
    model, calibration = wizard.model, wizard.calibration
    shown: dict[str, Any] = {
        "version": VERSION,
        "step": step,
        "stops": wizard.stops,
        "guest": wizard.equipment is None,
        "choices": wizard.choices.model_dump(),
        "exercise": exercise(protocol) if protocol else None,
        "patient_screen": "patient" in wizard.presence.roles(),
        "frames": wizard.frames,
        "new_patient": wizard.new_patient,
        "limits_lost": wizard.limits_lost,
        "refreshing": bool(calibration and calibration.journal.refreshes),
        "cue": None,
        "flicker": False,
    }
    if listener:
        shown["signal"] = {"modalities": listener.check.modalities(t), "failure": listener.failure}
        shown["offered"] = [_offer(offered) for offered in wizard.offered]
        if recording := listener.recording:
            shown["recording"], shown["cue"] = _recording(recording), cues.shown(recording.cue, t)
            shown["flicker"] = wizard.flicker_confirmed and shown["cue"] is not None
    if step == "fit":
        share, doing = job.progress if job else (0.0, "")
        shown["fit"] = {"share": share, "doing": doing, "failure": wizard.fit_failure}
    if model:
        shown["calibration"] = calibration.folder.name if calibration else None
        unconfirmed = rules.needs_day_confirmed(model, wizard.day_confirmed_on)
        shown["earlier_day"] = str(rules.made_on(model)) if unconfirmed else None
        if step == "verdict":
            shown["verdict"] = explain(model.summary, model.classes, wizard.frames)
    if live:
        shown["live"], shown["cue"] = _live(live), live.cue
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
        "title": protocol.title,
        "limbs": protocol.limbs,
        "duration_s": protocol.duration_s,
        "refresh_s": LEAD_IN_S + sum(map(protocol.length_s, protocol.refresh_plan(0))),
        "lights_hz": protocol.lights_hz,
        "movements": movements,
    }


def _offer(calibration: Calibration) -> dict[str, Any]:
    journal = calibration.journal
    return {
        "name": calibration.folder.name,
        "started": f"{journal.started:%Y-%m-%d at %H:%M}",
        "fitted": calibration.fitted,
        "why_not_as_it_is": calibration.why_not_as_it_is,
        "why_no_refresh": calibration.why_no_refresh,
    } | _counts(journal)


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


def _live(live: LiveSession) -> dict[str, Any]:
    status = live.status
    problems = status["problems"].values() if status else ()
    return {
        "status": status,
        "advice": {name: ADVICE[why] for found in problems for name, why in found.items() if why != "blink"},
        "cues_only": live.cues_only,
        "cues": live.wanted,
        "trying": live.trying,
        "armed_s": live.armed_s,
    }
