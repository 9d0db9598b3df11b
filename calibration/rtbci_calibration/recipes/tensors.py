"""What the two tensor decoders share: the training windows' normalised joint tensor."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.tensor import JointTensor, Scalogram
from rtbci_calibration.recipes.recipe import Examples, Task
from rtbci_calibration.recipes.unmixing import fit_unmixing

N_FREQUENCIES = 20
N_BINS = 8
_EEG_HZ = (6.0, 43.0)  # eye and jaw artefacts lie to either side
_EMG_HZ = (28.0, 380.0)
_PAPER_HZ = np.geomspace(2, 200, 40)


def fit_tensor(task: Task, examples: Examples, paper: bool = False) -> tuple[JointTensor, Array]:
    """The stage, and the tensor (n_windows, n_sources, n_frequencies, N_BINS) that it makes of the windows.

    Each source and frequency is scaled to a mean of 1. The frequency mode runs over each modality's
    own band. With `paper`, the channels are the cleaned electrodes, both modalities share one
    frequency axis, and each modality is scaled as a whole.
    """
    slabs = []
    for kind, stream in task.streams.items():
        rate_hz, unmixing = int(stream.rate_hz), np.eye(len(stream.channels))
        if kind == "eeg":
            unmixing, patterns = fit_unmixing(task, examples)
            unmixing = patterns @ unmixing if paper else unmixing
            frequencies, pool = _eeg_frequencies(task), 1
        else:  # wavelets are short here, so a bin needs several to cover it
            frequencies, pool = np.geomspace(_EMG_HZ[0], min(_EMG_HZ[1], 0.42 * rate_hz), N_FREQUENCIES), 4
        frequencies = _PAPER_HZ if paper else frequencies
        slabs.append(Scalogram(kind, rate_hz, unmixing.astype(np.float32), frequencies, N_BINS, pool))
    parts = [slab(examples.x) for slab in slabs]
    means = [part.mean(axis=0, dtype=float).mean(axis=-1) for part in parts]
    means = [np.full_like(mean, mean.mean()) if paper else mean for mean in means]
    gain = (1 / (np.concatenate(means) + 1e-9)).astype(np.float32)
    tensor = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
    tensor *= gain[:, :, None].repeat(N_BINS, axis=2)
    return JointTensor(tuple(slabs), gain), tensor


def _eeg_frequencies(task: Task) -> Array:
    """Evenly spaced in logarithm, with the nearest ones moved onto any flicker rates and their harmonics."""
    frequencies = np.geomspace(*_EEG_HZ, N_FREQUENCIES)
    free = np.ones(N_FREQUENCIES, bool)
    for hz in [low + 0.5 for low, _ in task.flicker_bands_hz[: N_FREQUENCIES // 2]]:
        nearest = np.argmin(np.where(free, abs(np.log(frequencies / hz)), np.inf))
        frequencies[nearest], free[nearest] = hz, False
    return np.sort(frequencies)
