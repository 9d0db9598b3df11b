from pathlib import Path
from typing import Annotated

import typer

from rtbci.app.commands.console import NoBrowser
from rtbci.app.options import Config


def calibrate(
    patient: Annotated[str | None, typer.Option(metavar="CODE", help="The patient's code; no name.")] = None,
    side: Annotated[str | None, typer.Option(metavar="left|right", help="The affected side.")] = None,
    protocol: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="The exercise, such as wrist, or a TOML file.")
    ] = None,
    eeg: Annotated[str | None, typer.Option(metavar="SOURCE", help="Where EEG comes from.")] = None,
    emg: Annotated[str | None, typer.Option(metavar="SOURCE", help="Where sEMG comes from.")] = None,
    headless: Annotated[bool, typer.Option("--headless", help="Use the terminal, not the browser.")] = False,
    no_browser: NoBrowser = False,
    config: Config = None,
) -> None:
    """Calibrate for a patient: signal check, cued recording, fitting and a verdict.

    With --headless and no keyboard it asks nothing, and prints the verdict and the model's path.
    """
    from rtbci.app.console.equipment import Clinic
    from rtbci.app.setup import load_setup
    from rtbci_calibration.patients import Patient
    from rtbci_calibration.protocol import load_protocol, protocol_files

    if protocol:
        load_protocol(protocol)
        protocol = protocol if protocol in protocol_files() else str(Path(protocol).absolute())
    code = Patient.coded(patient).code if patient else None
    clinic = Clinic(load_setup(config, eeg=eeg, emg=emg), patient=code, side=side, exercise=protocol)
    clinic.suggested()  # refuses a bad flag now, not in the browser
    if headless:
        from rtbci.app.console.terminal import run_in_terminal

        run_in_terminal(clinic, code)
    else:
        from rtbci.app.console.launch import run_console

        run_console(clinic, browser=not no_browser)
