"""Keeping every other web page, and every other user of this computer, away from the console."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HOST = "127.0.0.1"
_REFUSAL = "This is not the address of a running rtbci console. Start rtbci again to open it."


class AccessCheck:
    """Lets through only requests that name this host and port, this launch's secret, and no other origin.

    The secret is the first part of every path. A cookie would also go to other servers on this computer.
    """

    def __init__(self, app: ASGIApp, port: int, secret: str) -> None:
        self._app, self._host, self._secret = app, f"{HOST}:{port}", secret
        self._ticket: str | None = None
        self.address = f"http://{self._host}/{secret}/"
        self._headers = {
            "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
            f"img-src 'self'; media-src 'self'; connect-src 'self' ws://{self._host}; base-uri 'none'; "
            "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
            "cache-control": "no-store",
            "cross-origin-opener-policy": "same-origin",
            "cross-origin-resource-policy": "same-origin",
            "referrer-policy": "same-origin",
            "x-content-type-options": "nosniff",
        }

    def ticket(self) -> str:
        """An address that opens the console once: a browser's command line is there for all to read."""
        self._ticket = secrets.token_urlsafe(24)
        return f"http://{self._host}/{self._ticket}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        answer = self._answer(scope)
        if answer and scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await (answer or self._app)(scope, receive, send_with_headers)

    def _answer(self, scope: Scope) -> Response | None:
        """What to say in the console's place, if the request may not reach it."""
        headers = Headers(scope=scope)
        key = scope["path"].removeprefix("/").partition("/")[0].encode()
        # Browsers name the origin of everything but a plain GET.
        origins = (f"http://{self._host}", *([None] if scope.get("method") == "GET" else []))
        if headers.get("host") == self._host and headers.get("origin") in origins:
            if secrets.compare_digest(key, self._secret.encode()):
                return None
            if self._ticket and secrets.compare_digest(key, self._ticket.encode()):
                self._ticket = None
                return RedirectResponse(self.address)
        return PlainTextResponse(_REFUSAL, 403)
