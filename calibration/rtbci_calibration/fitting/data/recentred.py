"""The calibration's EEG as the decoders will see it live: without its artefacts, and re-centred."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.covariance import symmetric_function
from rtbci.features.spatial import laplacian
from rtbci.pipeline.eeg_tracking import UPDATE_STEPS, EegTracking
from rtbci.pipeline.recentring import LOUDEST, Recentring, band_covariances
from rtbci.pipeline.scalp_muscle import ScalpMuscleWatch
from rtbci.stream.signals import STEPS_PER_S
from rtbci_calibration.fitting.data.artefacts import Artefacts, find_artefacts, muscle_frequencies
from rtbci_calibration.fitting.data.epochs import Epochs

_RIDGE = 1e-4  # of the mean variance: an average reference or a projection leaves a direction with none
_FEWEST_FREQUENCIES = 6  # that flickers leave free. In fewer, noise looks like one burst after another.
_MOST_WINDOWS = 1000


@dataclass(frozen=True)
class Recentred:
    """The `epochs` after the `recentring`, and which windows hold `bursts` of scalp muscle."""

    epochs: Epochs
    bursts: Array
    recentring: Recentring | None = None
    watch: ScalpMuscleWatch | None = None
    artefacts: Artefacts | None = None


def fit_recentring(epochs: Epochs, decoder: str = "auto") -> Recentred:
    """Flicker alone needs none. Its lines are measured against the noise beside them.

    `erd` is re-centred electrode by electrode. Mixing them could turn a rise at one into a fall at another.
    """
    task = epochs.task(())
    if "eeg" not in epochs.montages or not task.has_movement:
        return recentred(epochs, None, None)
    montage, windows, artefacts = epochs.montages["eeg"], epochs.windows["eeg"], find_artefacts(epochs)
    some = (
        artefacts.projection.astype(np.float32) @ windows[:: max(STEPS_PER_S, len(windows) // _MOST_WINDOWS)]
    )
    each = band_covariances(montage.rate_hz)({"eeg": some})
    power = np.einsum("nbcc->nb", each)[..., None, None] + 1e-30
    mean = np.mean(each * np.minimum(1, LOUDEST * np.median(power, axis=0) / power), axis=0)
    mean += _RIDGE * np.median(power, axis=0) / mean.shape[1] * np.eye(mean.shape[1])
    by_electrode = decoder == "erd"
    root = symmetric_function(mean * np.eye(mean.shape[1]) if by_electrode else mean, np.sqrt)
    recentring = Recentring(montage.rate_hz, artefacts.projection, root, by_electrode)
    spatial = (laplacian(montage.channels) @ artefacts.projection).astype(np.float32)
    hz = muscle_frequencies(task)
    watch = ScalpMuscleWatch(montage.rate_hz, spatial, hz) if len(hz) >= _FEWEST_FREQUENCIES else None
    return replace(recentred(epochs, recentring, watch), artefacts=artefacts)


def recentred(epochs: Epochs, recentring: Recentring | None, watch: ScalpMuscleWatch | None) -> Recentred:
    """Each recording begins as a session does."""
    bursts = np.zeros(len(epochs.trials.t), bool)
    if "eeg" not in epochs.montages or not recentring:
        return Recentred(epochs, bursts, recentring, watch)
    windows = epochs.windows["eeg"]
    out = np.empty((len(windows), *windows[:1].shape[1:]), np.float32)
    for first, stop in pairwise([*np.searchsorted(epochs.trials.t, epochs.origins), len(out)]):
        tracking = EegTracking(recentring, watch)
        for start in range(first, stop, UPDATE_STEPS):
            some = slice(start, min(start + UPDATE_STEPS, stop))
            out[some], bursts[some] = tracking.step(windows[some])
    return Recentred(replace(epochs, windows=epochs.windows | {"eeg": out}), bursts, recentring, watch)
