"""`rtbci keys`."""

from pathlib import Path
from typing import Annotated

import typer


def keys(
    file: Annotated[Path, typer.Argument(help="The key pair's file. It is made if it is not there.")],
) -> None:
    """Print the public key of a CURVE key pair, for a robot that is reached over a network."""
    import os

    from rtbci_drivers.robot.keys import load_keys, make_keys

    if not os.path.lexists(file):
        make_keys(file)
        typer.echo("Made a new key pair. Keep its file secret; this public key may be shared:", err=True)
    print(load_keys(file).public_key)
