"""Talking to a running daemon.

A daemon listens on a loopback port, and leaves that port and a fresh secret in a file that only its
user can read. Each request is one connection: a line of JSON each way.
"""

from __future__ import annotations

import json
import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from rtbci.common.errors import UserError
from rtbci.common.storage import private_folder

if TYPE_CHECKING:  # it would bring in numpy, which `rtbci ctl stop` must not wait for
    from rtbci.session.status import Status

VERSION = 1
DEFAULT_NAME = "default"
HOST = "127.0.0.1"
LONGEST_LINE = 1 << 18
RUNNING_ALREADY = "is running already"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


class DaemonGone(UserError):
    """No daemon answered, as against one that refused."""


class DaemonMute(DaemonGone):
    """A daemon is there, and does not answer."""


def address_file(name: str) -> Path:
    if not _NAME.fullmatch(name):
        raise UserError(f"{name!r} cannot name a daemon. Use up to 64 letters, digits, - and _.")
    return private_folder("daemons") / f"{name}.json"


class Remote:
    """A client of the daemon `name`. It holds no connection, so threads may share it."""

    def __init__(self, name: str = DEFAULT_NAME, timeout_s: float = 3.0) -> None:
        self.name = name
        self._timeout_s = timeout_s
        self._address_file = address_file(name)
        self._address: bytes | None = None

    def pinned(self) -> Remote:
        """A client of the very daemon that has the name now. It never reaches a later one of that name."""
        remote = Remote(self.name, self._timeout_s)
        try:
            remote._address = self._address_file.read_bytes()
        except OSError as error:
            raise self._gone() from error
        return remote

    def request(self, verb: str, **fields: Any) -> Status:
        """Have the daemon do something, and return its status afterwards. A refusal raises UserError.

        The verbs: `status`, `arm` (`supervised=True` disarms after 3 s with no `heartbeat`), `disarm`
        (`unattended=True` if nobody pressed it), `stop`, `heartbeat`, `cue` (`label`, `duration`, `effort`,
        `catch`), `set` (`sensitivity`, and `limits`: a dict of those to change), `dose` (`dose`: a dict, or
        None for a free session; `keep_count=True` changes the one under way), `undo` (the adaptation),
        `confirm-range`, and in the passive step `passive` (`confirmed=True`).
        """
        try:
            reply = self._exchange({"verb": verb, **fields})
        except TimeoutError as error:
            raise DaemonMute(
                f"The daemon {self.name!r} did not answer within {self._timeout_s:g} s. "
                "If the robot is moving, use its own stop button."
            ) from error
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise self._gone() from error
        if "error" in reply:
            raise UserError(reply["error"])
        return cast("Status", reply["status"])

    def _gone(self) -> DaemonGone:
        if self._address:
            return DaemonGone("This session’s decoder has ended.")
        return DaemonGone(
            f"No daemon named {self.name!r} is running for this user. Start one with `rtbci run`."
        )

    def _exchange(self, request: dict[str, Any]) -> dict[str, Any]:
        address = json.loads(self._address or self._address_file.read_bytes())
        if address["version"] > VERSION:
            raise UserError(f"The daemon {self.name!r} is of a newer rtbci. Use that version to control it.")
        letter = {"version": VERSION, "secret": address["secret"], "sent": time.monotonic(), **request}
        with socket.create_connection((HOST, address["port"]), self._timeout_s) as connection:
            connection.sendall(json.dumps(letter).encode() + b"\n")
            with connection.makefile("rb") as lines:
                return dict(json.loads(lines.readline(LONGEST_LINE)))


def only_name() -> str:
    """The name of the one daemon that is running. With several, the user must choose."""
    running = list(_ask_all("status"))
    if len(running) > 1:
        raise UserError(f"Several daemons are running: {', '.join(running)}. Choose one with --name.")
    return running[0]


def stop_all() -> list[Status]:
    """Stop every daemon of this user. One that hangs delays none of the others, and is reported."""
    statuses = []
    for answer in _ask_all("stop").values():
        if isinstance(answer, UserError):
            raise answer
        statuses.append(answer)
    return statuses


def _ask_all(verb: str) -> dict[str, Status | UserError]:
    """The answer of each daemon that is there. One that was killed leaves its file behind, and is skipped."""

    def ask(name: str) -> Status | UserError:
        try:
            return Remote(name).request(verb)
        except UserError as error:
            return error

    names = sorted(
        path.stem for path in private_folder("daemons").glob("*.json") if _NAME.fullmatch(path.stem)
    )
    with ThreadPoolExecutor(len(names) or 1) as pool:
        answers = dict(zip(names, pool.map(ask, names), strict=True))
    if there := {name: answer for name, answer in answers.items() if type(answer) is not DaemonGone}:
        return there
    raise DaemonGone("No daemon is running for this user. Start one with `rtbci run`.")
