"""What the clinician allows the robot to do, and what the site allows the clinician."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from rtbci.common.settings import Settings


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool):  # `top_speed = true` would count as full speed
        raise ValueError("give a number")
    return value


Amount = Annotated[float, BeforeValidator(_no_truth_value)]


class Limits(Settings):
    """Speeds are shares of the robot's full speed. Slowing down and stopping are never limited.

    After `longest_movement_s` the robot stops until the patient has rested. `reversal_pause_s` is the least
    stillness between two movements of a joint. With `cue_gated`, only the cued movement is assisted.
    """

    top_speed: Amount = Field(default=1.0, gt=0, le=1)
    acceleration_per_s: Amount = Field(default=4.0, ge=0.05, le=100)
    longest_movement_s: Amount = Field(default=15.0, ge=0.125, le=600)
    reversal_pause_s: Amount = Field(default=0.5, ge=0, le=60)
    cue_gated: bool = False

    def within(self, other: "Limits") -> "Limits":
        """The stricter of the two, limit by limit."""
        return Limits(
            top_speed=min(self.top_speed, other.top_speed),
            acceleration_per_s=min(self.acceleration_per_s, other.acceleration_per_s),
            longest_movement_s=min(self.longest_movement_s, other.longest_movement_s),
            reversal_pause_s=max(self.reversal_pause_s, other.reversal_pause_s),
            cue_gated=self.cue_gated or other.cue_gated,
        )


class Ceilings(Limits):
    """The loosest limits that a site allows. One that is not given allows any value."""

    acceleration_per_s: Amount = Field(default=100.0, ge=0.05, le=100)
    longest_movement_s: Amount = Field(default=600.0, ge=0.125, le=600)
    reversal_pause_s: Amount = Field(default=0.0, ge=0, le=60)

    def objection(self, limits: Limits) -> str | None:
        """Why these limits are not allowed, if they are not."""
        allowed = limits.within(self).model_dump()
        for name, value in limits.model_dump().items():
            if value != allowed[name]:
                return f"This site's set-up allows no looser {name} than {str(allowed[name]).lower()}."
        return None


# Where a new patient starts, and what holds when a patient's own limits cannot be read: the strictest
# that the console can set.
GENTLE = Limits(top_speed=0.3, acceleration_per_s=1, longest_movement_s=6, reversal_pause_s=1)
GENTLEST = Limits(
    top_speed=0.05, acceleration_per_s=0.25, longest_movement_s=1, reversal_pause_s=5, cue_gated=True
)
