"""What the joint does within a patient's range: follow the attempt, complete it, or return to the start.

    follow  --- let go ------------------> still --- relaxed, and away from the start ---> return
    complete -- at the end, or stopped --> still <-------------- at the start ------------'

In `complete` and `return` the robot guides: it moves the limb while the patient is not asking. It does so
only while the limb is known not to resist. A protocol may also have it complete a missed cue's movement,
which is then *unearned*, and is announced first.
"""

from typing import NamedTuple

from rtbci.control import limiter
from rtbci.control.approach import braked
from rtbci.control.assist import Assist
from rtbci.control.attempt import GuardedAttempt, wanted_speeds
from rtbci.control.command import Phase
from rtbci.control.homing import GAVE_UP, Homing
from rtbci.control.joints.estimate import Readings
from rtbci.control.limits import Limits
from rtbci.control.movements import Moves, parts
from rtbci.control.resistance import LEAST_SHARE, Resistance, resistance
from rtbci.pipeline.decision import Decision
from rtbci.stream.signals import REST, STEP_S, Marker

RELAXED_FOR_RETURN_S = 1.0
LONGEST_PAUSE_S = 1.5  # a blink spoils the windows of one second. After longer, a completion is given up.
RAMP_PER_S = {"complete": 1.0, "return": 0.3}  # a slow start provokes less of a stretch reflex
ANNOUNCED_S = 2.0  # before an unearned movement
RESUMES_AT = 2 / 3  # of its speed: a completion that was resisted goes on once the limb allows so much

NO_POSITION = "The robot does not say where its joint is, so the patient’s range cannot be kept."
_AT_THE_END = "The joint is at the end of its range."
_ONCE_A_CUE = "This cue has had its movement."
_OVERTIME = "The movement reached its time limit. Raise the top speed or the longest movement."
_ANNOUNCED = "The cue was missed, and the robot is about to make its movement."
_WAITING = "The way back begins once the patient has relaxed."


class Guidance(NamedTuple):
    """What one step leaves for the next.

    Attributes
    ----------
    guiding : the phase that has begun and is not over, also while the robot pauses in it.
    movement, cue : the class that is being completed, and the last cue for which one was.
    moved_s, paused_s : how long the robot has guided, and for how long it has now paused.
    relaxed_s : for how long sound windows have shown the patient at rest.
    pace : the share of the phase's speed that is left. Resistance that stops the robot halves it.
    resisted : a muscle has slowed or stopped the robot in this phase.
    away : a joint is away from its start, and so a return is to come or under way.
    too_strict : the limits under which the last completion ran out of time, if it did.
    unearned, announced_s : the `movement` is a missed cue's, and has been announced for so long.
    """

    guiding: Phase | None = None
    movement: str = REST
    cue: Marker | None = None
    moved_s: float = 0.0
    paused_s: float = 0.0
    relaxed_s: float = 0.0
    pace: float = 1.0
    resisted: bool = False
    away: bool = False
    homing: Homing = Homing()
    too_strict: Limits | None = None
    unearned: bool = False
    announced_s: float = 0.0

    @property
    def is_busy(self) -> bool:
        """Whether the next cue, and the end of the dose, have to wait."""
        return self.away or self.guiding is not None or self.unearned

    def announcing(self, missed: Marker) -> "Guidance":
        return self.ended()._replace(movement=missed.label, cue=missed, unearned=True)

    def ended(self) -> "Guidance":
        return Guidance(cue=self.cue, away=self.away, homing=self.homing, too_strict=self.too_strict)

    def interrupted(self) -> "Guidance":
        """Without evidence a completion is over, and a return waits until the patient is seen to relax."""
        return self._replace(relaxed_s=0.0) if self.guiding == "return" else self.ended()

    def disarmed(self, assist: Assist | None, readings: Readings) -> "Guidance":
        """Nothing goes on, and the way back has all its tries again. It is still known to be due."""
        if not assist:
            return self
        state = self.ended()._replace(homing=Homing(settled=self.homing.settled))
        if not assist.ends.keys() <= readings.keys():
            return state
        return state.needing(state.homing.way_back(assist, readings, {}), readings)

    def needing(self, back: str | None, readings: Readings) -> "Guidance":
        """With the movement `back` still to make, or with every joint at its start."""
        return self._replace(
            away=back is not None, homing=self.homing if back else self.homing.arrived(readings)
        )

    def yielding(self, felt: Resistance, under_way: bool) -> "Guidance":
        pace = max(LEAST_SHARE, self.pace / 2) if under_way and felt.lead and not felt.share else self.pace
        return self._replace(pace=pace, resisted=self.resisted or felt.lead is not None)


class Situation(NamedTuple):
    """`asked` is the attempt that guards, gate and limits have let through. `before` are the last moves."""

    asked: str
    tried: GuardedAttempt
    decision: Decision
    cue: Marker | None
    readings: Readings
    before: Moves
    usage: limiter.Usage


class Motion(NamedTuple):
    """`target` is where the first of the `moves` will end. `refusal` says why there are none, or slower ones.

    `tense` is the lead whose muscle does that. A `fault` says why the session cannot go on.
    """

    command: str
    moves: Moves
    phase: Phase | None = None
    target: float | None = None
    refusal: str | None = None
    tense: str | None = None
    fault: str | None = None

    def against(self, felt: Resistance) -> "Motion":
        return self._replace(refusal=self.refusal or felt.why, tense=felt.lead)


def still(refusal: str | None = None) -> Motion:
    return Motion(REST, {}, refusal=refusal)


def follow(limits: Limits, now: Situation) -> Motion:
    """With no range: move for as long as the patient tries, and faster with more effort."""
    if now.asked == REST:
        return still()
    speeds = limiter.limited_speeds(limits, wanted_speeds(now.asked, now.decision), now.before)
    return Motion(now.asked, speeds, "follow")


def step(assist: Assist, limits: Limits, state: Guidance, now: Situation) -> tuple[Guidance, Motion]:
    if not assist.ends.keys() <= now.readings.keys():
        return state.interrupted(), still(NO_POSITION)
    back = state.homing.way_back(assist, now.readings, now.before if state.guiding == "return" else {})
    relaxed_s = state.relaxed_s + STEP_S if now.tried.resting else 0.0
    state = state.needing(back, now.readings)._replace(relaxed_s=relaxed_s)

    if state.guiding == "return" or (back and not state.guiding and relaxed_s >= RELAXED_FOR_RETURN_S):
        if not back:
            return state.ended(), still()
        return _return(assist, limits, state._replace(guiding="return", unearned=False), now, back)
    state, motion = _assist(assist, limits, state, now)
    return state._replace(homing=Homing()) if motion.moves else state, motion


def _assist(assist: Assist, limits: Limits, state: Guidance, now: Situation) -> tuple[Guidance, Motion]:
    if state.guiding == "complete":
        return _complete(assist, limits, state, now)
    if state.unearned:
        return _announce(assist, limits, state, now)
    if now.asked == REST:
        return state, still()
    if assist.mode == "follow":
        return state, _within_range(assist, follow(limits, now), now)
    if now.cue == state.cue:
        return state, still(_ONCE_A_CUE)
    begun = state.ended()._replace(guiding="complete", movement=now.asked, cue=now.cue)
    return _complete(assist, limits, begun, now)


def _announce(assist: Assist, limits: Limits, state: Guidance, now: Situation) -> tuple[Guidance, Motion]:
    """A guard's objection or the next movement cue calls the unearned movement off."""
    if now.tried.halt or (now.cue and now.cue.label != REST):
        return state.ended(), still(now.tried.halt)
    if state.announced_s < ANNOUNCED_S or limiter.reversal(limits, now.usage, state.movement, now.decision.p):
        return state._replace(announced_s=state.announced_s + STEP_S), still(_ANNOUNCED)
    return _complete(assist, limits, state._replace(guiding="complete"), now)


def _complete(assist: Assist, limits: Limits, state: Guidance, now: Situation) -> tuple[Guidance, Motion]:
    """A spoilt window or a tense muscle pauses it. Anything else that stops it, ends it."""
    if state.moved_s + STEP_S > limits.longest_movement_s:
        return state.ended()._replace(too_strict=limits), still(_OVERTIME)
    another_cue = now.cue is not None and now.cue.label not in (REST, state.movement)
    if now.tried.halt or another_cue or state.paused_s >= LONGEST_PAUSE_S:
        return state.ended(), still(now.tried.halt)
    if now.decision.hold:
        return state._replace(paused_s=state.paused_s + STEP_S), still()
    felt = resistance(now.decision, state.movement)
    if state.paused_s and felt.share < RESUMES_AT:
        felt = felt.stopping()
    state = state.yielding(felt, under_way=bool(now.before))
    if not felt.share:
        return state._replace(paused_s=state.paused_s + STEP_S), still().against(felt)
    wanted = felt.share * state.pace * limits.top_speed
    speeds = {
        name: _ramped(limits, "complete", wanted, now.before.get(name, 0.0)) for name in parts(state.movement)
    }
    motion = _within_range(assist, Motion(state.movement, speeds, "complete"), now)
    if not motion.moves:
        return state.ended()._replace(too_strict=None), motion
    return state._replace(moved_s=state.moved_s + STEP_S, paused_s=0.0), motion.against(felt)


def _return(
    assist: Assist, limits: Limits, state: Guidance, now: Situation, name: str
) -> tuple[Guidance, Motion]:
    """Whatever stops it, it goes on once the patient has relaxed again."""
    if state.homing.has_given_up(assist, name):
        return state.ended(), still()._replace(fault=GAVE_UP)
    under_way = name in now.before
    moved_s = STEP_S + state.moved_s * under_way
    why = now.decision.hold or now.tried.halt or (_OVERTIME if moved_s > limits.longest_movement_s else None)
    if why:
        return state._replace(relaxed_s=0.0), still(why)
    felt = resistance(now.decision, name)
    state = state.yielding(felt, under_way)
    if not felt.share:
        return state._replace(relaxed_s=0.0), still().against(felt)
    if not under_way and state.relaxed_s < RELAXED_FOR_RETURN_S:
        return state, still(_WAITING)
    if why := limiter.reversal(limits, now.usage, name, now.decision.p):
        return state, still(why)
    wanted = felt.share * state.pace * min(assist.return_speed, limits.top_speed)
    speed, start = _ramped(limits, "return", wanted, now.before.get(name, 0.0)), assist.joint_of[name].start
    moves = braked(assist, {name: speed}, now.readings, now.before, start)
    state = state._replace(moved_s=moved_s, homing=state.homing.moving(name))
    return state, Motion(name, moves, "return", start).against(felt)


def _within_range(assist: Assist, motion: Motion, now: Situation) -> Motion:
    """Of two joints, the one that is not at its end yet goes on alone, under its own name."""
    moves = braked(assist, motion.moves, now.readings, now.before)
    if len(moves) not in (1, len(motion.moves)):
        return still(_AT_THE_END)
    first = next(iter(moves))
    command = motion.command if len(moves) == len(motion.moves) else first
    return Motion(command, moves, motion.phase, assist.ends[first])


def _ramped(limits: Limits, phase: Phase, wanted: float, before: float) -> float:
    return min(wanted, before + STEP_S * min(RAMP_PER_S[phase], limits.acceleration_per_s))
