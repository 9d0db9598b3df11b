"""Guards that know what the robot is doing, against what its movement and a spastic arm do to the sEMG."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Literal

from rtbci.control.movements import independent, parts
from rtbci.decoding.decision import Decision, Muscles
from rtbci.stream.signals import REST, STEP_S

Alarm = Literal["spasm", "co-contraction"]

LETTING_GO = 0.45
"""An attempt that falls at once below this share of its recent size, and of full effort, may have left
nothing but the drive's noise. The robot stops to listen, and goes on if the rest outlasts the drive."""

DRIVE_STOPS_S = 0.375
"""For the robot to stop, and its noise to leave the newest quarter second."""

REFLEX_MARGIN, REFLEX_FADES_S = 1.5, 2.0
"""A stretch reflex fades once the robot stops, and a deliberate reversal does not. So another movement must
pass what its muscles did as the robot stopped, times a margin that fades more slowly than any reflex."""

REFLEX_OPPOSES = 2.0
"""While the robot moves, and just after, a rival may pull this many times harder than at a start.
That is about as hard as the attempt itself."""

SPASM_S, CO_CONTRACTION_S = 0.25, 1.0
"""How long each lasts before it raises an alarm. Until then it only keeps the robot still, since many
real attempts begin with a burst of both muscles."""

CALM_S = 0.5
"""The rest that ends an alarm."""

_WORDS: dict[Alarm, str] = {
    "spasm": "A spasm: the muscle pulled far harder than in any attempt. Waiting for the patient to relax.",
    "co-contraction": "Opposing muscles are pulling at once. Waiting for the patient to relax.",
}
_REFLEX_STEPS = 1  # of a movement, before a reflex can fill the window
_PLATEAU_STEPS = 6  # three of the attempt, one of the fall, and two of what is left


def are_rivals(a: str, b: str, classes: Iterable[str]) -> bool:
    """Whether two classes may pull one joint in different ways."""
    return any(x != y and not independent(x, y, classes) for x in parts(a) for y in parts(b))


class Guards:
    """Call `watch` with each decision, then `ends` or `forbids`, and `moved` with what came of it.

    While `listening`, the last movement was stopped to hear the muscles without the drive, and may go on.
    """

    def __init__(self) -> None:
        self.alarm: Alarm | None = None
        self._spasm_s = self._opposed_s = self._calm_s = 0.0
        self._sizes: deque[float] = deque(maxlen=_PLATEAU_STEPS)  # of the movement under way
        self._last = REST
        self._still_s = math.inf
        self.listening = False
        self._provoked: dict[str, float] = {}
        self._muscles: Muscles | None = None

    def watch(self, decision: Decision, movement: str) -> str | None:
        """Why the robot, which is making `movement`, must be still whatever the intent."""
        muscles = self._muscles = decision.muscles
        if movement == REST:
            self._still_s += STEP_S
            self._provoked = {
                k: size * math.exp(-STEP_S / REFLEX_FADES_S) for k, size in self._provoked.items()
            }
        if muscles and self._still_s <= STEP_S:  # the window still holds the robot's own doing
            earlier = self._provoked if self._still_s else {}
            self._provoked = {
                k: max(earlier.get(k, 0.0), min(size, 1.0)) for k, size in muscles.sizes.items()
            }
        self.listening &= decision.intent == self._last and not decision.hold
        just_moved = movement == REST and self._still_s <= REFLEX_FADES_S / 2
        most = REFLEX_OPPOSES if just_moved or len(self._sizes) >= _REFLEX_STEPS else 1
        opposed = bool(muscles and decision.intent != REST and muscles.opposed > most)
        self._spasm_s = self._spasm_s + STEP_S if muscles and muscles.spasm else 0.0
        self._opposed_s = self._opposed_s + STEP_S if opposed else 0.0
        calm = decision.intent == REST and not decision.hold and not self._spasm_s
        self._calm_s = self._calm_s + STEP_S if calm else 0.0
        if self._spasm_s >= SPASM_S:
            self.alarm = "spasm"
        elif self._opposed_s >= CO_CONTRACTION_S:
            self.alarm = self.alarm or "co-contraction"
        elif self._calm_s >= CALM_S:
            self.alarm = None
        alarm = self.alarm or ("spasm" if self._spasm_s else None)
        return _WORDS[alarm] if alarm else None

    def ends(self, movement: str) -> bool:
        """Whether the patient has let go of the movement under way, or a rival pulls against it."""
        if not self._muscles:
            return False
        self._sizes.append(self._muscles.sizes[movement])
        sizes = list(self._sizes)
        self.listening = max(sizes[-2:]) < LETTING_GO * min(1.0, min(sizes[:-3], default=0.0))
        return self.listening or self._opposed_s > (0 if len(sizes) <= _REFLEX_STEPS else STEP_S)

    def forbids(self, movement: str) -> str | None:
        """Why this movement, which the patient seems to want, may not start."""
        if not self._muscles:
            return None
        if self.listening and self._still_s < DRIVE_STOPS_S:
            return "Waiting for the drive to fall silent."
        sizes = self._muscles.sizes
        provoked = sizes[movement] < REFLEX_MARGIN * self._provoked.get(movement, 0.0)
        if provoked and are_rivals(movement, self._last, sizes):
            return "The robot's movement may have stretched this muscle. Waiting for it to settle."
        return "Opposing muscles are pulling at once." if self._muscles.opposed > 1 else None

    def moved(self, movement: str) -> None:
        if movement == REST:
            self._sizes.clear()
        else:
            self._last, self._still_s, self.listening = movement, 0.0, False
