"""What has become of the sEMG's leads since the full calibration."""

from dataclasses import dataclass, replace
from itertools import combinations, compress

import numpy as np

from rtbci.common.arrays import Array
from rtbci.pipeline.measures import RECENT_RMS
from rtbci.pipeline.model import Model
from rtbci_calibration.fitting.data.epochs import Epochs

CHANGED = np.log(2)
"""A lead's level must change by this much to be told of. Efforts differ by nearly as much."""

SWAPPED = 0.3
"""Two leads are swapped if exchanging them leaves no more than this share of what differs in them."""


@dataclass(frozen=True)
class LeadChanges:
    """Of the movements whose muscles showed then, those that are `seen` and `unseen` today. The rest name
    leads. `is_any_gentler` is also true of a lead that has moved.
    """

    seen: tuple[str, ...] = ()
    unseen: tuple[str, ...] = ()
    is_one_off: bool = False
    swapped: tuple[str, ...] = ()
    moved: tuple[str, ...] = ()
    weaker: tuple[str, ...] = ()
    stronger: tuple[str, ...] = ()
    is_any_gentler: bool = False


def lead_changes(calibration: Model, epochs: Epochs, shows: Array) -> LeadChanges:
    """`shows` marks the movements that show today."""
    leads, left, effort = (
        calibration.montages["emg"].channels,
        epochs.montages["emg"].channels,
        calibration.effort,
    )
    if not effort:
        return LeadChanges(is_one_off=left != leads)
    full = calibration.muscle.activation.full[:, None] if calibration.muscle else 1.0
    rows = [leads.index(lead) for lead in left]
    rms, y = epochs.measures["emg"][RECENT_RMS], epochs.trials.y
    # The logarithm of each lead's RMS in a usual attempt at each movement: (n_movements, n_channels).
    before = np.log((effort.resting + effort.patterns[1:] / full)[:, rows])
    now = np.log([rms[y == c].mean(axis=0) for c in range(1, len(calibration.classes))])
    by_muscle = np.array(
        [calibration.fusions[0].trigger_of(m) != "brain" or not calibration.muscle for m in range(len(shows))]
    )
    expected, movements = effort.patterns[1:].any(axis=1) & by_muscle, calibration.classes[1:]
    seen = shows & expected
    found = LeadChanges(_names(movements, seen), _names(movements, expected & ~shows), left != leads)
    if not seen.any():
        return found
    change = now[seen] - before[seen]
    level = change[before[seen].argmax(axis=0), np.arange(len(left))]
    if len(left) > 2:
        change = change - np.median(change, axis=1, keepdims=True)
    moved = np.ptp(change, axis=0) > 1.5 * CHANGED  # it hears other muscles, so each movement changes apart
    # Beside a lead with much tone, a light effort looks like a swap. But the same lead then still rises most.
    rises = before - np.log(effort.resting[rows]), now - np.log(rms[y == 0].mean(axis=0))
    is_as_before = np.array_equal(*(own[seen].argmax(axis=1) for own in rises)) and len(left) == 2
    swapped = None if is_as_before else _swapped(before[expected], now[expected])
    return replace(
        found,
        swapped=tuple(left[lead] for lead in swapped or ()),
        moved=_names(left, moved),
        weaker=_names(left, ~moved & (level < -CHANGED)),
        stronger=_names(left, ~moved & (level > CHANGED)),
        is_any_gentler=bool((level < -CHANGED).any()),
    )


def _names(names: tuple[str, ...], marked: Array) -> tuple[str, ...]:
    return tuple(compress(names, marked))


def _swapped(before: Array, now: Array) -> tuple[int, int] | None:
    """The two leads that now each do what the other did, with each movement's effort divided out."""
    now = now - np.log(np.exp(now).mean(axis=1, keepdims=True) / np.exp(before).mean(axis=1, keepdims=True))
    pairs, unexplained = list(combinations(range(now.shape[1]), 2)), np.sum((now - before) ** 2)

    def gain(pair: tuple[int, int]) -> float:
        differs, left = (np.sum((now[:, order] - before[:, pair]) ** 2) for order in (pair, pair[::-1]))
        clear = left < SWAPPED * differs and differs > 2 * len(now) * CHANGED**2 and 2 * differs > unexplained
        return float(differs - left) * clear

    return next((pair for pair in sorted(pairs, key=gain)[-1:] if gain(pair)), None)
