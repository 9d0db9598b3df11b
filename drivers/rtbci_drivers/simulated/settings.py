"""The [sim] section of a set-up."""

from typing import Literal

from pydantic import Field

from rtbci.common.settings import Settings

RobotTrouble = Literal["leap", "freeze", "block", "restart"]


class PatientSettings(Settings):
    """The simulated patient. One `seed` is one anatomy.

    `weakness` takes away sEMG amplitude, `fatigue` is how far work lowers the sEMG's spectrum, and
    `responsiveness` scales every response to a cue. `bad_electrodes` names channels that have come loose.
    `extensor_weakness` takes away the sEMG of attempts to extend or open, and leaves their EEG as it is.

    `tone` keeps the flexor active at rest, `reflex` makes a muscle fire when the robot stretches it, and
    `drive_noise` is what the robot's motor puts into the sEMG leads while it runs. Spasms, clenches of the
    hand and runs of clonus come unasked, so many times a minute.

    The simulated arm's position has `sensor_noise` as its standard deviation, comes in steps of
    `sensor_step`, and is `sensor_delay_s` late. Its `robot_troubles` come in turn, each after
    `robot_trouble_after_s` armed.
    """

    seed: int = Field(0, ge=0)
    weakness: float = Field(0.3, ge=0, le=1)
    extensor_weakness: float = Field(0.0, ge=0, le=1)
    fatigue: float = Field(0.3, ge=0, le=1)
    responsiveness: float = Field(1.0, ge=0, le=1)
    tone: float = Field(0.0, ge=0, le=1)
    reflex: float = Field(0.0, ge=0, le=1)
    spasms_per_min: float = Field(0.0, ge=0, le=10)
    clenches_per_min: float = Field(0.0, ge=0, le=10)
    clonus_per_min: float = Field(0.0, ge=0, le=10)
    drive_noise: float = Field(0.0, ge=0, le=1)
    sensor_noise: float = Field(0.0, ge=0, le=0.5)
    sensor_step: float = Field(0.0, ge=0, le=0.5)
    sensor_delay_s: float = Field(0.0, ge=0, le=1)
    robot_troubles: tuple[RobotTrouble, ...] = ()
    robot_trouble_after_s: float = Field(20.0, ge=1, le=3600)
    bad_electrodes: tuple[str, ...] = ()
    rate_hz: int = Field(1000, ge=125, le=8000)
    eeg_channels: int = Field(32, ge=0, le=128)
    emg_channels: int = Field(2, ge=0, le=16)
    mains_hz: Literal[50, 60] = 50
