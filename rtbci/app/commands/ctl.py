from typing import Annotated, Literal

import typer


def ctl(
    verb: Annotated[Literal["arm", "disarm", "stop", "status"], typer.Argument()],
    name: Annotated[
        str | None, typer.Option(help="The daemon's --name. Without it, stop reaches all of yours.")
    ] = None,
) -> None:
    """Arm, disarm or stop a running daemon. Prints its status as JSON."""
    import json

    from rtbci.session.remote import Remote, only_name, stop_all

    statuses = stop_all() if verb == "stop" and name is None else [Remote(name or only_name()).request(verb)]
    for status in statuses:
        print(json.dumps(status))
