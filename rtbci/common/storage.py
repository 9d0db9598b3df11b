"""Where rtbci keeps things, and writing them so that nothing is half saved."""

import os
import tempfile
from pathlib import Path

import platformdirs

from rtbci.common.errors import UserError


def private_folder(*parts: str) -> Path:
    """A folder below the user's rtbci data folder, made if need be, with every level closed to others."""
    folder = Path(os.environ.get("RTBCI_HOME") or platformdirs.user_data_dir("rtbci", appauthor=False))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for part in parts:
            folder = folder / part
            folder.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise UserError(
            f"Cannot make the folder {folder}: {error.strerror}. Set RTBCI_HOME to a folder you can write to."
        ) from error
    return folder


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` with `content` in one step. The file is readable by its owner only."""
    partial = None
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, partial = tempfile.mkstemp(dir=path.parent, prefix=".rtbci-", suffix=".partial")
        with os.fdopen(handle, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        Path(partial).replace(path)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    finally:
        if partial:
            Path(partial).unlink(missing_ok=True)
