"""Writing a file so that a crash leaves either the old one or the new one."""

import os
import tempfile
from pathlib import Path

from rtbci.common.errors import UserError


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
