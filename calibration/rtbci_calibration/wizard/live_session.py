"""Watching over a running daemon: its status, its heartbeat and the cues of a try-out or a session."""

import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtbci.common.errors import UserError
from rtbci.control.dose import Dose
from rtbci.pipeline.permission import permitted
from rtbci.pipeline.quality import ADVICE
from rtbci.pipeline.summary import Summary
from rtbci.session.remote import Remote
from rtbci.session.status import CueStatus, Status
from rtbci.stream.clock import now
from rtbci.stream.signals import CATCH, REST, Marker
from rtbci_calibration.protocols.protocol import Protocol
from rtbci_calibration.wizard import cues
from rtbci_calibration.wizard.cue_order import CueOrder
from rtbci_calibration.wizard.situation import Scene, needs_cues, situation, uncued

_POLL_S = 0.1
_LOST_AFTER_S = 1.0
_AFTER_RETURN_S = 1.5  # the next cue waits for so long after the robot has returned to the start


class LiveSession:
    """The daemon hears a heartbeat only while `is_attended()`. A model that is `cues_only` keeps it
    cue-gated.

    Cues run while `trying`, and while armed if they are `wanted` or needed, but not in a dose's breaks.
    A movement's cue waits until the robot has brought the joint back. One that the robot would not make is
    not cued. With a `cue_source`, or with no `on_cue`, another program gives the cues.
    """

    def __init__(
        self,
        remote: Remote,
        protocol: Protocol,
        summary: Summary,
        is_attended: Callable[[], bool],
        on_cue: Callable[[], None] | None,
        cue_source: str | None = None,
    ) -> None:
        self.cues_only = permitted(summary).cues_only
        self.brain_triggered = summary.brain_triggered
        self.trying = self.wanted = self.armed_here = False
        self.armed_s = 0.0
        self.recording: Path | None = None
        self._remote, self._protocol = remote, protocol
        self._is_attended, self._on_cue = is_attended, None if cue_source else on_cue
        self._cue_source = cue_source
        self._cue: Marker | None = None
        self._next_cue_from = 0.0
        first = remote.request("set", limits={"cue_gated": True} if self.cues_only else {})
        self._order = CueOrder(protocol, uncued(first, protocol.labels), secrets.randbits(32))
        self.newest = first  # however old
        self._heard: tuple[float, Status | None] = now(), first
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="live session", daemon=True)
        self._thread.start()

    @property
    def status(self) -> Status | None:
        """None while the daemon does not answer."""
        t, status = self._heard
        return status if now() - t < _LOST_AFTER_S else None

    @property
    def exercising(self) -> bool:
        """Whether the patient is at work now, and so needs the exercise's lights."""
        status = self.status
        return (
            status is not None
            and status["state"] != "starting"
            and (self.trying or status["state"] == "armed")
            and not (status["dose"] and status["dose"]["break_left_s"] > 0)
        )

    def view(self, try_out: bool) -> dict[str, Any]:
        """The `cue`, and all else that the screens show of the daemon as `live`. It is of one status."""
        status = self.status
        cue = (cues.shown(self._cue, now()) or self._outside_cue(status)) if status else None
        scene = Scene(
            self._protocol, cue, try_out, self.trying, self.wanted, self.cues_only, self._cue_source
        )
        problems = status["problems"].values() if status else ()
        live = {
            "status": status,
            "advice": {lead: ADVICE[why] for own in problems for lead, why in own.items() if why != "blink"},
            "cues_only": self.cues_only,
            "brain_triggered": self.brain_triggered,
            "cues": self.wanted,
            "trying": self.trying,
            "armed_s": self.armed_s,
        }
        return {"cue": scene.cue, "live": live | situation(status, scene)}

    def arm(self) -> None:
        if not self._is_attended():
            raise UserError("The robot can be armed only while the console is on the screen.")
        self.armed_here = True
        self._remote.request("arm", supervised=True)

    def disarm(self, unattended: bool = False) -> None:
        self._remote.request("disarm", unattended=unattended)

    def stop(self) -> None:
        self.trying = False
        self._remote.request("stop")

    def set(self, limits: dict[str, Any], sensitivity: float | None = None) -> dict[str, Any]:
        """Returns the changed limits as the daemon now holds them."""
        if self.cues_only and limits.get("cue_gated", True) is not True:
            raise UserError("This calibration is usable with cues only. Record a new one for free movement.")
        held = self._remote.request("set", limits=limits, sensitivity=sensitivity)["limits"]
        return {name: held[name] for name in limits}

    def set_dose(self, dose: Dose | None) -> None:
        """A dose under way is changed, and keeps its count. After one that is done, a new one begins."""
        self._remote.request("dose", dose=dose and dose.model_dump(), keep_count=True)

    def undo_adaptation(self) -> None:
        self._remote.request("undo")

    def confirm_range(self) -> None:
        self._remote.request("confirm-range")

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _outside_cue(self, status: Status) -> CueStatus | None:
        """Not the brief rest with which the console ends its own cues, nor a task's cue after a Stop."""
        cue = status["cue"]
        is_own = self._on_cue and cue and cue["label"] == REST
        return None if is_own or (self._cue_source and not self.exercising) else cue

    def _watch(self) -> None:
        while not self._closing.wait(self._wait_s()):
            before = self._heard[0]
            try:
                status = self._remote.request("heartbeat" if self._is_attended() else "status")
            except UserError:
                self._heard, self._cue = (now(), None), None
                continue
            self._heard, self.newest = (now(), status), status
            self.recording = Path(status["recording"]) if status["recording"] else self.recording
            if status["state"] == "armed":
                self.armed_s += now() - before
            if self._on_cue:
                with suppress(UserError):  # the next poll will tell whether the daemon is gone
                    self._pace(status)

    def _wait_s(self) -> float:
        cue = cues.shown(self._cue, now())
        return min(_POLL_S, cue["left_s"]) if cue and cue["left_s"] else _POLL_S

    def _pace(self, status: Status) -> None:
        cue, t = self._cue, now()
        if status["busy"]:
            self._next_cue_from = t + _AFTER_RETURN_S
        is_cued = self.trying or self.wanted or needs_cues(status, self._protocol)
        if not (self._order.has_movements and self.exercising and is_cued):
            if cue:
                self._give(None)
        elif cue is None:
            self._give(cues.get_ready(t))
        elif self._is_over(cue, t, status):
            self._give(cues.rest(t, self._protocol) if cues.is_movement(cue) else self._movement(t, status))

    def _movement(self, t: float, status: Status) -> Marker:
        cue = self._order.next(t, in_session=not self.trying, missed=status["miss"] is not None)
        is_dosed = status["dose"] and not self.trying  # the dose says how much effort to ask for
        return replace(cue, effort=None) if is_dosed else cue

    def _is_over(self, cue: Marker, t: float, status: Status) -> bool:
        if cues.is_movement(cue):
            return cues.is_over(cue, t) or status["phase"] == "return"
        dose = status["dose"]
        has_had_its_cues = dose and dose["counts"] == "cues" and dose["count"] >= dose["repetitions"]
        return cues.is_over(cue, t) and t >= self._next_cue_from and (self.trying or not has_had_its_cues)

    def _give(self, cue: Marker | None) -> None:
        assert self._on_cue
        self._cue = cue
        self._on_cue()
        if cue is None:
            self._remote.request("cue", label=REST, duration=_POLL_S)
        elif cue.label == CATCH:
            self._remote.request("cue", label=cue.extra["movement"], duration=cue.duration, catch=True)
        elif cue.label != cues.GET_READY:
            self._remote.request("cue", label=cue.label, duration=cue.duration, effort=cue.effort)
