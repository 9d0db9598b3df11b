from pathlib import Path
from typing import Annotated

import typer

from rtbci.app.options import Config, FileFlags, file_options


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
    from rtbci.common.saving import write_atomically

    if out.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"A report is a web page, and {out} is not named like one. End --out in .html.")
    page = report_for(subject, recordings or (), load_setup(config, files=files).files)
    write_atomically(out, page.encode(errors="replace"))
    print(out)
