"""Whether the brain itself answers a cue: the sensorimotor rhythms must fall, and a flicker's line rise.

A decoder's accuracy cannot say so, since a muscle or the eyes would serve it as well.
"""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.covariance import tapered_waves
from rtbci.features.spatial import laplacian
from rtbci.features.training_set import Task
from rtbci.stream.channels import position
from rtbci_calibration.fitting.data.epochs import Epochs
from rtbci_calibration.fitting.data.statistics import against_rest

RHYTHMS_HZ = ((8, 13), (13, 20), (20, 28))
LEVEL = 0.05
"""How often an EEG that knows nothing of the cues passes."""

_SENSORIMOTOR = 0.35  # from the FC row to the CP row
_SHUFFLES = 1000


def responses(epochs: Epochs) -> list[bool]:
    """For each movement. A class such as `left+13Hz` must show both.

    The lights are also tested together, since a weak line takes more trials to show than one light has.
    """
    trials, tasks = epochs.trials, [Task({}, (name,)) for name in epochs.trials.classes[1:]]
    falls = -_rhythms(epochs) if epochs.task(()).has_movement else np.empty(0)
    lines = {
        c: np.vstack([np.hstack([_line(epochs, hz, c), _line(epochs, 2 * hz, c)]) for hz in task.flicker_hz])
        for c, task in enumerate(tasks, 1)
        if task.flicker_hz
    }
    sees_lights = bool(lines) and rises_somewhere(np.vstack([*lines.values()]))
    return [
        (not task.has_movement or rises_somewhere(against_rest(falls, trials, c)))
        and (c not in lines or sees_lights or rises_somewhere(lines[c]))
        for c, task in enumerate(tasks, 1)
    ]


def rises_somewhere(differences: Array) -> bool:
    """A permutation test of the largest t among the columns of (n_trials, n_columns), by flipping signs.

    No flip changes a column's RMS, so the mean over that ranks them as t does. With n trials there are only
    2**n patterns of signs, so four or fewer pass by luck at least once in 16, which is above `LEVEL`.
    """
    scaled = differences / (np.linalg.norm(differences, axis=0) + 1e-30)
    signs = np.random.default_rng(0).choice((-1.0, 1.0), (_SHUFFLES, len(scaled)))
    signs[0] = 1
    largest = (signs @ scaled).max(axis=1)
    return bool(largest[0] + 1e-9 >= np.quantile(largest, 1 - LEVEL) > 0)


def _rhythms(epochs: Epochs) -> Array:
    """Over the sensorimotor cortex, or everywhere if no electrode is known to lie there."""
    channels = epochs.montages["eeg"].channels
    over = np.array([abs((position(name) or (0, 1))[1]) <= _SENSORIMOTOR for name in channels])
    spatial = laplacian(channels)[over | ~over.any()]
    return np.hstack([_log_power(epochs, spatial, np.arange(low + 0.5, high)) for low, high in RHYTHMS_HZ])


def _line(epochs: Epochs, hz: float, c: int) -> Array:
    """How much more the power rises at `hz` than on either side of it. A muscle raises a whole band."""
    spatial = np.eye(len(epochs.montages["eeg"].channels))
    line, below, above = (
        against_rest(_log_power(epochs, spatial, hz + np.array(offsets)), epochs.trials, c)
        for offsets in ((0,), (-3, -2), (2, 3))
    )
    return line - np.where(below.mean(axis=0) > above.mean(axis=0), below, above)


def _log_power(epochs: Epochs, spatial: Array, frequencies_hz: Array) -> Array:
    waves = tapered_waves(epochs.montages["eeg"].rate_hz, frequencies_hz, recency=0).astype(np.float32)
    spectra = (spatial.astype(np.float32) @ (batch @ waves) for batch in epochs.batches("eeg"))
    return np.concatenate([np.log(np.sum(own**2, axis=2) + 1e-30) for own in spectra])
