"""Which screens someone can see right now."""

from collections.abc import Hashable
from typing import Literal

from rtbci.stream.clock import now

Role = Literal["clinician", "patient"]
_ATTENDED_S = 1.5
_SEEN_S = 3.0


class Presence:
    """A screen counts only for as long as it keeps saying that it is visible."""

    def __init__(self) -> None:
        self._screens: dict[Hashable, tuple[Role, float]] = {}

    def note(self, screen: Hashable, role: Role) -> None:
        self._screens[screen] = role, now()

    def forget(self, screen: Hashable) -> None:
        self._screens.pop(screen, None)

    def is_attended(self) -> bool:
        """Whether a clinician has the controls in view. The patient's screen cannot stand in."""
        return "clinician" in self.roles(_ATTENDED_S)

    def is_seen(self) -> bool:
        return bool(self.roles())

    def roles(self, within_s: float = _SEEN_S) -> set[Role]:
        return {role for role, t in self._screens.copy().values() if now() - t < within_s}
