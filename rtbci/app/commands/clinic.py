"""The commands that a clinician meets."""

from pathlib import Path
from typing import Annotated

import typer

from rtbci.app.options import Config

NoBrowser = Annotated[bool, typer.Option("--no-browser", help="Only print the console's address.")]
Cues = Annotated[
    str | None, typer.Option(metavar="lsl:NAME", help="Take a session's cues from this LSL marker stream.")
]


def console(config: Config = None, no_browser: NoBrowser = False, cues: Cues = None) -> None:
    """Open the clinician's console in the browser: calibration, sessions and reports."""
    from rtbci.app.console.equipment import Clinic
    from rtbci.app.console.launch import run_console
    from rtbci.app.setup import load_setup

    run_console(Clinic(load_setup(config), cues), browser=not no_browser)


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
    cues: Cues = None,
) -> None:
    """Calibrate for a patient: signal check, cued recording, fitting and a verdict.

    With --headless and no keyboard it asks nothing, and prints the verdict and the model's path.
    """
    from rtbci.app.console.equipment import Clinic
    from rtbci.app.setup import load_setup
    from rtbci_calibration.patients.patient import Patient
    from rtbci_calibration.protocols.protocol import load_protocol, protocol_files

    if protocol:
        load_protocol(protocol)
        protocol = protocol if protocol in protocol_files() else str(Path(protocol).absolute())
    code = Patient.coded(patient).code if patient else None
    clinic = Clinic(load_setup(config, eeg=eeg, emg=emg), cues, patient=code, side=side, exercise=protocol)
    clinic.suggested()  # refuses a bad flag now, not in the browser
    if headless:
        from rtbci.app.compiling import compiling_when_idle
        from rtbci.app.console.terminal import run_in_terminal

        with compiling_when_idle():
            run_in_terminal(clinic, code)
    else:
        from rtbci.app.console.launch import run_console

        run_console(clinic, browser=not no_browser)


def demo(
    seconds: Annotated[int, typer.Option(min=1, max=3600, help="Length of the live session.")] = 60,
    headless: Annotated[bool, typer.Option("--headless", help="Do not open the console.")] = False,
) -> None:
    """Calibrate on a simulated patient, then run a live session with a simulated arm. Needs no hardware."""
    from rtbci.app.demonstration import run_demo

    run_demo(seconds, headless)
