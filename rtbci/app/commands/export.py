from pathlib import Path
from typing import Annotated

import typer

from rtbci.app.options import Config, FileFlags, file_options


@file_options
def export(
    recording: Annotated[Path, typer.Argument(metavar="REC", help="A recording in any supported format.")],
    files: FileFlags,
    out: Annotated[
        Path, typer.Option(help="A new .edf or .bdf file, a .csv file for decisions, or a BIDS folder.")
    ],
    subject: Annotated[str | None, typer.Option(metavar="CODE", help="Write BIDS, for this subject.")] = None,
    model: Annotated[
        Path | None, typer.Option(help="For a .csv file: this model's decisions, not a session's own.")
    ] = None,
    config: Config = None,
) -> None:
    """Write a recording as EDF+, BDF+ or BIDS-EEG, or its decisions as CSV."""
    from rtbci.app.exporting import export_recording
    from rtbci.app.setup import load_setup

    print(export_recording(recording, out, load_setup(config, files=files), subject, model))
