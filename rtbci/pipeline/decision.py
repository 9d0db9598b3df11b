"""What the pipeline concludes from one window. It is the evidence on which the controller acts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Literal, NamedTuple

from rtbci.detectors.detection import Hysteresis
from rtbci.pipeline.tension import Tension
from rtbci.stream.signals import REST, Kind

Problem = Literal[
    "gap",
    "not-finite",
    "flat",
    "clipped",
    "railed",
    "mains",
    "scale",
    "noise",
    "filtered",
    "movement",
    "blink",
]


class Scores(NamedTuple):
    """A detector's score for each class, and the thresholds that go with them.

    A movement that the brain triggers beside the muscles has its `own` thresholds. One that is `trailing`
    another may go on, and may not start.
    """

    of: dict[str, float]
    hysteresis: Hysteresis
    own: Mapping[str, Hysteresis] = MappingProxyType({})
    trailing: frozenset[str] = frozenset()

    def hysteresis_of(self, label: str) -> Hysteresis:
        return self.own.get(label, self.hysteresis)


class Muscles(NamedTuple):
    """What the guards are told of the sEMG. The fields are as in `MuscleActivity`, with classes by name.

    A movement that the brain triggers is in `pulls`, and every other in `activation`.
    """

    activation: dict[str, float]
    antagonism: float
    mutual: bool
    spasm: bool
    overload: float = 0.0
    rhythm: float = 0.0
    unlikeness: float = 0.0
    resembles: str | None = None
    pulls: Mapping[str, float] = MappingProxyType({})
    at_rest: bool | None = None
    score: float = -math.inf


@dataclass(frozen=True)
class Decision:
    """One step of decoding.

    Attributes
    ----------
    t : the time of the window's newest sample.
    intent, p : the most likely class, and the probability of each.
    free, cued : the scores in free use, and within a cue. With no `cued`, the free ones hold there too.
    muscles : None without usable sEMG.
    effort, efforts : 0 to 1 on the calibration's scale, of the likeliest movement and of each single one.
    used : the modalities behind `p`.
    hold : why this window must not move the robot, in plain words.
    problems : the channels that have one.
    adaptation : how the detector has moved away from its calibration, in plain words.
    unheard : the movements that need the EEG, while that is not usable.
    straining : whether scalp muscle hides the EEG, which then starts nothing.
    tension : each sEMG lead's own activity, or None for a model that has none.
    """

    t: float
    intent: str
    p: dict[str, float]
    free: Scores
    cued: Scores | None = None
    muscles: Muscles | None = None
    effort: float | None = None
    efforts: dict[str, float] = field(default_factory=dict)
    used: tuple[Kind, ...] = ()
    hold: str | None = None
    problems: dict[Kind, dict[str, Problem]] = field(default_factory=dict)
    adaptation: tuple[str, ...] = ()
    unheard: frozenset[str] = frozenset()
    straining: bool = False
    tension: Tension | None = None

    def effort_in(self, movement: str) -> float | None:
        """None where the brain triggers it, since its muscles say nothing of how hard the patient tries."""
        return None if movement in self.free.own else self.effort

    @property
    def is_quiet(self) -> bool:
        """Whether the muscles rest, and not just because their contraction is one to ignore."""
        if not self.muscles:
            return self.intent == REST
        at_rest = self.intent == REST if self.muscles.at_rest is None else self.muscles.at_rest
        return at_rest and not self.muscles.resembles

    @property
    def shows_rest(self) -> bool:
        """The EEG's most likely class is often a movement, also at rest. There the scores count."""
        if self.is_quiet and self.intent == REST:
            return True
        return all(s < self.free.hysteresis_of(label).offset.threshold for label, s in self.free.of.items())
