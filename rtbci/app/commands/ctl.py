from typing import Annotated, Literal

import typer


def ctl(
    verb: Annotated[Literal["arm", "disarm", "stop", "status", "undo"], typer.Argument()],
    name: Annotated[
        str | None, typer.Option(help="The daemon's --name. Without it, stop reaches all of yours.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Arm without asking, whatever the verdict.")] = False,
) -> None:
    """Arm, disarm or stop a running daemon, or undo its adaptation. Prints its status as JSON."""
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
