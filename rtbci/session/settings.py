"""The daemon's patience."""

from pydantic import Field

from rtbci.common.settings import Settings


class SafetySettings(Settings):
    """Longer times suit a device that sends in large bursts, and let the robot run on for longer.

    Input that is silent, frozen or not finite for `silence_ms` is a fault. A decision about samples
    older than `late_ms` never moves the robot. A command holds for `ttl_ms`.
    """

    silence_ms: int = Field(default=200, ge=50, le=10_000)
    late_ms: int = Field(default=250, ge=50, le=10_000)
    ttl_ms: int = Field(default=300, ge=250, le=10_000)
    record: bool = True
