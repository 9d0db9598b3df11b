from typing import Annotated

import typer

from rtbci.app.options import Config

NoBrowser = Annotated[bool, typer.Option("--no-browser", help="Only print the console's address.")]


def console(config: Config = None, no_browser: NoBrowser = False) -> None:
    """Open the clinician's console in the browser: calibration, sessions and reports."""
    from rtbci.app.console.equipment import Clinic
    from rtbci.app.console.launch import run_console
    from rtbci.app.setup import load_setup

    run_console(Clinic(load_setup(config)), browser=not no_browser)
