"""The `rtbci` command."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from rtbci import __version__
from rtbci.app.commands import clinic, equipment, models, patients, recordings, robot, sessions
from rtbci.common.errors import UserError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS: tuple[Callable[..., None], ...] = (
    clinic.console, clinic.calibrate, clinic.demo,
    models.train, models.refresh, models.decode, models.evaluate, models.bench,
    sessions.run, sessions.ctl, sessions.replay, sessions.keys,
    recordings.info, recordings.export, recordings.report,
    patients.patients, patients.pack, patients.unpack, patients.delete,
    equipment.devices, equipment.doctor, equipment.simulate, equipment.compile,
)  # fmt: skip
for _command in _COMMANDS:
    app.command()(_command)
_robot = typer.Typer(
    help="For a robot's engineer: `rtbci robot check`.", no_args_is_help=True, rich_markup_mode=None
)
_robot.command()(robot.check)
app.add_typer(_robot, name="robot")


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version and exit.")] = False,
) -> None:
    """Drive a rehabilitation robot with EEG and sEMG. With no command, open the console in the browser.

    Research software, not a certified medical device.
    """
    if version:
        print(__version__)
        raise typer.Exit
    if context.invoked_subcommand is None:
        app(["console"])


def main() -> None:
    if not sys.warnoptions:  # a library's warnings are for developers, who can set PYTHONWARNINGS
        warnings.simplefilter("ignore")
        os.environ["PYTHONWARNINGS"] = "ignore"
    # The matrices are small: threads inside BLAS only add jitter, and make results depend on the machine.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label that the terminal cannot show is no reason to fail
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # or Python searches all that was loaded for garbage, for over half a second
    try:
        app(prog_name="rtbci")
    except UserError as error:
        print(f"rtbci: {error}", file=sys.stderr)
        sys.exit(1)
