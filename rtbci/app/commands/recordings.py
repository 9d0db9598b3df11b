"""The commands that describe and convert recordings."""

from pathlib import Path
from typing import Annotated

import typer

from rtbci.app.options import Config, FileFlags, file_options


@file_options
def info(
    recording: Annotated[Path, typer.Argument(metavar="REC", help="A recording in any supported format.")],
    files: FileFlags,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every marker.")] = False,
    config: Config = None,
) -> None:
    """Describe a recording: its channels, rates, gaps and labels."""
    import json
    import sys

    from rtbci.app.output.describing import as_data, as_text
    from rtbci.app.setup import load_setup
    from rtbci_drivers.files.read import inspect_recording

    found, lacks = inspect_recording(recording, load_setup(config, files=files).files)
    print(json.dumps(as_data(found)) if as_json else as_text(found))
    for lack in lacks:
        print(f"Before it can be decoded: {lack}", file=sys.stderr)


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


@file_options
def report(
    subject: Annotated[
        Path, typer.Argument(metavar="WHAT", help="A model, a session, or a patient's code or folder.")
    ],
    files: FileFlags,
    recordings: Annotated[
        list[Path] | None, typer.Argument(metavar="[REC]...", help="The recordings a model was trained on.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The .html file to write.")] = Path("report.html"),
    config: Config = None,
) -> None:
    """Write a printable report on a calibration, a session or a patient's progress."""
    from rtbci.app.reporting import report_for
    from rtbci.app.setup import load_setup
    from rtbci.common.errors import UserError
    from rtbci.common.storage import write_atomically

    if out.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"A report is a web page, and {out} is not named like one. End --out in .html.")
    page = report_for(subject, recordings or (), load_setup(config, files=files).files)
    write_atomically(out, page.encode(errors="replace"))
    print(out)
