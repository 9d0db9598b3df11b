"""A session as a pure function of its events: it reads no clock, socket or file."""

import math
from collections import deque
from dataclasses import dataclass, replace

from pydantic import ValidationError

from rtbci.control import controller
from rtbci.control.assist import Assist
from rtbci.control.command import Command
from rtbci.control.controller import Context, ControlSettings, ControlState, Output
from rtbci.control.dose import Dose, DoseStatus
from rtbci.control.guards.guard import SPASMS, Alarm
from rtbci.control.guidance import NO_POSITION
from rtbci.control.joints.tracker import JointTracker
from rtbci.control.limits import Limits
from rtbci.control.movements import single_movements
from rtbci.control.safety import Safety
from rtbci.control.therapy import TherapyEvent
from rtbci.pipeline.decision import Decision
from rtbci.pipeline.model import Model
from rtbci.pipeline.permission import CUES_ONLY, caution, permitted
from rtbci.pipeline.pipeline import Pipeline
from rtbci.session import events
from rtbci.session.cueing import Cueing
from rtbci.session.pacing import Pace
from rtbci.session.reach import Reach, reach_of
from rtbci.session.settings import InForce, SessionConfig
from rtbci.session.status import PassiveStatus
from rtbci.session.totals import EventCounter, Totals
from rtbci.session.unanswered import Unanswered
from rtbci.session.watchdog import Watchdog
from rtbci.stream.loss import LossMeter
from rtbci.stream.signals import KIND_NAMES, REST, STEP_S, Kind, Marker, StreamInfo

SUPERVISION_S = 3.0

DOSE_DONE = "The dose is done."
_UNATTENDED = "The console went away, so the robot was disarmed."
_WAITING = "Waiting for the devices, and preparing the decoder."
_NO_DECISION = "Waiting for a second of fresh signal."
_LATE = "The signal is arriving late."
_MISSED = "Decisions keep coming late."
_BUSY = "Close other programs, and check the amplifier's link and clock."
_SPASMS = "{} within {:.0f} s, so the robot was disarmed. Let the limb settle, and consider a lower speed."
_CONFIRM = "See that the joint is where the robot says, and then confirm the range."


@dataclass(frozen=True)
class Step:
    """A command sent at `sent`, and the decision behind it if there was one, and the therapy so far."""

    sent: float
    command: Command
    decision: Decision | None
    hold: str | None = None
    alarm: Alarm | None = None
    totals: Totals | None = None
    dose: DoseStatus | None = None
    unready: str | None = None  # why a disarmed session's robot cannot be armed
    events: tuple[TherapyEvent, ...] = ()
    dose_number: int = 0
    reach: Reach | None = None  # of the newest repetition, if it was measured
    detected: str = REST  # the patient's own attempt, also in a sham arm
    unearned: bool = False


class Engine:
    """Give `handle` each event with the time, and a `Tick` no later than `due`.

    Commands come only with a tick, so that they are judged by the time after the slow work, not before it.
    `movements` are all that the robot may be asked for. With no `model`, the `classes` are given.
    """

    _JOGS = False

    def __init__(self, model: Model | None, terms: SessionConfig, classes: tuple[str, ...] = (REST,)) -> None:
        self.model, self.terms, assist = model, terms, terms.assist
        self.classes = model.classes if model else classes
        terms.require_consistent()
        self._needs_position = set(assist.ends if assist else ())
        if assist:
            assist.require_ends_for(self.classes)
        self.movements = list(dict.fromkeys([*self.classes[1:], *self._own_movements(assist)]))
        self._kinds = set(model.montages if model else ())
        self._summary = model.summary if model else None
        permission = permitted(self._summary, terms.safety.enforce_verdict)
        self._gated = CUES_ONLY if permission.cues_only else terms.why_gated
        self.ceilings = terms.ceilings.model_copy(update={"cue_gated": True} if self._gated else {})
        self.safety = Safety()
        self.settings = ControlSettings(
            terms.limits.within(self.ceilings),
            assist=assist,
            verdicts=permission.restricted,
            moves_after_miss=terms.moves_after_miss,
            allocation=terms.allocation,
            seed=terms.session,
        )
        self.control = ControlState.at_start(self.settings)
        self.counter = EventCounter()
        self.pace = Pace(terms.safety.ttl_ms / 1000)
        self.watchdog = Watchdog(terms.safety.silence_ms / 1000)
        self.streams: tuple[StreamInfo, ...] = ()
        self.loss: dict[Kind, LossMeter] = {}
        self.links: dict[str, events.LinkChange] = {}
        self.cues = Cueing()
        self.unanswered = Unanswered(permitted(self._summary).assisted(self.classes[1:]))
        self.cue_trouble: str | None = None
        self.decision: Decision | None = None  # the newest, or None once it is out of date
        self.adaptation: tuple[str, ...] = ()
        self.supervised_until = math.inf
        self._pipeline: Pipeline | None = None
        self._pending: list[Decision] = []
        self._arm_once = terms.arm
        self._broken: str | None = None
        self._spasms: deque[float] = deque(maxlen=terms.safety.spasms)
        self._sent = REST  # the class that the robot was told last
        self._seq = self._dose_number = 0
        self._now = -math.inf
        self._announce = False  # a message must go out at once
        self._begin_dose(terms.dose)
        safety = terms.safety
        self.joints = JointTracker(self.classes[1:], assist, safety.travel, safety.follow_s, self._JOGS)

    def _own_movements(self, assist: Assist | None) -> list[str]:
        """Those that a range may send singly. The opposite ones are needed only to bring a joint back."""
        if not assist:
            return []
        return single_movements(self.classes) if self.model and assist.start is None else list(assist.ends)

    @property
    def cue(self) -> Marker | None:
        """The one in force, as it was last given."""
        return self.cues.newest

    @property
    def owes_return(self) -> bool:
        """Whether a dose is done but for its last way back, which arming then makes."""
        return self.control.therapy.done and self.control.guidance.away and self.safety.disarmed_for != "dose"

    @property
    def reach(self) -> Reach | None:
        last = self.control.therapy.last
        return (
            reach_of(last.label, last.extent, self.terms.travel_deg)
            if last and last.origin is not None
            else None
        )

    @property
    def caution(self) -> str | None:
        """Why the model's verdict speaks against arming it as things are, if it does."""
        return caution(self._summary, self.settings.limits.cue_gated, self.terms.safety.enforce_verdict)

    @property
    def in_force(self) -> InForce:
        progress = self.control.therapy.progress
        return InForce(
            limits=self.settings.limits,
            sensitivity=self.settings.sensitivity,
            dose=progress.dose if progress else None,
        )

    def dose(self, t: float) -> DoseStatus | None:
        progress = self.control.therapy.progress
        asks_effort = "emg" in self.watchdog.kinds and not self.terms.allocation
        return progress.status(t, asks_effort) if progress else None

    def passive(self, t: float) -> PassiveStatus | None:
        return None

    @property
    def due(self) -> float:
        if self._announce or self._pending:
            return -math.inf
        return min(self._next_beat, self.watchdog.due, self.supervised_until)

    def refusal(self, t: float, event: events.Event) -> str | None:
        """Why `handle` would ignore this event, if it would."""
        match event:
            case events.Arm():
                return self.cannot_arm(t)
            case events.Cue(label=label) if label not in self.classes:
                return f"The model does not know {label!r}. It knows: {', '.join(self.classes)}."
            case events.Passive():
                return "The passive step is part of a calibration, not of a session."
            case events.Jog():
                return "The limb is jogged while its range is set, not during a session."
            case events.Set():
                try:
                    limits = self._limits_after(event)
                except ValidationError as error:
                    return events.complaint(error)
                return (
                    self._gated if self._gated and not limits.cue_gated else self.ceilings.objection(limits)
                )
        return None

    def cannot_arm(self, t: float) -> str | None:
        if self.terms.safety.enforce_verdict and self.caution:
            return self.caution
        if self._broken or not (self._pipeline and self.model):
            return self._broken or _WAITING
        lost = self.watchdog.lost
        remaining = tuple(sorted(self.watchdog.kinds - lost.keys()))
        if not remaining:
            return " ".join(lost.values())
        if len(remaining) < len(self._kinds) and not self.model.may_command(remaining):
            alone = (
                f"{KIND_NAMES[remaining[0]]} alone was not reliable enough in calibration to move the robot."
            )
            return " ".join([*lost.values(), alone])
        if not self.decision or self.pace.has_run_out(t):
            return _NO_DECISION
        if self.decision.hold == _LATE:
            return self._lateness(_LATE)
        return self._link_trouble() or self._position_trouble(t)

    def _position_trouble(self, t: float) -> str | None:
        if not self._needs_position <= self.joints.readings(t).keys():
            return NO_POSITION
        return self.joints.doubt and f"{self.joints.doubt} {_CONFIRM}"

    def _link_trouble(self) -> str | None:
        unready = (link for link in self.links.values() if not link.ready)
        return next((link.trouble or f"{link.name} is not ready." for link in unready), None)

    def handle(self, t: float, event: events.Event) -> list[Step]:
        self._now = t
        if self.pace.has_run_out(t):
            self._trip(f"This computer stalled for {t - self.pace.last_sent:.1f} s. Close other programs.")
        if self.refusal(t, event):
            return []
        match event:
            case events.Samples():
                self._hear(t, event)
            case events.Tick():
                return self._tick(t)
            case events.Connected():
                self.streams, self._pipeline = event.streams, event.pipeline
                self.watchdog.begin(t, (s.kind for s in event.streams if s.kind in self._kinds))
                self.loss = {s.kind: LossMeter(s.rate_hz) for s in event.streams if s.kind in self._kinds}
                if self.cue:
                    event.pipeline.cue(self.cues.as_heard(self.cues.whole))
            case events.Joints():
                self.joints.hear(t, event.link, event.position, event.positions)
            case events.RefusedCue():
                if event.why and self.cue:
                    self._obey(t, events.Cue(label=REST, duration=STEP_S))
                self.cue_trouble = event.why
            case events.LinkChange():
                was_ready = event.name in self.links and self.links[event.name].ready
                self.links[event.name] = event
                if not event.ready:
                    self.joints.forget(event.name)
                if event.trouble if event.ready else was_ready:
                    self._trip(event.trouble or f"{event.name} was lost.")
            case events.Failure():
                self._broken = self._broken or (event.cause if event.lasting else None)
                self._enter(self.safety.fault(event.cause))
            case events.Shutdown():
                self._broken = "The session has ended."
                self._enter(self.safety.stop(self._broken))
            case _:
                self._obey(t, event)
        return []

    def _obey(self, t: float, request: events.Request) -> None:
        match request:
            case events.Stop():
                self._enter(self.safety.stop("Stop was pressed."))
                self._announce = True
            case events.Arm():
                self._arm()
                if request.supervised:
                    self.supervised_until = t + SUPERVISION_S
            case events.Disarm():
                self._arm_once = False
                if request.unattended:
                    self._enter(self.safety.disarm(_UNATTENDED, "unattended"))
                else:
                    self._enter(self.safety.disarm())
            case events.Heartbeat() if t < self.supervised_until < math.inf:
                self.supervised_until = t + SUPERVISION_S
            case events.Cue():
                self.cues.hear(t, request)
                self.cue_trouble = None
                if self._pipeline:
                    self._pipeline.cue(self.cues.as_heard(self.cues.whole))
            case events.ConfirmRange() if self.joints.doubt:
                self.joints.confirm()
            case events.Undo() if self._pipeline:
                self._pipeline.undo_adaptation()
                self.adaptation = ()
            case events.Prescribe():
                self._prescribe(t, request)
            case events.Set():
                sensitivity = (
                    self.settings.sensitivity if request.sensitivity is None else request.sensitivity
                )
                self.settings = replace(
                    self.settings, limits=self._limits_after(request), sensitivity=sensitivity
                )

    def _prescribe(self, t: float, request: events.Prescribe) -> None:
        therapy = self.control.therapy
        if request.keep_count and request.dose and therapy.can_change_to(request.dose):
            self.control = self.control._replace(therapy=therapy.changed(t, request.dose))
        else:
            self._begin_dose(request.dose)
        idle, finished = Safety("disarmed"), Safety("disarmed", DOSE_DONE, "dose")
        if self.safety in (idle, finished):
            self._enter(finished if self.control.therapy.done else idle)

    def _begin_dose(self, dose: Dose | None) -> None:
        self.control = self.control._replace(therapy=self.control.therapy.prescribed(dose))
        self._dose_number += 1

    def _limits_after(self, request: events.Set) -> Limits:
        return Limits.model_validate(self.settings.limits.model_dump() | request.limits)

    def _arm(self) -> None:
        if self.safety.state != "armed":
            self.control = self.control.awaiting_rest()
            self.pace.forgive_misses()
            self._spasms.clear()
            progress = self.control.therapy.progress
            if progress and progress.done and not self.owes_return:
                self._begin_dose(progress.dose)
            self._enter(self.safety.arm())

    def _enter(self, safety: Safety) -> None:
        if safety == self.safety:
            return
        self._announce |= safety.latched or self._sent != REST
        self.control = self.control._replace(therapy=self.control.therapy.disarmed(self._now))
        self._arm_once &= safety.state == "disarmed"
        self.safety, self.supervised_until = safety, math.inf

    def _trip(self, cause: str) -> None:
        """A fault, unless the session is still starting: then trouble is to be expected, and waited out."""
        if self.safety.state != "starting":
            self._enter(self.safety.fault(cause))

    def _hear(self, t: float, samples: events.Samples) -> None:
        chunk = samples.chunk
        if chunk.kind in self.watchdog.kinds and len(chunk.times):
            for cause in self.watchdog.check(samples.heard):
                self._trip(cause)
            self.watchdog.hear(samples.heard, chunk)
            self.loss[chunk.kind].count(chunk.times)
            self._decode(t, samples)

    def _decode(self, t: float, samples: events.Samples | None = None) -> None:
        if not self._pipeline:
            return
        silent = self.watchdog.silent(t)
        try:
            decisions = self._pipeline.feed(samples.chunk) if samples else []
            if silent and (horizon := self.watchdog.horizon(t)) is not None:
                decisions = decisions + [d for kind in silent for d in self._pipeline.advance(kind, horizon)]
        except Exception as error:
            self._enter(self.safety.fault(events.Failure.of("decoding", error).cause))
            return
        if samples or len(silent) < len(self.watchdog.kinds):
            self._pending += decisions

    @property
    def _next_beat(self) -> float:
        return self.pace.next_beat(flowing=len(self.watchdog.lost) < len(self.watchdog.kinds))

    def _tick(self, t: float) -> list[Step]:
        for cause in self.watchdog.check(t):
            self._trip(cause)
        if (complaint := self.joints.check(t)) and (complaint.serious or self.safety.state == "armed"):
            self._trip(complaint.text)
        if t >= self.supervised_until:
            self._enter(self.safety.disarm(_UNATTENDED, "unattended"))
        self.cues.advance(t)
        self._decode(t)
        steps = [self._decide(t, decision) for decision in self._timely(t)]
        if not steps and t >= self._next_beat:
            steps.append(self._idle(t))
        if self._announce and not steps:
            steps.append(self._send(t, None, Output(REST, {})))
        self._announce = False
        return steps

    def _timely(self, t: float) -> list[Decision]:
        """The waiting decisions that are about the present. If the newest is not, that alone, held."""
        pending, self._pending = self._pending, []
        timely = [d for d in pending if abs(t - d.t) <= self.terms.safety.late_ms / 1000]
        if len(timely) == len(pending):
            return timely
        self.control = self.control.interrupted()
        if timely and timely[-1] is pending[-1]:
            return timely
        self._miss(t)
        return [replace(pending[-1], hold=_LATE)]

    def _decide(self, t: float, decision: Decision) -> Step:
        self.decision, self.adaptation = decision, decision.adaptation
        self.pace.beat_with_decision(t)
        if decision.hold != _LATE and not self.watchdog.lost:
            if self.safety.state == "starting":
                self._enter(self.safety.ready())
            if self._arm_once and not decision.hold and not self.cannot_arm(t):
                self._arm()
        output = self._step(t, decision)
        if output.fault:
            self._trip(output.fault)
        if self.safety.state == "armed":
            self._disarm_if_due(t, output)
        return self._send(t, decision, output)

    def _step(self, t: float, evidence: Decision | None) -> Output:
        armed = self.safety.state == "armed"
        context = Context(t, self._sent, self.cues.asked, armed, self.joints.readings(t), self.cues.is_catch)
        self.control = controller.step(self.settings, self.control, evidence, context)
        if not (armed and self.terms.is_blinded):  # it follows the patient's own attempts
            self.unanswered = self.unanswered.after(context, evidence, self.control)
        return self.control.output

    def _disarm_if_due(self, t: float, output: Output) -> None:
        """After too many spasms, or at the end of the dose once the joint is back."""
        safety = self.terms.safety
        self._spasms += [t for event in output.events if event.kind in SPASMS]
        if len(self._spasms) == safety.spasms and t - self._spasms[0] <= safety.spasms_within_s:
            many = "A spasm" if safety.spasms == 1 else f"{safety.spasms} spasms"
            self._enter(self.safety.disarm(_SPASMS.format(many, safety.spasms_within_s), "spasms"))
        elif self.control.therapy.done and not self.control.guidance.is_busy:
            self._enter(self.safety.disarm(DOSE_DONE, "dose"))

    def _idle(self, t: float) -> Step:
        """A beat with no decision."""
        if self.pace.expects_decision or self.watchdog.flowing_since(self.pace.last_beat):
            self._miss(t)  # silence has its own fault
        self.pace.beat_without_decision(t, self._next_beat)
        self.decision = None
        return self._send(t, None, self._step(t, None))

    def _miss(self, t: float) -> None:
        if self.safety.state in ("disarmed", "armed") and self.pace.count_miss(t):
            self._trip(self._lateness(_MISSED, _BUSY))

    def _lateness(self, what: str, otherwise: str = "") -> str:
        return f"{what} {self.watchdog.why_late() or otherwise}".strip()

    def cause(self, t: float) -> str | None:
        """Why the session is in its state, or else why this step may not move the robot."""
        if self.safety.state == "starting":
            return " ".join(self.watchdog.lost.values()) or self.cannot_arm(t)
        if self.safety.cause or not self.decision:
            return self.safety.cause or _NO_DECISION
        if self.decision.hold == _LATE:
            return self._lateness(_LATE)
        return self._unready(t) or self.control.output.reason

    def _unready(self, t: float) -> str | None:
        return (
            (self._link_trouble() or self._position_trouble(t)) if self.safety.state == "disarmed" else None
        )

    def _send(self, t: float, decision: Decision | None, output: Output) -> Step:
        """Only here does a movement leave the engine, and only while it is armed."""
        allowed = output if self.safety.state == "armed" else Output(REST, {})
        known, classes = self.decision, self.classes
        self._sent, self.pace.last_sent = allowed.command, t
        self.joints.told(allowed.moves)
        self.counter.add(output.events, moving=allowed.is_assisting)
        command = Command(
            t=decision.t if decision else t,
            intent=known.intent if known else REST,
            p=known.p if known else dict.fromkeys(classes, 1 / len(classes)),
            command=allowed.command,
            speed=allowed.speed,
            state=self.safety.state,
            seq=self._seq,
            session=self.terms.session,
            ttl_ms=self.terms.safety.ttl_ms,
            cause=self.cause(t),
            moves=allowed.moves,
            phase=allowed.phase,
            target=allowed.target,
        )
        self._seq += 1
        return Step(
            t,
            command,
            decision,
            hold=output.hold,
            alarm=self.control.output.alarm,
            totals=self.counter.totals,
            dose=self.dose(t),
            unready=self._unready(t),
            events=output.events,
            dose_number=self._dose_number,
            reach=self.reach,
            detected=self.control.tracking.attempt.movement,
            unearned=allowed.unearned,
        )
