"""Serving the console on a free loopback port, and opening it in the browser."""

import asyncio
import secrets
import signal
import socket
import sys
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress

import uvicorn
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from rtbci.app.compiling import compiling_when_idle
from rtbci.app.console.access import HOST, AccessCheck
from rtbci.app.console.equipment import Clinic
from rtbci.app.console.server import console_app
from rtbci.pipeline.model import Model
from rtbci.session.remote import Remote
from rtbci_calibration.protocols.protocol import load_protocol
from rtbci_calibration.wizard.steps import Wizard


def run_console(clinic: Clinic, browser: bool) -> None:
    """Print the console's address, and serve it until the clinician closes rtbci or a signal comes."""
    ended = threading.Event()
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    def leave() -> None:
        ended.set()

    with (
        suppress(KeyboardInterrupt),
        compiling_when_idle(),
        serving(Wizard(clinic), clinic, browser, leave) as address,
    ):
        print(address, flush=True)
        print("The console is at the address above. Ctrl-C closes it.", file=sys.stderr)
        while not ended.wait(0.5):  # on Windows, Ctrl-C cannot break an endless wait
            pass


@contextmanager
def showing_session(
    remote_name: str, model: Model, protocol: str = "wrist", browser: bool = True
) -> Iterator[str]:
    """Show a running daemon in the browser, and yield the page's address. The daemon stays the caller's."""
    wizard = Wizard.watching(Remote(remote_name), model, load_protocol(protocol))
    with serving(wizard, None, browser) as address:
        print(f"The session is shown at {address}", file=sys.stderr)
        yield address


@contextmanager
def serving(
    wizard: Wizard, clinic: Clinic | None, browser: bool, leave: Callable[[], None] = lambda: None
) -> Iterator[str]:
    """Serve from a thread and yield the address. At the end the wizard is closed first, and so the robot."""
    with socket.create_server((HOST, 0)) as listening:
        secret = secrets.token_urlsafe(24)
        access = AccessCheck(console_app(wizard, clinic, secret, leave), listening.getsockname()[1], secret)
        config = uvicorn.Config(
            _ending_quietly(access),
            # On Windows' own loop, one reset connection closes the listener (python/cpython#93821).
            loop="asyncio:SelectorEventLoop",
            lifespan="off",
            log_config=None,
            access_log=False,  # every path holds the secret
            proxy_headers=False,
            ws="websockets-sansio",
            ws_max_size=4096,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listening],), name="console", daemon=True)
        thread.start()
        try:
            with closing(wizard):
                if browser:  # some browsers do not return until they are closed
                    threading.Thread(target=webbrowser.open, args=(access.ticket(),), daemon=True).start()
                yield access.address
        finally:
            if clinic:
                clinic.free_devices()
            server.should_exit = True
            thread.join()


def _ending_quietly(app: ASGIApp) -> ASGIApp:
    """A request that outlasts the console, such as a search for devices, is cancelled. That is no error."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await app(scope, receive, send)
        except asyncio.CancelledError:
            if scope["type"] == "http":
                with suppress(RuntimeError):  # its answer had begun
                    await PlainTextResponse("rtbci has closed.", 503)(scope, receive, send)

    return serve
