"""Choosing for each movement whether its muscle triggers it, the brain does, or both must agree."""

from collections.abc import Callable, Sequence

from rtbci.detectors.hybrid import Trigger
from rtbci.pipeline.assessment import CuedMetrics, Verdict, rank

CLEARLY = 0.1
"""The difference between two cued margins that a calibration can show."""

Use = tuple[Verdict, CuedMetrics]
Judge = Callable[[tuple[Trigger, ...], int], Use]
"""From a trigger for each movement, and one movement, to how that could then be used."""


def choose_triggers(judge: Judge, shows: Sequence[bool]) -> tuple[Trigger, ...]:
    """The muscle, unless something else does clearly better: it is quicker, and it tells the effort.

    `shows` says which movements show in the sEMG at all. The brain triggers the others.
    """
    chosen: list[Trigger] = ["muscle" if shown else "brain" for shown in shows]
    uses = {m: judge(tuple(chosen), m) for m, shown in enumerate(shows) if shown}
    doubtful = {m: use for m, use in uses.items() if use[0] != "ready"}
    others: tuple[Trigger, ...] = ("both", "brain")
    for trigger in others:
        tried = tuple(trigger if m in doubtful else own for m, own in enumerate(chosen))
        for m, best in doubtful.items():
            if is_better(use := judge(tried, m), best):
                chosen[m], doubtful[m] = trigger, use
    return tuple(chosen)


def is_better(one: Use, other: Use) -> bool:
    """Clearly better with cues and no less usable, or more usable and not clearly worse with cues."""
    rise, gain = rank(one[0]) - rank(other[0]), one[1].margin - other[1].margin
    return (gain > CLEARLY and rise >= 0) or (gain >= -CLEARLY and rise > 0)
