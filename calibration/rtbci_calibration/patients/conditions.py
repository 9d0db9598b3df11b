"""What a calibration was recorded under, beyond its streams. Earlier releases kept none of it."""

from typing import Literal

from pydantic import Field

from rtbci.common.settings import Settings
from rtbci.stream.signals import Kind


class Wiring(Settings):
    """What the set-up says of one signal: each lead's input by its canonical name, and the unit.

    Both are empty where that is left to the device.
    """

    inputs: dict[str, int] = Field(default_factory=dict)
    unit: str | None = None


class Conditions(Settings):
    """`measured_parts` hold a passive movement during which the robot reported its joint."""

    version: Literal[1] = 1
    wiring: dict[Kind, Wiring] = Field(default_factory=dict)
    measured_parts: tuple[str, ...] = ()
