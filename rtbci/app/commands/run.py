from pathlib import Path
from typing import Annotated

import typer

from rtbci.app.options import Config

_SOURCES = "lsl:NAME, brainflow:BOARD, file:PATH or sim"


def run(
    model: Annotated[Path, typer.Argument(help="A model from `rtbci train` or the console.")],
    eeg: Annotated[str | None, typer.Option(metavar="SOURCE", help=f"{_SOURCES}.")] = None,
    emg: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="The same SOURCE means one device.")
    ] = None,
    zmq: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Default: tcp://127.0.0.1:5556.")
    ] = None,
    serial: Annotated[str | None, typer.Option(metavar="PORT", help="The robot's port, or sim.")] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a private folder among your data.")
    ] = None,
    no_record: Annotated[bool, typer.Option("--no-record", help="Keep no record of the session.")] = False,
    arm: Annotated[bool, typer.Option("--arm", help="For benches: arm once, when the checks pass.")] = False,
    headless: Annotated[
        bool, typer.Option("--headless", help="Log lines only, no live status line.")
    ] = False,
    name: Annotated[str, typer.Option(help="How `rtbci ctl` tells this daemon from others.")] = "default",
    enforce_verdict: Annotated[
        bool, typer.Option("--enforce-verdict", help='Refuse a "redo" model, and gate a "cues only" one.')
    ] = False,
    config: Config = None,
    until_eof: Annotated[bool, typer.Option("--until-eof", hidden=True)] = False,
) -> None:
    """Decode live signals into robot commands. Starts disarmed: see `rtbci ctl`."""
    from rtbci.app.daemon.running import run_daemon
    from rtbci.app.setup import load_setup
    from rtbci.common.errors import UserError

    if record and no_record:
        raise UserError("--record and --no-record contradict each other. Give one of them.")
    safety = {
        "record": False if no_record else True if record else None,
        "enforce_verdict": enforce_verdict or None,
    }
    setup = load_setup(config, eeg=eeg, emg=emg, zmq=zmq, serial=serial, record=record, safety=safety)
    run_daemon(model, setup, name, arm, headless, until_eof)
