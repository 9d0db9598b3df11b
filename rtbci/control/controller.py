"""The one step from evidence to command. The daemon, replay, `decode` and calibration all call it.

decision -> attempt, or a sham arm's lot -> guards -> gate -> limits -> guidance -> counting

It reads no clock and changes nothing that it is given.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

from rtbci.control import guidance, limiter
from rtbci.control.assist import Assist
from rtbci.control.attempt import Attempt, GuardedAttempt, follow_attempt, has_valid_efforts
from rtbci.control.command import ASSISTING, Phase
from rtbci.control.gauge import Gauge, evidence_level
from rtbci.control.guards import GUARDS
from rtbci.control.guards.guard import RELAXED_S, Alarm, Guard, Observation, RobotMotion
from rtbci.control.guidance import Guidance, Motion, Situation
from rtbci.control.joints.estimate import Readings
from rtbci.control.limits import Limits
from rtbci.control.movements import Moves
from rtbci.control.sham import Allocation, Lot
from rtbci.control.therapy import CountedStep, Therapy, TherapyEvent
from rtbci.pipeline.assessment import Verdict
from rtbci.pipeline.decision import Decision
from rtbci.stream.signals import REST, STEP_S, Marker

LEFTOVER_S = 0.5
"""A contraction from before its cue is no answer to that, unless it goes on for this long into the cue."""

_STRAINING = "Scalp muscle hides the EEG. Ask the patient to loosen the jaw, the brow and the neck."
_WITHHELD = {
    "cues-only": "“{}” is assisted only within its cue.",
    "redo": "“{}” did not do well enough in calibration to be assisted.",
}


@dataclass(frozen=True)
class ControlSettings:
    """They may differ from one step to the next, but for the `guards`. `sensitivity` runs from 0 to 1.

    A movement among the `verdicts` is assisted only within its cue if that is "cues-only", and never if
    "redo". With `moves_after_miss` the robot makes a missed cue's movement anyway. The `seed` fixes the lots
    of a sham arm.
    """

    limits: Limits = field(default_factory=Limits)
    sensitivity: float = 0.5
    guards: tuple[Guard[Any], ...] = GUARDS
    assist: Assist | None = None
    verdicts: Mapping[str, Verdict] = field(default_factory=dict)
    moves_after_miss: bool = False
    allocation: Allocation | None = None
    seed: str = ""


class Context(NamedTuple):
    """`sent` is the class that the robot was really told last, and `cue` is the one in force, if any.

    Only while the robot is `armed` do attempts and alarms count, and does the patient's range apply. In a
    catch cue the robot would assist the cue's movement, and the patient has been told to stay relaxed.
    """

    t: float
    sent: str
    cue: Marker | None = None
    armed: bool = True
    readings: Readings = MappingProxyType({})
    is_catch: bool = False

    @property
    def asked_for(self) -> str:
        return self.cue.label if self.cue else REST


class Output(NamedTuple):
    """What the robot is to do if it is armed: the class `command`, with a speed for each of its `moves`.

    `hold` says in plain words why the signal or a guard keeps it still, and `refusal` why a limit or the dose
    does. `alarm` names what a guard saw, for as long as that holds the robot. `phase` and `target` are as
    in a `Command`, and `tense` and `fault` as in a `Motion`. The moves are `unearned` after a missed cue.
    """

    command: str
    moves: Moves
    hold: str | None = None
    refusal: str | None = None
    alarm: Alarm | None = None
    events: tuple[TherapyEvent, ...] = ()
    phase: Phase | None = None
    target: float | None = None
    tense: str | None = None
    fault: str | None = None
    unearned: bool = False

    @property
    def is_assisting(self) -> bool:
        return self.phase in ASSISTING and not self.unearned

    @property
    def speed(self) -> float:
        return max(self.moves.values(), default=0.0)

    @property
    def reason(self) -> str | None:
        return self.hold or self.refusal


class Tracking(NamedTuple):
    """What is known of the patient and the robot.

    `guards` has each guard's own state. `calm_s` is for how long sound windows have had the intent rest.
    `uncued` is the movement that the muscles show, if they began it while no cue asked for it.
    The `attempt` is always the patient's own, also where a `lot` takes its place.
    """

    guards: tuple[Any, ...]
    attempt: Attempt = Attempt()
    robot: RobotMotion = RobotMotion()
    calm_s: float = 0.0
    uncued: str = REST
    lot: Lot = Lot()
    gauge: Gauge = Gauge()


class Gate(NamedTuple):
    """What the patient must do before an attempt is assisted.

    With `awaits_rest`, as after arming or a break, they must first show rest. `strong_enough` says that the
    attempt has reached the effort that the dose asks for.
    """

    awaits_rest: bool = False
    strong_enough: bool = False


class ControlState(NamedTuple):
    """All that one step leaves for the next."""

    output: Output
    tracking: Tracking
    gate: Gate = Gate()
    usage: limiter.Usage = limiter.Usage()
    therapy: Therapy = Therapy()
    guidance: Guidance = Guidance()

    @classmethod
    def at_start(cls, settings: ControlSettings) -> "ControlState":
        return cls(Output(REST, {}), Tracking(tuple(guard.at_start() for guard in settings.guards)))

    def awaiting_rest(self) -> "ControlState":
        """As the robot is armed: nothing that it was guiding before goes on."""
        return self._replace(gate=Gate(awaits_rest=True), guidance=self.guidance.ended())

    def interrupted(self) -> "ControlState":
        """After evidence that could not be used. That is no rest: time limits and alarms run on."""
        return ControlState(
            Output(REST, {}, alarm=self.output.alarm),
            self.tracking._replace(attempt=self.tracking.attempt.ended()),
            Gate(self.gate.awaits_rest),
            self.usage._replace(rested_s=0.0),
            self.therapy,
            self.guidance.interrupted(),
        )


def step(
    settings: ControlSettings, state: ControlState, evidence: Decision | None, context: Context
) -> ControlState:
    """The state after one step. Its `output` is what the robot may do: with no `evidence`, nothing."""
    robot, therapy, limits = state.tracking.robot.after(context.sent), state.therapy, settings.limits
    if evidence is None:
        return state._replace(tracking=state.tracking._replace(robot=robot)).interrupted()
    tracking, tried = _track(settings, state, robot, evidence, context)
    effort = None if settings.allocation else evidence.effort_in(tried.movement)  # a lot has none
    gate, refusal = _gate(state.gate, tried, effort, therapy, context.t)
    usage = limiter.after_attempt(limits, state.usage, tried)

    if tried.movement != REST:
        refusal = refusal or limiter.refusal(limits, usage, tried.movement, context.asked_for, evidence.p)
    else:
        refusal = refusal or _unassisted(settings, evidence, context)
    asked = REST if refusal or (context.armed and therapy.done) else tried.movement

    now = Situation(asked, tried, evidence, context.cue, context.readings, state.output.moves, usage)
    if settings.assist and context.armed:
        guided, motion = guidance.step(settings.assist, limits, state.guidance, now)
    else:
        guided = state.guidance.disarmed(settings.assist, context.readings)
        motion = guidance.follow(limits, now)
    if guided.guiding or state.guidance.guiding:  # what the muscles do meanwhile starts nothing
        gate, refusal = Gate(awaits_rest=True), None
        tried = tried._replace(
            movement=guided.movement, hold=None if motion.moves else evidence.hold or tried.halt
        )

    events: list[TherapyEvent] = []
    if context.armed:
        assisted = motion.phase in ASSISTING and not guided.unearned
        cue = guided.cue if guided.guiding == "complete" else context.cue  # a new one counts afterwards
        effort = evidence.effort_in(tried.movement)
        therapy, events = therapy.after(
            CountedStep(
                context.t, cue, limits.cue_gated, tried, effort, assisted, context.readings, context.is_catch
            )
        )
        events += _guidance_events(state.guidance, guided)
        if assisted and (therapy.done or therapy.is_on_break(context.t)):  # the set has just ended
            guided, motion = guided.ended(), guidance.still()
        if therapy.miss != state.therapy.miss and (missed := _owed(settings, therapy, guided)):
            guided = guided.announcing(missed)
    output = _output(motion, tried, refusal, events, guided.unearned)
    usage = limiter.after_moves(usage, motion.moves, evidence.p)
    return ControlState(output, tracking, gate, usage, therapy, guided)


def _guidance_events(before: Guidance, now: Guidance) -> Iterator[TherapyEvent]:
    if now.resisted and not before.resisted:
        yield TherapyEvent("resistance")
    if now.unearned and now.moved_s and not before.moved_s:
        yield TherapyEvent("unearned", now.movement)


def _owed(settings: ControlSettings, therapy: Therapy, guided: Guidance) -> Marker | None:
    """The cue that has just been missed, if the robot is to make its movement. After an alarm it is not."""
    if not (settings.moves_after_miss and therapy.miss) or guided.is_busy:
        return None
    missed = therapy.miss.attempt
    is_barred = missed.alarmed or missed.assisted_s or settings.verdicts.get(missed.label) == "redo"
    return None if is_barred else missed.cue


def _output(
    motion: Motion, tried: GuardedAttempt, refusal: str | None, events: list[TherapyEvent], unearned: bool
) -> Output:
    refusal = motion.refusal or refusal
    return Output(
        motion.command,
        motion.moves,
        tried.hold,
        refusal,
        tried.alarm,
        tuple(events),
        motion.phase,
        motion.target,
        motion.tense,
        motion.fault,
        unearned and bool(motion.moves),
    )


def _track(
    settings: ControlSettings, state: ControlState, robot: RobotMotion, decision: Decision, context: Context
) -> tuple[Tracking, GuardedAttempt]:
    """Follow the guards and the attempt. A hold by the signal or by any guard ends the attempt."""
    before, is_unsound = state.tracking, decision.hold or (decision.muscles and decision.muscles.spasm)
    calm_s = before.calm_s + STEP_S if decision.is_quiet and not is_unsound else 0.0
    seen = Observation(decision, robot, calm_s >= RELAXED_S)
    states, may_resume = [], False
    for guard, own in zip(settings.guards, before.guards, strict=True):
        states.append(guard.step(own, seen))
        may_resume = may_resume or guard.has_paused(states[-1])

    is_cued = settings.limits.cue_gated or settings.verdicts.get(context.asked_for) == "cues-only"
    cue, withheld = context.asked_for if is_cued else None, set(_withheld(settings, context))
    uncued = _uncued(before.uncued, decision, context)
    is_early = context.cue and context.t < context.cue.onset + LEFTOVER_S
    if is_early and uncued == cue != before.attempt.movement:
        withheld.add(uncued)
    attempt = follow_attempt(before.attempt, decision, cue, settings.sensitivity, may_resume, withheld)
    lot, movement, level = _trigger(settings, state, attempt.movement, decision, context, is_cued)
    movement = REST if movement in withheld and movement != attempt.movement else movement

    starting, hold, alarm = movement not in (REST, state.output.command), decision.hold, None
    halt = None
    for guard, own in zip(settings.guards, states, strict=True):
        halt = halt or guard.objection_to_guiding(own, seen)
        hold = hold or guard.objection(own, seen, movement, starting)
        alarm = alarm or guard.alarm(own)
    if not hold and movement != REST and not has_valid_efforts(decision):
        hold = "The decoder gave no valid speed."
    if hold:
        attempt, movement, level = attempt.ended(), REST, 0
    resting = attempt.movement == movement == REST and decision.shows_rest and not hold
    gauge = before.gauge.after(context.cue, level, movement == context.asked_for != REST)
    tried = GuardedAttempt(movement, resting, hold, alarm, halt)
    return Tracking(tuple(states), attempt, robot, calm_s, uncued, lot, gauge), tried


def _trigger(
    settings: ControlSettings,
    state: ControlState,
    attempted: str,
    decision: Decision,
    context: Context,
    is_cued: bool,
) -> tuple[Lot, str, int]:
    """The lot, the movement that may start the robot, and the level of the patient's gauge.

    A lot starts nothing while the EEG could not, or after an alarm in its cue. In both arms nothing follows
    a cue's one movement, so that no message tells whether the patient went on trying.
    """
    lot, allocation, asked_for = state.tracking.lot, settings.allocation, context.asked_for
    level = evidence_level(decision, asked_for, is_cued, settings.sensitivity) if asked_for != REST else 0
    if not (allocation and context.armed):
        return lot, attempted, level
    if allocation.arm == "sham":
        lot = lot.following(allocation.sham, settings.seed, context.cue, context.is_catch)
        is_unheard = asked_for in decision.unheard or (decision.straining and _needs_eeg(decision, asked_for))
        had_alarm = state.therapy.attempt and state.therapy.attempt.alarmed
        attempted = REST if is_unheard or had_alarm else lot.movement(context.t, context.cue)
        level = 0 if is_unheard else lot.level(context.t)
    return lot, REST if context.cue == state.guidance.cue else attempted, level


def _needs_eeg(decision: Decision, movement: str) -> bool:
    return not decision.muscles or movement in decision.free.own


def _uncued(before: str, decision: Decision, context: Context) -> str:
    shown = decision.intent if decision.muscles else REST
    return shown if shown != context.asked_for or shown == before else REST


def _withheld(settings: ControlSettings, context: Context) -> dict[str, str]:
    """The movements that their verdicts keep from being assisted now, each with the reason."""
    return {
        name: _WITHHELD[verdict].format(name)
        for name, verdict in settings.verdicts.items()
        if verdict == "redo" or (verdict == "cues-only" and name != context.asked_for)
    }


def _unassisted(settings: ControlSettings, decision: Decision, context: Context) -> str | None:
    """Why the movement that is asked for, or that the muscles show, cannot become an attempt."""
    if context.asked_for in decision.unheard:
        return f"“{context.asked_for}” needs the EEG, which is not usable now."
    shown = decision.intent if decision.muscles and not decision.is_quiet else context.asked_for
    is_hidden = decision.straining and _needs_eeg(decision, context.asked_for)
    return _withheld(settings, context).get(shown, _STRAINING if is_hidden else None)


def _gate(
    gate: Gate, tried: GuardedAttempt, effort: float | None, therapy: Therapy, t: float
) -> tuple[Gate, str | None]:
    """Also gives why the attempt is not assisted yet, if it is not."""
    is_trying, on_break = tried.movement != REST, therapy.is_on_break(t)
    enough_effort = effort is None or effort >= therapy.effort_asked
    gate = Gate(
        awaits_rest=(gate.awaits_rest and not tried.resting) or (on_break and is_trying),
        strong_enough=is_trying and (gate.strong_enough or enough_effort),
    )
    if on_break:
        return gate, "A break between two sets."
    if is_trying and gate.awaits_rest:
        return gate, "Waiting for the patient to relax first."
    return gate, "Waiting for a little more effort." if is_trying and not gate.strong_enough else None
