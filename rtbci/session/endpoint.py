"""The daemon's end of `Remote`."""

import contextlib
import json
import secrets
import socketserver
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from pydantic import TypeAdapter, ValidationError

from rtbci.common.errors import UserError
from rtbci.common.storage import locked, write_atomically
from rtbci.session import events
from rtbci.session.remote import HOST, LONGEST_LINE, RUNNING_ALREADY, VERSION, address_file
from rtbci.session.status import Status

Ask = Callable[[events.Request | None], Future[Status]]

_FRESH_S = 2.0
_PATIENCE_S = 30.0
_REQUESTS: TypeAdapter[events.Request] = TypeAdapter(events.Request)


def claimed(name: str) -> contextlib.AbstractContextManager[None]:
    """Hold the name against other daemons."""
    return locked(
        address_file(name).with_suffix(".lock"),
        f"A daemon named {name!r} {RUNNING_ALREADY}. End it, or give this one another --name and port.",
    )


@contextlib.contextmanager
def listening(name: str, ask: Ask) -> Iterator[None]:
    """Serve requests, each on a thread of its own so that a slow client cannot delay a Stop."""
    secret, path = secrets.token_hex(32), address_file(name)

    class Handler(socketserver.StreamRequestHandler):
        timeout = _FRESH_S

        def handle(self) -> None:
            with contextlib.suppress(OSError):
                reply = _reply(self.rfile.readline(LONGEST_LINE), secret, ask)
                self.wfile.write(json.dumps({"version": VERSION, **reply}).encode() + b"\n")

    class Server(socketserver.ThreadingTCPServer):
        daemon_threads = True
        request_queue_size = 64

    with Server((HOST, 0), Handler) as server:
        address = {"version": VERSION, "port": server.server_address[1], "secret": secret}
        write_atomically(path, json.dumps(address).encode())
        threading.Thread(target=server.serve_forever, args=(0.2,), name="endpoint", daemon=True).start()
        try:
            yield
        finally:
            path.unlink(missing_ok=True)
            server.shutdown()


def _reply(line: bytes, secret: str, ask: Ask) -> dict[str, Any]:
    try:
        return {"status": ask(_request(line, secret)).result(_PATIENCE_S)}
    except UserError as error:
        return {"error": str(error)}
    except ValidationError as error:
        return {"error": events.complaint(error)}
    except TimeoutError:
        return {"error": "The daemon has the request, and has not yet acted on it. Ask for its status."}


def _request(line: bytes, secret: str) -> events.Request | None:
    try:
        fields = dict(json.loads(line))
        known = secrets.compare_digest(fields.pop("secret"), secret)
        version, age_s = int(fields.pop("version")), time.monotonic() - float(fields.pop("sent"))
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        known = False
    if not known:
        raise UserError("This daemon obeys only the account that started it. Use `rtbci ctl` from there.")
    if fields.get("verb") == "stop":  # whatever else may be wrong with it
        return events.Stop()
    if version > VERSION:
        raise UserError("This daemon is of an older rtbci. Use that version to control it.")
    if fields.get("verb") not in ("status", "disarm") and not age_s < _FRESH_S:
        raise UserError("The request came too late, and was not carried out. Try again.")
    return None if fields.get("verb") == "status" else _REQUESTS.validate_python(fields)
