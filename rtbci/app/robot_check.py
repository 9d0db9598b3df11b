"""`rtbci robot check`: opening the link that a set-up names, and printing the verdicts."""

import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing

from rtbci.app.setup import Setup
from rtbci.app.sinks import SIMULATED_PORT
from rtbci.common.text import printable
from rtbci.control.movements import USUAL_DIRECTIONS
from rtbci_drivers.robot_check.bench import Bench
from rtbci_drivers.robot_check.lines import Line, SerialLine, SimulatedLine, ZmqLine
from rtbci_drivers.robot_check.rules import check
from rtbci_drivers.robot_check.wires import PortWire, ZmqWire

_USUAL_REPLIES = "tcp://127.0.0.1:5557"
_NEVER_SEEN = (
    "This check cannot see the robot's own limits on travel and force, its hardware watchdog, whether its\n"
    "button cuts the motor's power, or whether each movement is what its name says. Try those by hand."
)
_NO_POSITION = "The robot reports no position, so its motor was not seen: only its word was taken."


def check_robot(setup: Setup, movements: Sequence[str], speed: float, has_button: bool) -> bool:
    """Returns whether no rule was broken."""
    ends = setup.assist.ends if setup.assist else {}
    rising = {name: direction > 0 for name, direction in USUAL_DIRECTIONS.items()}
    for joint in setup.assist.joints if setup.assist else ():
        rising |= {joint.up: True, joint.down: False}
    with ExitStack() as stack:
        line = _open_line(stack, setup, movements or list(ends))
        bench = Bench(line, speed, rising, lambda words: print(printable(words), file=sys.stderr, flush=True))
        rulings = check(bench, setup.robot.answer_ms / 1000, has_button and setup.serial != SIMULATED_PORT)
        outcomes: list[str] = []
        for ruling in stack.enter_context(closing(rulings)):
            print(f"{ruling.outcome:6}  {ruling.rule:30}  {printable(ruling.text)}", flush=True)
            outcomes.append(ruling.outcome)
    kept, broken, unseen = map(outcomes.count, ("ok", "FAIL", "unseen"))
    print(f"\n{kept} rules kept, {broken} broken, {unseen} not seen.")
    if all(answer.position is None and not answer.positions for answer in bench.heard):
        print(_NO_POSITION)
    print(_NEVER_SEEN)
    return "FAIL" not in outcomes


def _open_line(stack: ExitStack, setup: Setup, movements: Sequence[str]) -> Line:
    if setup.serial == SIMULATED_PORT:
        return SimulatedLine(movements, setup.sim)
    if setup.serial:
        return SerialLine(stack.enter_context(closing(PortWire(setup.serial, setup.robot))), movements)
    replies = setup.robot.replies or _USUAL_REPLIES
    print(f"Commands go to {setup.zmq}, and answers are awaited at {replies}.", file=sys.stderr)
    return ZmqLine(stack.enter_context(closing(ZmqWire(setup.zmq, replies, setup.robot))), movements)
