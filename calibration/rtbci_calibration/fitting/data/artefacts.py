"""Finding scalp muscle and eye movement that come with the cues, and the projection that takes them out.

A classifier takes whatever tells the classes apart. A patient who strains would then be rewarded for that.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from rtbci.common.arrays import Array
from rtbci.features.covariance import tapered_waves
from rtbci.features.spatial import laplacian
from rtbci.features.training_set import Task
from rtbci.stream.channels import position
from rtbci_calibration.fitting.data.epochs import Epochs
from rtbci_calibration.fitting.data.statistics import against_rest, t_values
from rtbci_calibration.fitting.data.trials import Trials

MUSCLE_HZ, EYES_HZ, MU_HZ = np.arange(32.5, 45), np.arange(1.5, 4), np.arange(8.5, 13)

RISE, CHANGE = 0.25, 0.5
"""In log power. The first counts for a rise in the muscle's band away from the vertex, where the muscles lie.
All else must reach the second, either way: most people blink less while they try."""

LEVEL = 0.05
"""Of Student's t over the trials, shared out among the electrodes and the movements."""

MOST_MUSCLE, MOST_EYES = 0.5, 2
"""The share of the EEG's dimensions that may be given up for muscle, and the number for the eyes."""

_NEAR_EYES = 0.55  # F7 and F8, and all in front of them
_NEAR_VERTEX = 0.4  # as far as FC1 and CP2


@dataclass(frozen=True)
class Artefacts:
    """The electrodes that show `muscle` and `eyes`, and the `projection` (n_channels, n_channels) without it.

    Scalp muscle is `left` with those classes for which it is too widespread to take out.
    """

    projection: Array
    muscle: tuple[str, ...] = ()
    eyes: tuple[str, ...] = ()
    left: tuple[int, ...] = ()


def muscle_frequencies(task: Task) -> Array:
    """Those that no harmonic of a flicker comes near."""
    lines = np.outer(task.flicker_hz, (1, 2, 3)).ravel()
    return MUSCLE_HZ[np.all(abs(MUSCLE_HZ[:, None] - lines) > 1, axis=1)]


def find_artefacts(epochs: Epochs) -> Artefacts:
    """Signal-space projection (Uusitalo and Ilmoniemi 1997), of one pattern after another."""
    channels, trials = np.array(epochs.montages["eeg"].channels), epochs.trials
    identity = np.eye(len(channels))
    places = np.array([position(name) or (1, 0) for name in channels])
    near_eyes, least_rise = (
        places[:, 1] > _NEAR_EYES,
        np.where(np.hypot(*places.T) < _NEAR_VERTEX, CHANGE, RISE),
    )
    mu, slow, fast = (_spectra(epochs, hz) for hz in (MU_HZ, EYES_HZ, muscle_frequencies(epochs.task(()))))
    patterns = list[Array]()

    def take_out(spectra: Array, spatial: Array, least_rise: Array | float, most: int) -> tuple[Array, Array]:
        """The changes that there were at first, and those that are left."""
        found = [_changes(spatial @ _without(patterns, identity), spectra, mu, trials, least_rise)]
        while found[-1].any() and len(found) <= most:
            movement, row = np.unravel_index(abs(found[-1]).argmax(), found[-1].shape)
            cleaned = _without(patterns, identity).astype(np.float32) @ spectra
            patterns.append(_pattern(cleaned, trials, int(movement) + 1, rises=found[-1][movement, row] > 0))
            found.append(_changes(spatial @ _without(patterns, identity), spectra, mu, trials, least_rise))
        return found[0], found[-1]

    eyes, _ = take_out(slow, identity[near_eyes], CHANGE, min(MOST_EYES, len(channels) // 4))
    muscle, left = take_out(fast, laplacian(channels.tolist()), least_rise, int(MOST_MUSCLE * len(channels)))
    return Artefacts(
        _without(patterns, identity),
        tuple(channels[muscle.any(axis=0)].tolist()),
        tuple(channels[near_eyes][eyes.any(axis=0)].tolist()),
        tuple((1 + np.flatnonzero(left.any(axis=1))).tolist()),
    )


def _spectra(epochs: Epochs, frequencies_hz: Array) -> Array:
    waves = tapered_waves(epochs.montages["eeg"].rate_hz, frequencies_hz, recency=0).astype(np.float32)
    return np.concatenate([batch @ waves for batch in epochs.batches("eeg")])


def _changes(spatial: Array, spectra: Array, mu: Array, trials: Trials, least_rise: Array | float) -> Array:
    """(n_movements, n_rows): how far each row's log power changes with the cue, or 0 if that is unclear.

    A fall that is about as deep in the `mu` band is taken for the brain's.
    """
    power, of_mu = (
        np.log(np.sum((spatial.astype(np.float32) @ own) ** 2, axis=2) + 1e-30) for own in (spectra, mu)
    )
    movements, found = range(1, len(trials.classes)), []
    for c in movements:
        each = against_rest(power, trials, c)
        change, level = each.mean(axis=0), LEVEL / (len(movements) * spatial.shape[1])
        falls = change < np.minimum(-CHANGE, against_rest(of_mu, trials, c).mean(axis=0) - RISE)
        is_sure = abs(t_values(each)) > stdtrit(max(1, len(each) - 1), 1 - level)
        found.append(change * (is_sure & ((change > least_rise) | falls)))
    return np.array(found)


def _pattern(spectra: Array, trials: Trials, c: int, rises: bool) -> Array:
    """The direction whose power changes most. Each window counts alike, however loud."""

    def covariance(own: Array) -> Array:
        own = own / (np.linalg.norm(own, axis=(1, 2), keepdims=True) + 1e-30)
        return np.tensordot(own, own, ((0, 2), (0, 2))).astype(float) / len(own)

    difference = covariance(spectra[trials.y == c]) - covariance(spectra[trials.y == 0])
    return np.linalg.eigh(difference)[1][:, -1 if rises else 0]


def _without(patterns: list[Array], identity: Array) -> Array:
    return identity - np.linalg.pinv(patterns) @ patterns if patterns else identity
