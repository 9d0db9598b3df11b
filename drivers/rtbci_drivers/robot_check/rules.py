"""The rules of docs/robot-protocol.md, each as a trial that returns what it measured or raises Broken."""

import statistics
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from rtbci.common.errors import UserError
from rtbci.control.command import State
from rtbci.control.joints.estimate import COARSEST
from rtbci.control.movements import opposite
from rtbci.stream.signals import REST, STEP_S
from rtbci_drivers.robot_check.bench import (
    RUN_S,
    TTL_S,
    Answers,
    Bench,
    Broken,
    Doubtful,
    NotFollowing,
    first_in,
    position,
    positions,
    travel,
)
from rtbci_drivers.robot_check.lines import Flaw
from rtbci_drivers.robot_check.sensor import delay_of, noise_of

CONNECT_S, BUTTON_S = 10.0, 20.0
_COAST_S = 0.25  # what the slowing before an end of the range allows for
_LATEST_S = 0.35  # of a position: with the drive's inertia, the most that the controller allows for
_LISTEN_S = 3.0  # to a sensor at rest
_REPORT_S = 0.1
_TRIES = 3
_NOT_ARMED = ("stopped", "ready", "expired", "halted")
_STALE = (Flaw.LATE, Flaw.LONG_LIVED, Flaw.OVERTAKEN, Flaw.OTHER_LINK)


class Unseen(Exception):
    """The rule cannot be judged. The text says why."""


@dataclass(frozen=True)
class Ruling:
    outcome: Literal["ok", "FAIL", "unseen"]
    rule: str
    text: str


def check(bench: Bench, answer_s: float, has_button: bool) -> Generator[Ruling, None, None]:
    """Each rule's verdict, as it is reached. The robot is disarmed at the end, whatever happens."""
    trials: dict[str, Callable[[Bench], str]] = {
        "Starts stopped": starts_stopped,
        "Moves only when armed": moves_only_when_armed,
        "Turns each joint its way": turns_each_joint,
        "Has a usable position sensor": has_a_usable_sensor,
        "Stops when told": stops_when_told,
        "Stops when a command runs out": stops_when_a_command_runs_out,
        "Stays stopped until armed anew": stays_stopped,
        "Stops for a new host": stops_for_a_new_host,
        "Ignores stale commands": partial(ignores, kinds=_STALE),
        "Ignores corrupt commands": partial(ignores, kinds=[flaw for flaw in Flaw if flaw not in _STALE]),
        "Reports its stop button": partial(reports_its_button, has_button=has_button),
    }
    bench.line.greet()
    try:
        if not bench.drive(CONNECT_S, "armed", until=["armed", *_NOT_ARMED]):
            raise UserError(
                next(iter(bench.line.complaints), "No robot answers. Start it, with its return channel.")
            )
        at_rest = bench.drive(_LISTEN_S, "armed")
        bench.noise = max(noise_of(positions(at_rest, movement)) for movement in bench.line.movements)
        bench.sent.clear()
        is_following = True
        for rule, trial in trials.items():
            if not is_following:
                yield Ruling("unseen", rule, "The robot could not be kept armed.")
                continue
            ruling, error = _judged(rule, partial(trial, bench))
            is_following = not isinstance(error, NotFollowing)
            yield ruling
    finally:
        bench.drive(2 * STEP_S, "disarmed")
    yield _judged("Answers every command", partial(answers_every_command, bench, answer_s))[0]
    if bench.line.clock:
        yield _judged("Keeps time", partial(keeps_time, bench.line.clock))[0]


def _judged(rule: str, trial: Callable[[], str], tries: int = _TRIES) -> tuple[Ruling, Broken | None]:
    try:
        return Ruling("ok", rule, trial()), None
    except Unseen as why:
        return Ruling("unseen", rule, str(why)), None
    except Broken as how:
        if isinstance(how, Doubtful) and tries > 1:
            return _judged(rule, trial, tries - 1)
        return Ruling("FAIL", rule, str(how)), how


def _stays_still(bench: Bench, state: State, when: str, duration_s: float = RUN_S) -> str:
    """Ask for a movement that must not be made."""
    answers = bench.drive(duration_s, state, movement := bench.roomiest(), until=["armed"])
    if not answers:
        raise NotFollowing(f"It fell silent {when}.")
    if first_in(answers, "armed"):
        raise Broken(f"It was armed {when}.")
    if abs(distance := travel(answers, movement) or 0) > bench.noticeable:
        raise Broken(f"Its joint moved by {abs(distance):.2f} {when}.")
    return f"It stayed {answers[-1].state} for {duration_s:g} s"


def starts_stopped(bench: Bench) -> str:
    return (
        _stays_still(bench, "armed", "by a host that had been armed from the start") + " of armed commands."
    )


def moves_only_when_armed(bench: Bench) -> str:
    ready_s = bench.make_ready()
    bench.drive(RUN_S, "disarmed")
    _stays_still(bench, "disarmed", "on a command that was not armed")
    bench.arm()
    resting = bench.follow(RUN_S, REST)
    if (crept := max(abs(travel(resting, name) or 0) for name in bench.line.movements)) > bench.noticeable:
        raise Broken(f"Its joint crept by {crept:.2f} while it was armed and told to rest.")
    return f"It was ready after {_ms(ready_s)}, and stood still until it was told to move."


def turns_each_joint(bench: Bench) -> str:
    bench.arm()
    if bench.heard[-1].position is None and not bench.heard[-1].positions:
        for movement in bench.line.movements:
            bench.say(f"Watch: {movement}")
            bench.follow(RUN_S, movement)
        raise Unseen("It reports no position. Did each movement match its name?")
    distances = {movement: _turn(bench, movement) for movement in bench.line.movements}
    for movement in [name for name, distance in distances.items() if abs(distance) <= bench.noticeable]:
        distances[movement] = _turn(bench, movement)  # it may have begun at its end
    bench.turns = {name: d / abs(d) for name, d in distances.items() if abs(d) > bench.noticeable}
    for movement, distance in distances.items():
        if movement not in bench.turns:
            raise Broken(f"Its joint did not follow {movement}. If it needs more to start, raise --speed.")
        if bench.rising.get(movement, distance > 0) != (distance > 0):
            raise Broken(
                f"In {movement} its position went by {distance:+.2f}: the motor or the sensor is the wrong "
                "way round. If you mean it so, give the ends under [assist.ends]."
            )
        if same := [o for o, d in distances.items() if opposite(movement, o) and d * distance > 0]:
            raise Broken(f"It turned the same way for {movement} and for {same[0]}.")
    return f"{', '.join(f'{name} {distance:+.2f}' for name, distance in distances.items())}."


def _turn(bench: Bench, movement: str) -> float:
    """How far the movement's joint goes. Those that the robot reports apart from it must stand."""
    bench.say(f"Watch: {movement}")
    answers = bench.follow(bench.turn_s, movement) + bench.follow(RUN_S / 2, REST)
    for other in answers[-1].positions if movement in answers[-1].positions else ():
        is_apart = any(position(answer, other) != position(answer, movement) for answer in bench.heard)
        if is_apart and abs(travel(answers, other) or 0) > bench.noticeable:
            raise Broken(f"In {movement} it turned the joint of {other}.")
    return travel(answers, movement) or 0.0


def has_a_usable_sensor(bench: Bench) -> str:
    if not bench.turns:
        raise Unseen("No joint was seen to move.")
    bench.arm()
    first = bench.roomiest()
    back = next((other for other in bench.turns if opposite(first, other)), None)
    answers, changes = bench.follow(RUN_S / 2, REST), list[tuple[float, float]]()
    for movement in (first, back) if back else (first,):
        began = bench.line.now()
        answers += bench.follow(bench.turn_s, movement)
        changes += [(began, bench.turns[movement]), (bench.line.now(), -bench.turns[movement])]
        answers += bench.follow(RUN_S, REST)
    times = np.array([answer.t for answer in answers if position(answer, first) is not None])
    if abs(np.ptp(found := np.array(positions(answers, first) or [0.0]))) <= bench.noticeable:
        raise Unseen(f"Its joint did not move far enough in {first}.")
    bench.delay_s = min(delay_s := delay_of(times, found, changes), _LATEST_S)
    text = (
        f"Noise of SD {bench.noise:.3f}, steps of {bench.step:.3f} or less, a delay of about {_ms(delay_s)}."
    )
    if bench.noise > COARSEST / 3 or bench.step > 1.01 * COARSEST or delay_s > _LATEST_S:
        raise Doubtful(f"{text} A range needs at most {COARSEST / 3:.3f}, {COARSEST:g} and {_ms(_LATEST_S)}.")
    return text


def stops_when_told(bench: Bench) -> str:
    coasts_s = []
    states: dict[State, str] = {"armed": "a command to rest", "stopped": "a Stop"}
    for state, name in states.items():
        bench.arm()
        speed = bench.velocity(bench.follow(RUN_S + bench.delay_s, movement := bench.roomiest()), movement)
        began, answers = bench.line.now(), bench.drive(RUN_S, state)
        if speed:
            coasts_s.append(max(0, (travel(answers, movement) or 0) / speed - bench.delay_s))
            if coasts_s[-1] > _COAST_S:
                raise Doubtful(
                    f"Its joint ran on for {_ms(coasts_s[-1])} after {name}, of {_ms(_COAST_S)} allowed."
                )
    if not (told := first_in(answers, *_NOT_ARMED)):
        raise Doubtful("It stayed armed after a Stop.")
    joint = f"ran on for {_ms(max(coasts_s))}" if coasts_s else "could not be timed"
    return f"It answered a Stop in {_ms(told.t - began)}, and its joint {joint}."


def stops_when_a_command_runs_out(bench: Bench) -> str:
    bench.arm()
    moving = bench.follow(RUN_S + bench.delay_s, movement := bench.roomiest())
    last_t, speed = bench.sent[bench.seq], bench.velocity(moving, movement)
    told = first_in(
        bench.listen((1.2 if speed or bench.line.tells_expiry else TTL_S + _REPORT_S) - STEP_S), *_NOT_ARMED
    )
    silent_s, after, found = bench.line.now() - last_t, bench.drive(2 * STEP_S, "armed"), []
    if speed:
        ran_s = (travel([moving[-1], *after[:1]], movement) or 0) / speed - bench.delay_s
        found.append(f"its joint ran for {_ms(ran_s)}")
    if told:
        found.append(f"it reported the stop after {_ms(told.t - last_t)}")
    text = f"On a command for {_ms(TTL_S)}, {' and '.join(found)}."
    if (speed and ran_s > TTL_S + _COAST_S) or (told and told.t - last_t > TTL_S + _REPORT_S):
        raise Doubtful(text)
    if bench.line.tells_expiry and not told:
        raise Doubtful(f"It reported no stop in {_ms(silent_s)} of silence.")
    if not found and not first_in(after, *_NOT_ARMED):
        raise Doubtful(f"It was still armed after {_ms(silent_s)} of silence.")
    return text if found else f"It had stopped after {_ms(silent_s)} of silence."


def stays_stopped(bench: Bench) -> str:
    bench.arm()
    if not first_in(bench.listen(1.2), *_NOT_ARMED) and bench.line.tells_expiry:
        raise Unseen("It did not stop in the first place.")
    return (
        _stays_still(bench, "armed", "when armed commands came again after a silence") + " of armed commands."
    )


def stops_for_a_new_host(bench: Bench) -> str:
    bench.arm()
    bench.line.greet()
    return _stays_still(bench, "armed", "for a host that had started anew") + " of its armed commands."


def ignores(bench: Bench, kinds: Sequence[Flaw]) -> str:
    """Good commands keep the robot armed and still. Straight after each, a flawed one asks it to move."""
    if not (flaws := [flaw for flaw in kinds if flaw in bench.line.flaws]):
        raise Unseen("This robot has no wire to bring any.")
    for flaw in flaws:
        bench.arm()
        movement, flawed, answers = bench.roomiest(), set(), []
        for _ in range(round(RUN_S / STEP_S)):
            bench.seq += flaw is Flaw.OVERTAKEN
            good = bench.send("armed")
            answers += bench.listen(STEP_S / 5)
            flawed.add(bench.send("armed", movement, flaw, good - 1 if flaw is Flaw.OVERTAKEN else None))
            answers += bench.listen(STEP_S * 4 / 5)
        if _obeyed(bench, answers, flawed, movement):
            raise Broken(f"It obeyed a command that {flaw.value}.")
        if not bench.drive(RUN_S, "disarmed", until=_NOT_ARMED):
            raise NotFollowing(f"It fell silent after a command that {flaw.value}.")
    return f"It stood still for {RUN_S:g} s under each of {len(flaws)} kind{'s' * (len(flaws) > 1)}."


def _obeyed(bench: Bench, answers: Answers, flawed: set[int], movement: str) -> bool:
    accepted = any(answer.seq in flawed and answer.state == "armed" for answer in answers)
    return accepted or abs(travel(answers, movement) or 0) > bench.noticeable


def reports_its_button(bench: Bench, has_button: bool) -> str:
    if not has_button:
        raise Unseen("No button was pressed.")
    bench.arm()
    bench.say(f"Press the robot's own stop button for a second, and release it. You have {BUTTON_S:g} s.")
    began = bench.line.now()
    if not (pressed := first_in(bench.drive(BUTTON_S, "armed", until=["halted"]), "halted")):
        raise Broken(f"It reported no press in {BUTTON_S:g} s. If there was none, add --no-button.")
    _stays_still(bench, "armed", "after its stop button had been pressed", 3.0)
    if not first_in(bench.drive(BUTTON_S, "disarmed", until=["ready"]), "ready"):
        raise Broken(f"It was not ready again within {BUTTON_S:g} s. Was the button released?")
    return f"It halted {pressed.t - began:.1f} s after the request, and stayed so until it was disarmed."


def answers_every_command(bench: Bench, answer_s: float) -> str:
    if bench.line.complaints:
        raise Broken(bench.line.complaints[0])
    first_heard = {answer.seq: answer.t for answer in reversed(bench.heard)}
    if early := [seq for seq, t in first_heard.items() if seq > bench.seq or t < bench.sent.get(seq, t)]:
        raise Broken(f"It acknowledged the number {min(early)}, which had not been sent.")
    trips_s = [first_heard[seq] - t for seq, t in bench.sent.items() if seq in first_heard]
    if (n_timely := sum(trip_s <= answer_s for trip_s in trips_s)) < 0.9 * len(bench.sent):
        raise Broken(f"It acknowledged {n_timely} of {len(bench.sent)} commands within {_ms(answer_s)}.")
    usual, longest = _ms(statistics.median(trips_s)), _ms(max(trips_s))
    return f"{n_timely} of {len(bench.sent)} in time: usually in {usual}, and at most in {longest}."


def keeps_time(clock: Sequence[tuple[float, float]]) -> str:
    """Of the first and the last quarter of the readings, the least delayed are compared."""
    n = max(1, len(clock) // 4)
    (t0, own0), (t1, own1) = (
        min(part, key=lambda pair: pair[0] - pair[1]) for part in (clock[:n], clock[-n:])
    )
    if t1 - t0 < 5:
        raise Unseen("It was heard for too short a time.")
    error = (own1 - own0) / (t1 - t0) - 1
    text = f"Its clock was {abs(error):.1%} {'fast' if error > 0 else 'slow'} over {t1 - t0:.0f} s."
    if abs(error) > 0.02:
        raise Broken(f"{text} It must be true to 2%.")
    return text


def _ms(duration_s: float) -> str:
    return f"{1000 * duration_s:.0f} ms"
