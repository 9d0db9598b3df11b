"""The [assist] section of a set-up: a patient's range at each joint, and how the robot helps within it."""

from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.text import listed
from rtbci.control.limits import Amount
from rtbci.control.movements import opposite, single_movements

Position = Annotated[Amount, Field(ge=-1, le=1)]
AssistMode = Literal["follow", "complete"]

NARROWEST = 0.1
LEAST_ROOM = 0.08  # from the start to an end, for a movement that can count as a repetition


class JointRange(NamedTuple):
    """The movement `down` lowers the robot's position to `low`, and `up` raises it to `high`."""

    down: str
    low: float
    up: str
    high: float
    start: float | None

    def direction(self, movement: str) -> int:
        return 1 if movement == self.up else -1

    def end(self, movement: str) -> float:
        return self.high if movement == self.up else self.low

    def other(self, movement: str) -> str:
        return self.down if movement == self.up else self.up

    def towards(self, target: float, position: float) -> str:
        return self.up if target > position else self.down


class Assist(Settings):
    """Positions are the robot's own, from -1 to 1.

    Attributes
    ----------
    mode : `follow` moves while the patient tries. In `complete`, one cued attempt makes the whole movement.
    ends : where each movement stops. Both movements of every joint are named.
    start : where the robot brings the joint back to. For several joints, by the name of a movement of each.
    return_speed : of the way back, as a share of the robot's full speed.
    """

    mode: AssistMode = "follow"
    ends: dict[str, Position] = Field(max_length=16)
    start: Position | dict[str, Position] | None = None
    return_speed: Amount = Field(default=0.3, ge=0.05, le=1)

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if not self.ends:
            raise ValueError("name both movements of the joint under [assist.ends]")
        if isinstance(self.start, dict) and (unknown := self.start.keys() - self.ends.keys()):
            raise ValueError(f"start names {listed(sorted(unknown))}, which has no end")
        for joint in self.joints:
            if round(joint.high - joint.low, 6) < NARROWEST:
                raise ValueError(
                    f"the ends of {joint.down} and {joint.up} must be at least {NARROWEST} apart"
                )
            if joint.start is not None and not joint.low <= joint.start <= joint.high:
                raise ValueError(f"the start must lie between the ends of {joint.down} and {joint.up}")
        return self

    @property
    def joints(self) -> list[JointRange]:
        return list(dict.fromkeys(self.joint_of.values()))

    @cached_property
    def joint_of(self) -> dict[str, JointRange]:
        """Two ends alone are one joint's. Among more, the names tell which go together."""
        found = {}
        for name in self.ends:
            others = [o for o in self.ends if o != name and (len(self.ends) == 2 or opposite(name, o))]
            if len(others) != 1:
                raise ValueError(
                    f"give the end of {name} and of its one opposite, as with flexion and extension"
                )
            down, up = sorted(sorted((name, others[0])), key=self.ends.__getitem__)
            found[name] = JointRange(down, self.ends[down], up, self.ends[up], self._start_of(down, up))
        return found

    @property
    def cramped(self) -> list[str]:
        """The movements whose end is so near the start that the robot cannot make them."""
        return [
            name
            for name, joint in self.joint_of.items()
            if joint.start is not None and abs(joint.end(name) - joint.start) < LEAST_ROOM
        ]

    def require_ends_for(self, classes: Iterable[str]) -> None:
        if lacking := [name for name in single_movements(classes) if name not in self.ends]:
            raise UserError(
                f"The range has no end for {listed(lacking)}, only for {listed(list(self.ends))}. "
                "Give every movement its end under [assist.ends]."
            )

    def _start_of(self, *names: str) -> float | None:
        if not isinstance(self.start, dict):
            return self.start
        if len(starts := {self.start[name] for name in names if name in self.start}) > 1:
            raise ValueError(f"{' and '.join(names)} share a joint, and so have one start")
        return starts.pop() if starts else None
