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
