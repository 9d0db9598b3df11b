"""The robot's side of the ZeroMQ protocol. `Follower` is public, and keeps working in every later release.

This file needs only pyzmq, so it can also be copied to a robot's computer by itself.
"""

import json
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, Self

import zmq

__all__ = ["Follower"]

_LISTEN_S = 0.5  # of timely messages, before any of them is trusted
_BURST_S = 0.06  # a message that gains this much on the others shows that they were a backlog
_DRIFT_S = 0.0001  # by which the two clocks may part from one message to the next
_LONGEST_TTL_S = 1.0


class Follower:
    """Follows the daemon's commands by the protocol's rules, and acknowledges them. Also a context manager.

    Call `speeds`, `target` or `targets` from one thread, 20 times a second or more. This class cannot stop a
    motor while your program hangs, so the drive needs a watchdog of its own.

    Parameters
    ----------
    commands : str
        The set-up's `zmq`.
    replies : str, optional
        The set-up's `replies`. Without it the daemon learns neither the position nor of a stop.
    keys : (str, str, str), optional
        For CURVE: the host's public key, then the robot's public and secret keys.
    """

    def __init__(
        self,
        commands: str = "tcp://127.0.0.1:5556",
        replies: str | None = None,
        keys: tuple[str, str, str] | None = None,
    ) -> None:
        self._context = zmq.Context()
        self._commands, self._replies = self._context.socket(zmq.SUB), self._context.socket(zmq.PUSH)
        self._commands.subscribe(b"command ")
        self._commands.rcvhwm = 0  # libzmq 4.3.5 aborts if a heartbeat runs out while the queue is full
        self._replies.immediate = True  # queue nothing while the daemon is away
        for socket, endpoint in ((self._commands, commands), (self._replies, replies)):
            # A host that lost power closes nothing, so only these make the socket connect anew.
            socket.heartbeat_ivl, socket.heartbeat_timeout, socket.connect_timeout = 1000, 3000, 3000
            if keys:
                socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = map(str.encode, keys)
            if endpoint:
                socket.ipv6 = "[" in endpoint
                socket.connect(endpoint)
        self._rules = _Rules()
        self._targets: dict[int, float] = {}  # by the joint's number
        self._targets_t = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def state(self) -> str:
        """One of "stopped", "ready", "armed", "expired" or "halted". Only "armed" moves."""
        return self._rules.state

    def speeds(
        self,
        position: float | Mapping[str, float] | None = None,
        stop_pressed: bool = False,
        wait_s: float = 0.005,
    ) -> dict[str, float]:
        """Read every waiting command, and say what the motors are to do now.

        Parameters
        ----------
        position : float or mapping, optional
            The joint, from -1 to 1. With several joints, each movement's. A NaN stops the robot.
        stop_pressed : bool
            The robot's own stop.
        wait_s : float
            How long to wait for a command if none is there.

        Returns
        -------
        dict
            Each movement under way with its speed, from 0 to 1. Empty means: stand still.
        """
        rules, readings = self._rules, _readings(position)
        stop = "halted" if stop_pressed else "stopped" if readings is None else None
        self._commands.poll(round(1000 * wait_s))
        while self._commands.poll(0):  # read to the end before acting
            if rules.hear(self._commands.recv(), time.monotonic()):
                rules.watch(stop, time.monotonic())
                self._acknowledge(readings or {})
        if rules.watch(stop, time.monotonic()):
            self._acknowledge(readings or {})
        return dict(rules.moves) if rules.state == "armed" else {}

    def target(
        self,
        position: float,
        stop_pressed: bool = False,
        wait_s: float = 0.005,
        *,
        movements: tuple[str, str] = ("flexion", "extension"),
        full_speed: float = 0.5,
        limits: tuple[float, float] = (-0.9, 0.9),
        lead: float = 0.05,
    ) -> float:
        """As `speeds`, for one joint whose drive takes positions.

        Parameters
        ----------
        position, stop_pressed, wait_s
            As for `speeds`.
        movements : (str, str)
            The one that raises the position, and the one that lowers it.
        full_speed : float
            The change of position in a second, at a speed of 1.
        limits : (float, float)
            The robot's own travel. A joint that is outside it is moved only towards it.
        lead : float
            How far the target may ever be from the joint. A blocked joint therefore builds up no force, and a
            drive that is switched on again, or whose program hangs, has no more than this to go. It must be
            more than the joint sags under the limb's weight.

        Returns
        -------
        float
            Where the joint is to be now. At rest it stays as it is, unless the joint is moved by more than
            `lead`. It is the joint's position as the robot is disarmed, and while the stop is pressed. With
            a position that is no number it is the last target, or NaN if there has been none.
        """
        (target,) = self._advance(
            position, [position], [movements], stop_pressed, wait_s, full_speed, limits, lead
        )
        return target

    def targets(
        self,
        positions: Sequence[float],
        movements: Sequence[tuple[str, str] | None],
        stop_pressed: bool = False,
        wait_s: float = 0.005,
        *,
        full_speed: float = 0.5,
        limits: tuple[float, float] = (-0.9, 0.9),
        lead: float = 0.05,
    ) -> list[float]:
        """As `target`, for any number of joints. A NaN among the positions stops them all.

        Parameters
        ----------
        positions : sequence of float
            Each joint's, in the same order at every call.
        movements : sequence of (str, str) or None
            Each joint's two, as for `target`. A joint with None is only held where it is.
        stop_pressed, wait_s, full_speed, limits, lead
            As for `target`.
        """
        if len(positions) != len(movements):
            raise ValueError(
                f"There are {len(positions)} positions, and movements for {len(movements)} joints."
            )
        by_movement = {name: at for at, pair in zip(positions, movements, strict=True) for name in pair or ()}
        reported = by_movement if all(map(math.isfinite, positions)) else math.nan
        return self._advance(reported, positions, movements, stop_pressed, wait_s, full_speed, limits, lead)

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _advance(
        self,
        reported: float | Mapping[str, float],
        positions: Sequence[float],
        movements: Sequence[tuple[str, str] | None],
        stop_pressed: bool,
        wait_s: float,
        full_speed: float,
        limits: tuple[float, float],
        lead: float,
    ) -> list[float]:
        was_armed = self.state == "armed"
        moves, now = self.speeds(reported, stop_pressed, wait_s), time.monotonic()
        lets_go = stop_pressed or (was_armed and self.state != "armed")
        full_step, self._targets_t = full_speed * min(now - self._targets_t, 0.1), now
        for joint, (position, pair) in enumerate(zip(positions, movements, strict=True)):
            if math.isfinite(position):
                last = position if lets_go else self._targets.get(joint, position)
                held = _within(last, position - lead, position + lead)
                step = full_step * (moves.get(pair[0], 0) - moves.get(pair[1], 0)) if pair else 0.0
                moved = _within(held + step, min(limits[0], held), max(limits[1], held))
                self._targets[joint] = _within(moved, position - lead, position + lead)
        return [self._targets.get(joint, math.nan) for joint in range(len(positions))]

    def _acknowledge(self, readings: dict[str, Any]) -> None:
        rules = self._rules
        ack = {"version": 1, "session": rules.session, "seq": rules.seq, "state": rules.state} | readings
        if rules.session and self._replies.poll(0, zmq.POLLOUT):
            self._replies.send_string(f"ack {json.dumps(ack)}", zmq.DONTWAIT)


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _readings(position: float | Mapping[str, float] | None) -> dict[str, Any] | None:
    """An acknowledgement's fields for the position, or None if it is no number."""
    given = position if isinstance(position, Mapping) else {} if position is None else {"": position}
    if not all(map(math.isfinite, given.values())):
        return None
    found = {name: _within(float(at), -1.0, 1.0) for name, at in given.items()}
    return {"position": next(iter(found.values()), None), "positions": {} if "" in found else found}


class _Rules:
    """The states of the protocol. Every `now` is on this computer's monotonic clock."""

    def __init__(self) -> None:
        self.state, self.session, self.seq = "stopped", "", 0
        self.moves: dict[str, float] = {}
        self._expiry = -math.inf
        self._least_lag = self._since = 0.0

    def hear(self, frame: bytes, now: float) -> bool:
        """Whether it was a new command. Anything else is dropped, and lets the last one run out."""
        try:
            message = json.loads(frame.partition(b" ")[2])
            session, seq, is_armed = str(message["session"]), int(message["seq"]), message["state"] == "armed"
            sent, ttl_s = float(message["sent"]), min(message["ttl_ms"] / 1000, _LONGEST_TTL_S)
            moves = message.get("moves", {message["command"]: message["speed"]})  # the first release had none
            is_sound = message["version"] == 1 and all(0 <= speed <= 1 for speed in moves.values())
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
            return False
        known = session == self.session
        if not (is_sound and math.isfinite(sent + ttl_s)) or (known and seq <= self.seq):
            return False
        lag = now - sent  # the offset between the clocks, plus the time on the way
        if known and now < self._expiry and -_BURST_S < lag - self._least_lag < ttl_s:
            self._least_lag = min(lag, self._least_lag + _DRIFT_S)
        else:
            self.state, self._least_lag, self._since = "stopped", lag, now
        self.session, self.seq, self._expiry = session, seq, sent + self._least_lag + ttl_s
        self.moves = {name: speed for name, speed in moves.items() if speed}
        if not is_armed:
            self.state = "ready" if now - self._since >= _LISTEN_S else "stopped"
        elif self.state == "ready":
            self.state = "armed"
        return True

    def watch(self, stop: str | None, now: float) -> bool:
        """`stop` is the robot's own reason, if it has one. Returns whether the state changed."""
        before = self.state
        if stop:
            self.state, self._since = stop, now
        elif self.state in ("ready", "armed") and now >= self._expiry:
            self.state = "expired"
        return self.state != before
