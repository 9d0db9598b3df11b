from pathlib import Path
from typing import Annotated

import typer

from rtbci.app.options import Config, FileFlags, file_options


@file_options
def decode(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model from `rtbci train`.")],
    recording: Annotated[Path, typer.Argument(metavar="REC", help="The recording to decode.")],
    files: FileFlags,
    cued: Annotated[
        bool, typer.Option("--cued", help="Take the labels as cues, and assist only the cued movement.")
    ] = False,
    config: Config = None,
) -> None:
    """Print one JSON line for each step of a recording, as if the robot were armed throughout."""
    import json
    import sys

    from rtbci.app.setup import load_setup
    from rtbci.common.errors import UserError
    from rtbci.control.offline import decode_steps
    from rtbci.decoding.model import load_model
    from rtbci.stream.signals import KIND_NAMES
    from rtbci_drivers.files.read import read_recording

    setup = load_setup(config, files=files)
    fitted, loaded = load_model(model), read_recording(recording, setup.files)
    if (
        len(missing := [kind for kind in fitted.montages if not loaded.track(kind)])
        == 1
        < len(fitted.montages)
    ):
        print(f"{recording} has no {KIND_NAMES[missing[0]]}: decoding goes on without it.", file=sys.stderr)
    if cued and not any(marker.label in fitted.classes[1:] for marker in loaded.markers):
        wanted = ", ".join(fitted.classes[1:])
        print(f"No label in {recording} is a cue for {wanted}, so nothing will move.", file=sys.stderr)
    step = None
    for step in decode_steps(fitted, loaded, setup.limits.within(setup.ceilings), cued):
        print(json.dumps(step))
    if step is None:
        raise UserError(f"{recording} holds no unbroken second of signal, so there is nothing to decode.")
