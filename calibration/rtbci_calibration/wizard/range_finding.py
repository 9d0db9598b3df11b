"""Setting a course's range: the clinician jogs the limb, and marks each joint's ends and its start."""

import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, NamedTuple

from rtbci.common.errors import UserError
from rtbci.control.assist import NARROWEST, Assist, AssistMode
from rtbci.control.joints.estimate import MOVED
from rtbci.session.jog import HELD_S
from rtbci.session.status import Status
from rtbci.stream.clock import now
from rtbci.stream.signals import REST
from rtbci_calibration.wizard.equipment import Daemon

_POLL_S = 0.05


class HeldButton(NamedTuple):
    """`press` tells one press from the next, and `stops` is as the screen knew it at that moment."""

    movement: str
    press: float
    stops: int


class RangeFinding:
    """Owns `robot`, which moves only while a screen keeps saying that a button is held.

    `pairs` are each joint's two movements. `ends` go by movement, and `starts` by the first of a pair.
    `stops()` is the wizard's count, and a button that was pressed before the last of them is dead.
    """

    def __init__(
        self, robot: Daemon, pairs: list[tuple[str, str]], kept: Assist | None, stops: Callable[[], int]
    ) -> None:
        self.pairs, self.kept = pairs, kept
        known = {
            name: joint
            for name, joint in (kept.joint_of if kept else {}).items()
            if any(name in pair for pair in pairs)
        }
        self.ends = {name: joint.end(name) for name, joint in known.items()}
        self.starts = {a: start for a, _ in pairs if a in known and (start := known[a].start) is not None}
        self.status: Status | None = None
        self._robot, self._stops = robot, stops
        self._held: tuple[Hashable, HeldButton, float] | None = None
        self._raises: dict[str, bool] = {}  # whether a movement was seen to raise the position
        self._closing, self._changed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._watch, name="range", daemon=True)
        self._thread.start()

    def hold(self, screen: Hashable, button: HeldButton | None) -> None:
        """What this screen's clinician is holding now. It never waits."""
        if (held := self._held) and held[0] != screen and self._button():
            return
        self._held = (screen, button, now()) if button else None
        if button != (held and held[1]):
            self._changed.set()

    def stop(self) -> None:
        with suppress(UserError):  # it has ended already
            self._robot.remote.request("stop")

    def position(self, movement: str) -> float | None:
        return status["positions"].get(movement) if (status := self.status) else None

    def mark(self, movement: str, start: bool = False) -> None:
        """Take the joint's present position for this movement's end, or for its joint's `start`."""
        if not (pair := next((pair for pair in self.pairs if movement in pair), None)):
            raise UserError(f"There is no movement {movement!r} in this exercise.")
        status, position = self.status, self.position(movement)
        if not status or status["cannot_arm"] or position is None:
            raise UserError((status and status["cannot_arm"]) or "The robot does not answer.")
        if status["command"] != REST:
            raise UserError("Let go first, so that the joint stands still.")
        if start:
            self.starts = self.starts | {pair[0]: round(position, 3)}
        else:
            self.ends = self.ends | {movement: round(position, 3)}

    def result(self, mode: AssistMode, returns: bool) -> Assist:
        """The marks as a range. With `returns`, the robot brings each joint back to its start."""
        ends, starts = self.ends, {}
        for a, b in self.pairs:
            if lacking := [name for name in (a, b) if name not in ends]:
                raise UserError(f"Mark the end of {lacking[0]} first.")
            low, high = sorted((ends[a], ends[b]))
            if round(high - low, 6) < NARROWEST:
                raise UserError(f"The ends of {a} and {b} are too close together. Mark one of them again.")
            if any(
                self._raises.get(x, ends[x] > ends[y]) != (ends[x] > ends[y]) for x, y in ((a, b), (b, a))
            ):
                raise UserError(f"The ends of {a} and {b} are the wrong way round. Mark them again.")
            if returns:
                if a not in self.starts:
                    raise UserError(
                        f"Mark the start for {a} and {b} first: the robot brings the joint back there."
                    )
                if not low - MOVED <= self.starts[a] <= high + MOVED:
                    raise UserError(f"The start must lie between the ends of {a} and {b}. Mark it again.")
                starts[a] = min(max(self.starts[a], low), high)
        speed: dict[str, Any] = {"return_speed": self.kept.return_speed} if self.kept else {}
        return Assist(
            mode=mode, ends={n: ends[n] for pair in self.pairs for n in pair}, start=starts or None, **speed
        )

    def close(self) -> None:
        """Stop, and wait until the robot's links are free."""
        self._closing.set()
        self._robot.stop()
        self._thread.join()

    def _button(self) -> HeldButton | None:
        held = self._held
        return held[1] if held and now() - held[2] < HELD_S and held[1].stops == self._stops() else None

    def _watch(self) -> None:
        pressed: HeldButton | None = None
        began_at: float | None = None
        while not self._closing.is_set():
            self._changed.wait(_POLL_S)
            self._changed.clear()
            button, remote = self._button(), self._robot.remote
            try:
                if button:
                    is_new, pressed = button != pressed, button
                    self.status = remote.request("jog", movement=button.movement, press=is_new)
                    began_at = self.position(button.movement) if is_new else began_at
                    self._note_direction(button.movement, began_at)
                else:
                    self.status = remote.request("disarm")
            except UserError:
                self.status = None
                with suppress(UserError):  # a jog was refused, and the status says why
                    self.status = remote.request("disarm")

    def _note_direction(self, movement: str, began_at: float | None) -> None:
        position = self.position(movement)
        if position is not None and began_at is not None and abs(position - began_at) >= NARROWEST:
            self._raises[movement] = position > began_at
