"""Where rtbci keeps a user's files. RTBCI_HOME moves all of them."""

import os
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
