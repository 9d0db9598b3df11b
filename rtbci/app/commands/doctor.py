"""`rtbci doctor`."""

import typer

from rtbci.app.options import Config


def doctor(config: Config = None) -> None:
    """Check this computer, and the devices that a set-up names, and say how to mend what is wrong."""
    from rtbci.app.checkup import examine
    from rtbci.app.setup import load_setup
    from rtbci.common.text import printable

    failed = False
    for finding in examine(load_setup(config)):
        print(printable(f"{finding.grade:5} {finding.subject:10} {finding.text}"), flush=True)
        failed |= finding.grade == "FAIL"
    raise typer.Exit(int(failed))
