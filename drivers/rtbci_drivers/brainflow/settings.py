"""The [brainflow] section of a set-up."""

from typing import Literal

from pydantic import Field, NonNegativeInt

from rtbci.common.settings import Settings


class Connection(Settings):
    """BrainFlow's own connection parameters, under its names."""

    serial_port: str = ""
    mac_address: str = ""
    ip_address: str = ""
    ip_port: int = Field(0, ge=0, le=65535)
    ip_protocol: Literal["udp", "tcp"] | None = None
    serial_number: str = ""
    other_info: str = ""
    timeout: int = Field(0, ge=0, le=600)
    file: str = ""
    master_board: str | int | None = None


class BoardSettings(Connection):
    """`eeg` and `emg` map a channel's name to its row in BrainFlow's data.

    `commands` go to the board before it starts. `rate_hz` overrules the rate that BrainFlow
    reports after them. `scale` is the microvolts in one unit of the board's data.
    """

    commands: tuple[str, ...] = ()
    rate_hz: float | None = Field(None, gt=0)
    scale: float | None = Field(None, gt=0)
    eeg: dict[str, NonNegativeInt] = Field(default_factory=dict)
    emg: dict[str, NonNegativeInt] = Field(default_factory=dict)


class BrainFlowSettings(BoardSettings):
    """`emg_board` describes the sEMG board of a set-up that has two different boards."""

    emg_board: BoardSettings | None = None
