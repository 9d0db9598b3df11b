"""How tense the limb is, from each sEMG lead's own level. No classifier has a say in it.

So it notices a muscle whichever movements the model knows. Nothing counts as helping a movement that did not
show in the calibration's sEMG.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rtbci.common.arrays import Array

LEAST_FULL = 5.0  # times a lead's resting level, so that the swings of rest never look like effort
UNUSED_FULL = 1 / 3  # of the weakest movement's main lead
MOST_TONE = 0.15  # of full effort. A baseline that rises further is a contraction, however long it lasts.
MAIN = 0.75  # of the lead that a movement works hardest
ACCOMPANYING = 2.0  # times what a lead gave along with a movement in calibration


class Pull(NamedTuple):
    """The activity of one `lead`, as a `share` of its full effort."""

    share: float
    lead: str


class Tension(NamedTuple):
    """Each lead's `excess` over its baseline, as a share of its full effort. It is None while the sEMG is
    not usable. `patterns` has the excess that each movement gave at full effort, if its muscles showed.
    """

    leads: Sequence[str]
    excess: Sequence[float] | None
    patterns: Mapping[str, Sequence[float]]

    def pull(self, helping: str | None) -> Pull | None:
        """The strongest activity that is no part of the movement `helping`, or None if that is not known.

        With the excess e, the movement's pattern p, and sums over its main leads, lead i pulls by

            e[i] - ACCOMPANYING * p[i] * sum(e) / sum(p)
        """
        if (excess := self.excess) is None:
            return None
        if helping is not None and (pattern := self.patterns.get(helping)):
            main = [lead for lead, usual in enumerate(pattern) if usual >= MAIN * max(pattern)]
            effort = sum(excess[lead] for lead in main) / sum(pattern[lead] for lead in main)
            excess = [own - ACCOMPANYING * usual * effort for own, usual in zip(excess, pattern, strict=True)]
        return max(Pull(max(0.0, own), lead) for own, lead in zip(excess, self.leads, strict=True))


class TensionMeter:
    """From each lead's level at rest (n_leads,), and above that in each movement (n_movements, n_leads).

    A lead's full effort is the most that any movement gave it. One that the movements hardly use has
    `UNUSED_FULL`, and none has less than `LEAST_FULL`.
    """

    def __init__(
        self, leads: Sequence[str], movements: Sequence[str], resting: Array, patterns: Array
    ) -> None:
        shown = {
            name: own for name, own in zip(movements, patterns, strict=True) if own.max() > resting.min() / 10
        }
        weakest = min((own.max() for own in shown.values()), default=0.0)
        full = patterns.max(axis=0).clip(LEAST_FULL * resting).clip(max(UNUSED_FULL * weakest, 1e-9))
        self._leads, self._resting, self._full = leads, resting.tolist(), full.tolist()
        self._highest_baseline = (resting + MOST_TONE * full).tolist()
        self._patterns = {name: tuple((own / full).tolist()) for name, own in shown.items()}

    def __call__(self, levels: Sequence[float] | None, baselines: Sequence[float] | None) -> Tension:
        """Both are in microvolts. With no `baselines` of the session, those of the calibration hold."""
        if levels is None:
            return Tension(self._leads, None, self._patterns)
        leads = zip(levels, baselines or self._resting, self._highest_baseline, self._full, strict=True)
        excess = tuple(max(0.0, x - min(baseline, highest)) / full for x, baseline, highest, full in leads)
        return Tension(self._leads, excess, self._patterns)
