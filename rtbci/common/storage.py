"""Where rtbci keeps things, writing them so that nothing is half saved, and holding them against others."""

import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import platformdirs

from rtbci.common.errors import UserError

# On Windows a folder is as private as the one above it. There, 0o700 would lock the user out of any folder
# that was made while rtbci ran as administrator (python/cpython#157876).
FOLDER_MODE = 0o777 if sys.platform == "win32" else 0o700
_RETRY_WAITS_S = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
_SCRATCH_LOCK = ".lock"


def _data_folder() -> Path:
    return Path(os.environ.get("RTBCI_HOME") or platformdirs.user_data_dir("rtbci", appauthor=False))


def private_folder(*parts: str) -> Path:
    """A folder below the user's rtbci data folder, made if need be, with every level closed to others."""
    folder = _data_folder()
    try:
        folder.mkdir(mode=FOLDER_MODE, parents=True, exist_ok=True)
        for part in parts:
            folder = folder / part
            folder.mkdir(mode=FOLDER_MODE, exist_ok=True)
    except OSError as error:
        raise UserError(
            f"Cannot make the folder {folder}: {error.strerror}. Set RTBCI_HOME to a folder you can write to."
        ) from error
    return folder


def store_warning() -> str | None:
    """Windows redirects the data folder of a Python from the Microsoft Store (python/cpython#85368)."""
    folder = _data_folder().resolve()
    if not any(above.match("Packages/*/LocalCache") for above in folder.parents):
        return None
    return (
        f"The patients are kept in {folder}, which Windows deletes with this Python from the Microsoft "
        "Store. Move that folder into your own, and name it in RTBCI_HOME."
    )


def new_file(path: Path) -> BinaryIO:
    """Readable by its owner only."""
    return open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))


@contextmanager
def scratch_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """A folder that is removed afterwards or, if this process is killed, by `clear_abandoned`.

    Where writing is denied, `tempfile` on Windows tries 2**31 names (python/cpython#66305).
    """
    folder = parent / f"{prefix}{secrets.token_hex(4)}"
    with ExitStack() as stack:
        try:
            if not parent.is_dir():
                parent.mkdir(mode=FOLDER_MODE, parents=True)
            folder.mkdir(mode=FOLDER_MODE)
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            stack.enter_context(locked(folder / _SCRATCH_LOCK, f"Cannot lock {folder}. Try again."))
        except OSError as error:
            raise UserError(f"Cannot write to {parent}: {error.strerror}. Choose another place.") from error
        yield folder


def clear_abandoned(parent: Path, prefix: str) -> list[Path]:
    """Remove the scratch folders that no process is using. Returns those that could not be removed."""
    abandoned = [own for own in parent.glob(f"{prefix}{'[0-9a-f]' * 8}/") if not _is_in_use(own)]
    for folder in abandoned:
        shutil.rmtree(folder, ignore_errors=True)
    return [folder for folder in abandoned if folder.exists()]


def _is_in_use(scratch: Path) -> bool:
    try:
        with suppress(OSError), locked(scratch / _SCRATCH_LOCK, ""):
            pass
    except UserError:
        return True
    return False


def move(path: Path, target: Path) -> None:
    """In one step, replacing a file that is there. It outwaits a virus scanner's look at a fresh file."""
    for wait_s in _RETRY_WAITS_S:
        with suppress(PermissionError):
            path.replace(target)
            return
        time.sleep(wait_s)
    path.replace(target)


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces `path` in one step, once it is whole. It is readable by its owner only.

    Until then it lies in plain sight as NAME.NUMBER.partial, which is what a killed process leaves.
    """
    partial = path.parent / f"{path.name[:50]}.{secrets.token_hex(4)}.partial"
    try:
        path.parent.mkdir(mode=FOLDER_MODE, parents=True, exist_ok=True)
        with new_file(partial) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        move(partial, path)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def locked(path: Path, refusal: str) -> Iterator[None]:
    """Hold this lock file, or raise the `refusal`. The system lets go even if this process is killed."""
    handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        _lock(handle)
        if not os.path.samestat(os.fstat(handle), path.stat()):  # its last holder has just removed it
            raise FileNotFoundError
    except OSError as error:
        os.close(handle)
        raise UserError(refusal) from error
    try:
        yield
    finally:
        with suppress(OSError):  # Windows keeps an open file
            path.unlink()
        os.close(handle)


def _lock(handle: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
