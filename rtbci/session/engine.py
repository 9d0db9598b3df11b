"""A session as a pure function of its events: it reads no clock, socket or file."""

import math
from collections import deque
from dataclasses import dataclass, replace

from pydantic import ValidationError

from rtbci.common.settings import Settings
from rtbci.control.command import Command
from rtbci.control.limits import Limits
from rtbci.control.safety import Safety
from rtbci.control.steering import Steering
from rtbci.decoding.decision import Decision
from rtbci.decoding.model import Model
from rtbci.decoding.pipeline import Pipeline
from rtbci.session import events
from rtbci.session.settings import SafetySettings
from rtbci.session.watchdog import Watchdog
from rtbci.stream.signals import KIND_NAMES, REST, STEP_S, Marker, StreamInfo

SUPERVISION_S = 3.0
MISSES_FOR_A_FAULT = 5
MISSES_COUNT_FOR_S = 5.0
_SPARE_LIFE_S = 0.075  # a command that finds no successor is replaced this long before it runs out
_LONGEST_WAIT_S = 0.5  # for a decision, however long commands live

_WAITING = "Waiting for the devices, and preparing the decoder."
_NO_DECISION = "Waiting for a second of fresh signal."
_LATE = "The signal is arriving late."
_MISSED = "Decisions keep coming late. Close other programs, and check the amplifier's link and clock."


class Terms(Settings):
    """What a session starts from, besides its model. With `arm` it arms itself, once."""

    session: str
    limits: Limits = Limits()
    safety: SafetySettings = SafetySettings()
    arm: bool = False


@dataclass(frozen=True)
class Step:
    """A command sent at `sent`, and the decision behind it if there was one."""

    sent: float
    command: Command
    decision: Decision | None


class Engine:
    """Give `handle` each event with the time, and a `Tick` no later than `due`.

    Commands come only with a tick, so that they are judged by the time after the slow work, not before it.
    """

    def __init__(self, model: Model, terms: Terms) -> None:
        self.model, self.terms = model, terms
        self.safety = Safety()
        self.steering = Steering(terms.limits)
        self.watchdog = Watchdog(terms.safety.silence_ms / 1000)
        self.streams: tuple[StreamInfo, ...] = ()
        self.links: dict[str, events.Link] = {}
        self.cue: Marker | None = None
        self.decision: Decision | None = None  # the newest, or None once it is out of date
        self.wanted = (REST, 0.0)  # what the robot is told if armed
        self.supervised_until = math.inf
        self.missed_steps = 0
        self._ttl_s = terms.safety.ttl_ms / 1000
        self._pipeline: Pipeline | None = None
        self._pending: list[Decision] = []
        self._arm_once = terms.arm
        self._broken: str | None = None
        self._misses: deque[float] = deque(maxlen=MISSES_FOR_A_FAULT)
        self._seq = 0
        self._last_sent = -math.inf
        self._last_beat = -math.inf  # when the last of the eight messages a second was due
        self._expecting = False  # whether that one carried a decision
        self._announce = False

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
            case events.Cue(label=label) if label not in self.model.classes:
                return f"The model does not know {label!r}. It knows: {', '.join(self.model.classes)}."
            case events.Set():
                try:
                    self._limits_after(event)
                except ValidationError as error:
                    return events.complaint(error)
        return None

    def cannot_arm(self, t: float) -> str | None:
        if self._broken or not self._pipeline:
            return self._broken or _WAITING
        lost = self.watchdog.lost
        remaining = tuple(sorted(self.watchdog.kinds - lost.keys()))
        if not remaining:
            return " ".join(lost.values())
        if len(remaining) < len(self.model.montages) and not self.model.may_command(remaining):
            alone = (
                f"{KIND_NAMES[remaining[0]]} alone was not reliable enough in calibration to move the robot."
            )
            return " ".join([*lost.values(), alone])
        if not self.decision or t - self._last_sent > self._ttl_s:
            return _NO_DECISION
        if self.decision.hold == _LATE:
            return _LATE
        unready = (link for link in self.links.values() if not link.ready)
        return next((link.trouble or f"{link.name} is not ready." for link in unready), None)

    def handle(self, t: float, event: events.Event) -> list[Step]:
        if t - self._last_sent > self._ttl_s:
            self._trip(f"This computer stalled for {t - self._last_sent:.1f} s. Close other programs.")
        if self.refusal(t, event):
            return []
        match event:
            case events.Samples():
                self._hear(t, event)
            case events.Tick():
                return self._tick(t)
            case events.Connected():
                self.streams, self._pipeline = event.streams, event.pipeline
                self.watchdog.begin(t, (s.kind for s in event.streams if s.kind in self.model.montages))
            case events.Link():
                was_ready = event.name in self.links and self.links[event.name].ready
                self.links[event.name] = event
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
                self._enter(self.safety.disarm())
            case events.Heartbeat() if t < self.supervised_until < math.inf:
                self.supervised_until = t + SUPERVISION_S
            case events.Cue():
                self.cue = Marker(t, request.duration, request.label, request.effort)
            case events.Set():
                self.steering.limits = self._limits_after(request)
                if request.sensitivity is not None:
                    self.steering.policy.sensitivity = request.sensitivity

    def _limits_after(self, request: events.Set) -> Limits:
        return Limits.model_validate(self.steering.limits.model_dump() | request.limits)

    def _arm(self) -> None:
        if self.safety.state != "armed":
            self.steering.await_rest()
            self._misses.clear()
            self._enter(self.safety.arm())

    def _enter(self, safety: Safety) -> None:
        if safety == self.safety:
            return
        was_moving = self.safety.state == "armed" and self.wanted[0] != REST
        self._announce |= safety.latched or was_moving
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
        """A decision is waited for while the last command lives. With none, messages keep their own pace."""
        flowing = self._expecting and len(self.watchdog.lost) < len(self.watchdog.kinds)
        return self._last_beat + (min(self._ttl_s - _SPARE_LIFE_S, _LONGEST_WAIT_S) if flowing else STEP_S)

    def _tick(self, t: float) -> list[Step]:
        for cause in self.watchdog.check(t):
            self._trip(cause)
        if t >= self.supervised_until:
            self._enter(self.safety.disarm("The console went away, so the robot was disarmed."))
        if self.cue and t >= self.cue.onset + self.cue.duration:
            self.cue = None
        self._decode(t)
        steps = [self._decide(t, decision) for decision in self._timely(t)]
        if not steps and t >= self._next_beat:
            steps.append(self._idle(t))
        if self._announce and not steps:
            steps.append(self._send(t, None))
        self._announce = False
        return steps

    def _timely(self, t: float) -> list[Decision]:
        """The waiting decisions that are about the present. If the newest is not, that alone, held."""
        pending, self._pending = self._pending, []
        timely = [d for d in pending if abs(t - d.t) <= self.terms.safety.late_ms / 1000]
        if len(timely) == len(pending):
            return timely
        self.steering.interrupt()
        if timely and timely[-1] is pending[-1]:
            return timely
        self._miss(t)
        return [replace(pending[-1], hold=_LATE)]

    def _decide(self, t: float, decision: Decision) -> Step:
        self.decision, self._last_beat, self._expecting = decision, t, True
        if decision.hold != _LATE and not self.watchdog.lost:
            if self.safety.state == "starting":
                self._enter(self.safety.ready())
            if self._arm_once and not decision.hold and not self.cannot_arm(t):
                self._arm()
        self.wanted = self.steering.step(decision, self.cue.label if self.cue else None)
        return self._send(t, decision)

    def _idle(self, t: float) -> Step:
        if self._expecting or self.watchdog.flowing_since(self._last_beat):  # silence has its own fault
            self._miss(t)
        beat = self._next_beat
        self._last_beat = beat if t - beat < STEP_S else t
        self.decision, self.wanted, self._expecting = None, (REST, 0.0), False
        self.steering.interrupt()
        return self._send(t, None)

    def _miss(self, t: float) -> None:
        if self.safety.state in ("disarmed", "armed"):
            self.missed_steps += 1
            self._misses.append(t)
            if len(self._misses) == MISSES_FOR_A_FAULT and t - self._misses[0] <= MISSES_COUNT_FOR_S:
                self._trip(_MISSED)

    def cause(self, t: float) -> str | None:
        """Why the session is in its state, or else why this step may not move the robot."""
        if self.safety.state == "starting":
            return " ".join(self.watchdog.lost.values()) or self.cannot_arm(t)
        if self.safety.cause or not self.decision:
            return self.safety.cause or _NO_DECISION
        return self.decision.hold or self.steering.refusal

    def _send(self, t: float, decision: Decision | None) -> Step:
        movement, speed = self.wanted if decision and self.safety.state == "armed" else (REST, 0.0)
        classes, known = self.model.classes, self.decision
        self._last_sent = t
        command = Command(
            t=decision.t if decision else t,
            intent=known.intent if known else REST,
            p=known.p if known else dict.fromkeys(classes, 1 / len(classes)),
            command=movement,
            speed=speed,
            state=self.safety.state,
            seq=self._seq,
            session=self.terms.session,
            ttl_ms=self.terms.safety.ttl_ms,
            cause=self.cause(t),
        )
        self._seq += 1
        return Step(t, command, decision)
