"""Loading BrainFlow, and its names for boards."""

import difflib
import warnings
from types import ModuleType

from rtbci.common.errors import UserError


def load() -> ModuleType:
    """`brainflow.board_shim`, once a call into its native library has worked."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "pkg_resources is deprecated")
            from brainflow import board_shim

            board_shim.BoardShim.disable_board_logger()
    except ImportError as error:
        raise UserError(
            f'BrainFlow cannot start: {error}. Run: pip install brainflow "setuptools<82"'
        ) from error
    except OSError as error:
        raise UserError(
            f"BrainFlow's native library does not load: {error}. Build BrainFlow for this computer, "
            "or stream the amplifier over LSL."
        ) from error
    return board_shim


def board_names() -> dict[str, int]:
    """Each board's id under its short name, such as `cyton_daisy`."""
    boards = load().BoardIds
    return {
        board.name.lower().removesuffix("_board"): board.value for board in boards if board != boards.NO_BOARD
    }


def find_board(name: str | int) -> tuple[str, int]:
    """The short name and id of a board, from its id or its name, with or without `_BOARD`."""
    names = board_names()
    key = str(name).strip().lower().replace("-", "_").removesuffix("_board")
    for short, board_id in names.items():
        if key == short or str(name).strip() == str(board_id):
            return short, board_id
    nearest = difflib.get_close_matches(key, names, 3, 0.5)
    hint = f"Did you mean {' or '.join(nearest)}?" if nearest else f"It has: {', '.join(names)}."
    raise UserError(f"BrainFlow has no board {name!r}. {hint}")
