"""One session with a BrainFlow board."""

import contextlib
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

from rtbci.common.errors import UserError
from rtbci.stream.clock import now
from rtbci.stream.signals import Kind
from rtbci_drivers.amplifiers.link import Absent, Batch
from rtbci_drivers.brainflow.description import describe
from rtbci_drivers.brainflow.library import load
from rtbci_drivers.brainflow.settings import BoardSettings, Connection

POLL_S = 0.003  # BrainFlow has no call that waits for data
BACKLOG_S = 30
_MISTAKES = ("INVALID_ARGUMENTS_ERROR", "UNSUPPORTED_BOARD_ERROR", "ANOTHER_BOARD_IS_CREATED_ERROR")


class Board:
    """Takes each sample out of BrainFlow's buffer once, so that a board that has stopped gives silence."""

    def __init__(self, board: str, settings: BoardSettings, kinds: Collection[Kind]) -> None:
        self._shim, self._name = load(), f"brainflow:{board}"
        self._description = describe(board, settings, kinds)
        self.layout = self._description.layout
        if self._description.board_id == self._shim.BoardIds.PLAYBACK_FILE_BOARD:
            _check_playback_file(
                settings.file, self._shim.BoardShim.get_num_rows(self._description.master_id)
            )

        class Session(self._shim.BoardShim):  # type: ignore[name-defined]
            def __del__(self) -> None:
                """BrainFlow's would release any live session that has the same parameters."""

        self._session = Session(self._description.board_id, self._parameters(settings))
        try:
            with contextlib.ExitStack() as undo:
                self._session.prepare_session()
                undo.callback(self.close)
                for command in settings.commands:
                    with contextlib.suppress(UnicodeDecodeError):  # the board's reply need not be text
                        self._session.config_board(command)
                self._session.start_stream(int(BACKLOG_S * self.layout.rate_hz))
                undo.pop_all()
        except self._shim.BrainFlowError as error:
            code = self._shim.BrainFlowExitCodes(error.exit_code).name
            raise (UserError if code in _MISTAKES else Absent)(
                f"{self._name} does not start ({code}). Check that it is on and not in use, "
                "and its connection and commands in [brainflow]."
            ) from error

    def pull(self, timeout_s: float) -> Batch | None:
        deadline = now() + timeout_s
        try:
            while not (n_times := self._session.get_board_data_count()):
                if (left_s := deadline - now()) <= 0:
                    return None
                time.sleep(min(POLL_S, left_s))
            rows = self._session.get_board_data(n_times)
        except self._shim.BrainFlowError as error:
            raise Absent(f"{self._name} was lost.") from error
        # The stamps are times of day. Read in this order, a pause between the clocks only looks like a delay.
        stamps = rows[self._description.time_row] - time.time() + now()
        if not (step := self._description.counter_step):
            return Batch(rows.T, stamps)
        return Batch(rows.T, stamps, 0.0, rows[self._description.counter_row] // step, 256 // step)

    def close(self) -> None:
        with contextlib.suppress(self._shim.BrainFlowError):
            self._session.release_session()

    def _parameters(self, settings: BoardSettings) -> Any:
        parameters = self._shim.BrainFlowInputParams()
        for name in Connection.model_fields.keys() - {"ip_protocol", "master_board"}:
            setattr(parameters, name, getattr(settings, name))
        if settings.ip_protocol:
            parameters.ip_protocol = self._shim.IpProtocolTypes[settings.ip_protocol.upper()].value
        if self._description.master_id is not None:
            parameters.master_board = self._description.master_id
        return parameters


def _check_playback_file(path: str, n_rows: int) -> None:
    """BrainFlow plays a file of the wrong shape as silence."""
    try:
        with Path(path).open("rb") as file:
            line = file.readline(1 << 16)
    except OSError as error:
        raise UserError(f"Cannot read {path!r}: {error.strerror}. Set file in [brainflow].") from error
    if (n_columns := len(line.replace(b",", b" ").split())) != n_rows:
        raise UserError(
            f"{path} has {n_columns} columns, and its master_board has {n_rows}. Name the board that made it."
        )
