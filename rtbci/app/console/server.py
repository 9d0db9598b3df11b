"""The console's routes. They are private to its own pages, which ship with them."""

import asyncio
import mimetypes
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from pydantic import ValidationError, validate_call
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles

from rtbci.app.console import first_step, patient_data, reports
from rtbci.app.console.catching_up import CatchingUp
from rtbci.app.console.device_editor import DeviceEditor
from rtbci.app.console.equipment import Clinic
from rtbci.app.console.feed import Feed, to_json
from rtbci.common.errors import UserError
from rtbci.session.events import complaint
from rtbci_calibration.languages.language import SOUND_TYPES, TEMPLATE, recordings_of
from rtbci_calibration.patients.choices import Choices
from rtbci_calibration.patients.course import sessions_of
from rtbci_calibration.patients.patient import Patient
from rtbci_calibration.wizard.check_step import CheckStep
from rtbci_calibration.wizard.record_step import RecordStep
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.verdict import drawable
from rtbci_calibration.wizard.verdict_step import VerdictStep

_ACTIONS = (
    *("begin", "recheck", "record", "resume", "pause", "redo", "reuse", "confirm_day", "try_out"),
    *("start_session", "arm", "disarm", "adjust", "finish", "restart"),
    *("refresh", "recalibrate", "move_passively", "skip_try_out", "set_dose", "undo_adaptation"),
    *("set_range", "mark_range", "choose_assistance", "keep_range", "remove_range", "leave_range"),
    *("confirm_range", "finish_and_refresh"),
)
_DEVICE_ACTIONS = (
    "open_device",
    "find_muscle",
    "save_device",
    "close_device",
    "rename_device",
    "delete_device",
)
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_LARGEST_BODY_BYTES = 65536
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"


def console_app(wizard: Wizard, clinic: Clinic | None, secret: str, leave: Callable[[], None]) -> Starlette:
    """With no `clinic` it only shows a session. `leave` is called when the clinician closes rtbci."""
    for suffix, media_type in _MEDIA_TYPES.items():  # the Windows registry may say otherwise
        mimetypes.add_type(media_type, suffix)
    feed = Feed(wizard)

    def delete_patient(code: str, typed: str) -> None:
        patient_data.delete(wizard, code, typed)

    actions = {name: validate_call(getattr(wizard, name)) for name in _ACTIONS}
    lookups: dict[str, Callable[..., Any]] = {
        "traces": lambda: _traces(wizard),
        "components": lambda: _components(wizard),
    }
    if clinic:
        lookups["options"] = lambda: first_step.options(clinic)
        lookups["patients"] = lambda: first_step.returning_patients(clinic)
        lookups["recalled"] = lambda choices: first_step.recalled(
            clinic, Choices.model_validate_json(choices)
        )
        lookups |= {"devices": clinic.devices, "overview": patient_data.overview, "reports": reports.listing}
        actions["leave"] = validate_call(leave)
        editor = DeviceEditor(clinic.setup, lambda: wizard.step == "setup")
        clinic.free_devices = editor.close_device
        actions |= {name: validate_call(getattr(editor, name)) for name in _DEVICE_ACTIONS}
        lookups |= {"candidates": editor.candidates, "readings": editor.readings}
        lookups["notes"] = patient_data.read_notes
        actions |= {
            name: validate_call(getattr(patient_data, name)) for name in ("add_note", "withdraw_note")
        }
        actions["delete_patient"] = validate_call(delete_patient)
        lookups["visits"] = lambda: reports.visits(wizard)

    async def act(request: Request) -> Response:
        name = request.path_params["name"]
        if name == "stop":
            await feed.stop()
            return _json({})
        result = await run_in_threadpool(_named(actions, name), **await _fields(request))
        return _json({} if result is None else result)

    def look_up(request: Request) -> Response:
        return _json(validate_call(_named(lookups, request.path_params["name"]))(**request.query_params))

    routes = [
        WebSocketRoute("/feed", feed.serve),
        Route("/do/{name}", act, methods=["POST"]),
        Route("/get/{name}", look_up),
        *(_file_routes() if clinic else ()),
        Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
    ]
    refusals = dict.fromkeys((UserError, ValidationError), _refuse)
    return Starlette(routes=[Mount(f"/{secret}", routes=routes)], exception_handlers=refusals)


def _file_routes() -> list[Route]:
    """Those that give or take a file. The slow ones take turns, and open in a tab, which shows a refusal."""
    turn, catching_up = asyncio.Lock(), CatchingUp()

    def in_a_tab(make: Callable[[Request], Response]) -> Callable[[Request], Awaitable[Response]]:
        async def answer(request: Request) -> Response:
            try:
                async with turn:
                    return await run_in_threadpool(make, request)
            except UserError as error:
                return PlainTextResponse(str(error), 404)

        return answer

    def report(request: Request) -> Response:
        waiting = catching_up.page(reports.sessions_behind(**request.path_params))
        return _page(waiting or reports.make(**request.path_params))

    def tables(request: Request) -> Response:
        patients = patient_data.chosen(request.query_params.get("code"))
        if waiting := catching_up.page(sessions_of(patients)):
            return _page(waiting)
        content = patient_data.tables(patients, request.query_params.get("simulated") == "true")
        return Response(content, headers=_saved_as("rtbci-tables.zip"))

    def pack(request: Request) -> Response:
        code = Patient.coded(request.query_params.get("code", "")).code
        return StreamingResponse(patient_data.packed(code), headers=_saved_as(f"{code}.zip"))

    async def unpack(request: Request) -> Response:
        if not (length := request.headers.get("content-length", "")).isdecimal():
            raise UserError("The file's size is not known. Use `rtbci unpack`.")
        return _json({"code": await patient_data.unpack(request.stream(), int(length))})

    def sound(request: Request) -> Response:
        path = _named(
            recordings_of(request.query_params.get("language", "")), request.query_params.get("line", "")
        )
        return FileResponse(path, media_type=SOUND_TYPES[path.suffix.lower()])

    return [
        Route("/report/{code}/{course}/{name}", in_a_tab(report)),
        Route("/download/tables", in_a_tab(tables)),
        Route("/download/pack", in_a_tab(pack)),
        Route("/download/template", lambda _: FileResponse(TEMPLATE, filename=TEMPLATE.name)),
        Route("/upload/unpack", unpack, methods=["POST"]),
        Route("/sound", sound),
    ]


def _page(html: str) -> Response:
    return HTMLResponse(html, headers={"content-security-policy": _REPORT_POLICY})


def _saved_as(name: str) -> dict[str, str]:
    return {"content-type": "application/zip", "content-disposition": f'attachment; filename="{name}"'}


def _named(things: dict[str, Any], name: str) -> Any:
    if name not in things:
        raise UserError("The console cannot do that here.")
    return things[name]


async def _fields(request: Request) -> dict[str, Any]:
    length = request.headers.get("content-length", "")
    if not length.isdigit() or int(length) > _LARGEST_BODY_BYTES:
        raise UserError("That is too much text. Shorten it.")
    try:
        return dict(await request.json())
    except (ValueError, TypeError, RecursionError) as error:
        raise UserError("The request is no JSON object. Reload the page.") from error


def _refuse(request: Request, error: Exception) -> Response:
    return _json({"error": complaint(error) if isinstance(error, ValidationError) else str(error)}, 400)


def _json(value: Any, status: int = 200) -> Response:
    return Response(to_json(value), status, media_type="application/json")


def _traces(wizard: Wizard) -> Any:
    return step.listener.check.traces() if isinstance(step := wizard.current, CheckStep | RecordStep) else {}


def _components(wizard: Wizard) -> list[dict[str, Any]]:
    step = wizard.current
    return list(map(drawable, step.model.summary.components)) if isinstance(step, VerdictStep) else []
