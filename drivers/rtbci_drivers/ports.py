"""Finding out who else has a serial port open."""

import contextlib
import os
from pathlib import Path

from rtbci.common.text import listed


def other_users(device: str) -> str:
    """A sentence that names the other programs which have this port open, or "" if none is seen.

    A program that takes no lock shares the port unnoticed, and takes some of its bytes
    (pyserial/pyserial#341). Only Linux tells, and only of this account's programs.
    """
    port, names = os.path.realpath(device), set()
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):  # it has ended, or is another account's
            if process.name != str(os.getpid()) and any(
                _is(port, file) for file in (process / "fd").iterdir()
            ):
                names.add((process / "comm").read_text(errors="replace").strip())
    return f"Another program has the port open: {listed(sorted(names))}. Close it." if names else ""


def _is(port: str, file: Path) -> bool:
    try:
        return str(file.readlink()) == port
    except OSError:
        return False
