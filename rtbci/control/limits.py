"""What the clinician allows the robot to do."""

from pydantic import Field

from rtbci.common.settings import Settings


class Limits(Settings):
    """Speeds are shares of the robot's full speed. Slowing down and stopping are never limited.

    After `longest_movement_s` the robot stops until the patient has rested. `reversal_pause_s` is the
    least stillness between two different movements. With `cue_gated`, only the cued movement is assisted.
    """

    top_speed: float = Field(default=1.0, gt=0, le=1)
    acceleration_per_s: float = Field(default=4.0, ge=0.05, le=100)
    longest_movement_s: float = Field(default=15.0, ge=0.125, le=600)
    reversal_pause_s: float = Field(default=0.5, ge=0, le=60)
    cue_gated: bool = False
