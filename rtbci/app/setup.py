"""A set-up: everything that a user can set, from a TOML file and from flags."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from rtbci.common.settings import Settings
from rtbci.common.toml_file import checked, load_settings
from rtbci.control.assist import Assist
from rtbci.control.dose import Dose
from rtbci.control.limits import Ceilings, Limits
from rtbci.control.sham import Allocation
from rtbci.decoders.settings import TrainSettings
from rtbci.session.settings import SafetySettings
from rtbci_calibration.protocols.protocol import Protocol
from rtbci_drivers.brainflow.settings import BrainFlowSettings
from rtbci_drivers.files.settings import FileSettings
from rtbci_drivers.lsl.settings import LslSettings
from rtbci_drivers.robot.settings import RobotSettings
from rtbci_drivers.simulated.settings import PatientSettings


class Setup(Settings):
    """`eeg` and `emg` are sources, `zmq` and `serial` go to the robot, and `record` is a folder.

    `cues` names the marker stream from which `rtbci run` takes its cues. `protocol` is only kept in the
    session's record. The console sets `dose_given`, `moves_after_miss` and `allocation` from the course.
    """

    version: Literal[1] = 1
    eeg: str | None = None
    emg: str | None = None
    zmq: str = "tcp://127.0.0.1:5556"
    serial: str | None = None
    record: Path | None = None
    cues: str | None = None

    lsl: LslSettings = Field(default_factory=LslSettings.model_construct)
    brainflow: BrainFlowSettings = Field(default_factory=BrainFlowSettings.model_construct)
    sim: PatientSettings = Field(default_factory=PatientSettings.model_construct)
    robot: RobotSettings = Field(default_factory=RobotSettings.model_construct)
    files: FileSettings = Field(default_factory=FileSettings.model_construct)
    limits: Limits = Field(default_factory=Limits.model_construct)
    ceilings: Ceilings = Field(default_factory=Ceilings.model_construct)
    protocol: Protocol | None = None
    dose: Dose | None = None
    dose_given: int = Field(0, ge=0)
    assist: Assist | None = None
    moves_after_miss: bool = False
    allocation: Allocation | None = None
    safety: SafetySettings = Field(default_factory=SafetySettings.model_construct)
    train: TrainSettings = Field(default_factory=TrainSettings.model_construct)


def load_setup(config: Path | None, **flags: Any) -> Setup:
    """The set-up in `config`, if any, under the flags that are not None. A section's flags come as a dict."""
    values = load_settings(config, Setup).model_dump(exclude_unset=True) if config else {}
    return checked(_overlaid(values, flags), Setup)


def _overlaid(values: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    merged = dict(values)
    for name, flag in flags.items():
        if isinstance(flag, dict):
            merged[name] = _overlaid(merged.pop(name, None) or {}, flag)
        elif flag is not None:
            merged.pop(name, None)  # where order counts, as among patterns, the flag comes last
            merged[name] = flag
    return merged
