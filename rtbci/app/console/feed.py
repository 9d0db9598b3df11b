"""The socket that keeps a page up to date, hears that it is still visible, and carries its Stop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import pydantic_core
from pydantic import Field, ValidationError
from starlette.websockets import WebSocket, WebSocketDisconnect

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci_calibration.wizard.equipment import Role
from rtbci_calibration.wizard.range_finding import HeldButton
from rtbci_calibration.wizard.range_step import RangeStep
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.view import view

_REFRESH_S = 0.1


class FromPage(Settings):
    """A page answers each view that it has drawn with `seen_as`: its role if it is visible, else None.

    It also says None at once when it is hidden or about to be left. `held` is the jog button that is down.
    """

    stop: bool = False
    seen_as: Role | None = None
    has_keyboard: bool = True
    held: HeldButton | None = None
    frames: int = Field(0, ge=0)
    dropped: int = Field(0, ge=0)


class Feed:
    def __init__(self, wizard: Wizard) -> None:
        self._wizard = wizard
        self._wakers: dict[asyncio.Event, asyncio.AbstractEventLoop] = {}
        self._stoppers = ThreadPoolExecutor(8, "stop")  # nothing else ever runs on these
        wizard.on_change = self._wake_all

    def stop(self) -> "asyncio.Future[None]":
        return asyncio.wrap_future(self._stoppers.submit(self._urgently, self._wizard.stop))

    async def serve(self, socket: WebSocket) -> None:
        await socket.accept()
        changed, answered = asyncio.Event(), asyncio.Event()
        self._wakers[changed] = asyncio.get_running_loop()
        sending = asyncio.create_task(self._send_views(socket, changed, answered))
        try:
            with suppress(ValidationError):
                async for text in socket.iter_text():
                    self._hear(FromPage.model_validate_json(text), answered)
        finally:
            sending.cancel()
            del self._wakers[changed]
            self._forget(answered)

    def _hear(self, message: FromPage, answered: asyncio.Event) -> None:
        if message.stop:
            self.stop()
            return
        if isinstance(step := self._wizard.current, RangeStep):
            step.finding.hold(answered, message.held if message.seen_as == "clinician" else None)
        if message.seen_as:
            self._wizard.presence.note(answered, message.seen_as, message.has_keyboard)
        else:
            self._forget(answered)
        self._wizard.count_frames(message.frames, message.dropped)
        answered.set()

    async def _send_views(self, socket: WebSocket, changed: asyncio.Event, answered: asyncio.Event) -> None:
        """One view at a time, so that a slow page never works through a backlog of old ones."""
        with suppress(WebSocketDisconnect, RuntimeError):
            while True:
                changed.clear()
                answered.clear()
                await socket.send_text(to_json(view(self._wizard)))
                await answered.wait()
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), _REFRESH_S)

    def _forget(self, screen: asyncio.Event) -> None:
        if self._wizard.presence.forget(screen) == "clinician":
            self._stoppers.submit(self._urgently, self._wizard.page_left)

    def _urgently(self, halt: Callable[[], None]) -> None:
        with suppress(UserError):  # a daemon that is gone shows as lost, and its robot stops by itself
            halt()
        self._wake_all()

    def _wake_all(self) -> None:
        for changed, loop in self._wakers.copy().items():
            loop.call_soon_threadsafe(changed.set)


def to_json(value: Any) -> str:
    """JSON that a browser accepts: a figure that is not finite becomes null."""
    return pydantic_core.to_json(value, inf_nan_mode="null").decode()
