"""The commands that run, steer and replay a session."""

from pathlib import Path
from typing import Annotated, Literal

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
    serial: Annotated[
        str | None, typer.Option(metavar="PORT", help="The robot's port, socket://HOST:PORT, or sim.")
    ] = None,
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
    cues: Annotated[
        str | None, typer.Option(metavar="lsl:NAME", help="Take the cues from this LSL marker stream.")
    ] = None,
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
    setup = load_setup(
        config, eeg=eeg, emg=emg, zmq=zmq, serial=serial, record=record, cues=cues, safety=safety
    )
    run_daemon(model, setup, name, arm, headless, until_eof)


def ctl(
    verb: Annotated[Literal["arm", "disarm", "stop", "status", "undo", "confirm-range"], typer.Argument()],
    name: Annotated[
        str | None, typer.Option(help="The daemon's --name. Without it, stop reaches all of yours.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Arm without asking, whatever the verdict.")] = False,
) -> None:
    """Arm, disarm or stop a running daemon, undo its adaptation, or confirm its range. Prints its status."""
    import json
    import sys

    from rtbci.session.remote import Remote, only_name, stop_all

    if verb == "arm" and not yes and sys.stdin and sys.stdin.isatty():
        name = name or only_name()
        status = Remote(name).request("status")
        if status.get("caution") and not status["cannot_arm"]:
            typer.confirm(f"{status['caution']} Arm it all the same?", abort=True, err=True)
    statuses = stop_all() if verb == "stop" and name is None else [Remote(name or only_name()).request(verb)]
    for status in statuses:
        print(json.dumps(status))


def replay(
    session: Annotated[Path, typer.Argument(help="A session's .xdf file, or its folder.")],
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="Try this model instead.")] = None,
) -> None:
    """Run a recorded session again, and print its steps as JSON lines. Moves no robot."""
    import json
    import sys

    from rtbci.common.errors import UserError
    from rtbci.pipeline.model import load_model
    from rtbci.session import log
    from rtbci.session.replay import replay as replayed

    reader, header = log.open_record(session)
    total = exact = same_command = same_intent = 0
    for step, recorded in replayed(session, load_model(model or reader.path.with_name(log.MODEL_FILE))):
        total += 1
        if step:
            print(json.dumps(step))
        if step and recorded:
            exact += recorded.items() <= step.items()  # an older record has fewer fields
            same_command += step["command"] == recorded["command"]
            same_intent += step["intent"] == recorded["intent"]
    agreement = (
        f"Of {total} steps, {same_command} have the recorded command and {same_intent} the recorded intent."
    )
    if not model and exact < total and header["version"] < log.VERSION:
        print(
            f"{agreement} The record is of an earlier rtbci, whose guards and repairs differ.",
            file=sys.stderr,
        )
        return
    if not model and exact < total:
        raise UserError(
            f"{total - exact} steps differ from the record. {agreement} "
            "An exact replay needs the session's model, version of rtbci and kind of processor."
        )
    print(agreement if model else f"All {total} steps match the record exactly.", file=sys.stderr)


def keys(
    file: Annotated[Path, typer.Argument(help="The key pair's file. It is made if it is not there.")],
) -> None:
    """Print the public key of a CURVE key pair, for a robot that is reached over a network."""
    import os

    from rtbci_drivers.robot.keys import load_keys, make_keys

    if not os.path.lexists(file):
        make_keys(file)
        typer.echo("Made a new key pair. Keep its file secret; this public key may be shared:", err=True)
    print(load_keys(file).public_key)
