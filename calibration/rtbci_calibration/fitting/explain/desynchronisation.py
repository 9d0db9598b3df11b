"""Event-related desynchronisation: how far the EEG's rhythms fall in each movement, against rest.

It is exp(mean ln P - mean ln R) - 1, for the power P in the movement and R at rest in the same recording
(after Pfurtscheller and Lopes da Silva 1999). Means of logarithms keep a few artefacts from deciding it.
Power is measured in Hann windows of 1 s, after a small Laplacian if every electrode's place is known. The
time-frequency map is of whichever of `SITES` falls most, or of any electrode if the cap has none of them.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from rtbci.common.arrays import Array
from rtbci.features.spatial import laplacian
from rtbci.pipeline.summary import Desynchronisation
from rtbci.stream.channels import canonical, position
from rtbci.stream.signals import STEP_S, WINDOW_S
from rtbci_calibration.fitting.data.epochs import Epochs

BAND_HZ = (8, 30)
SITES = ("C3", "Cz", "C4")
_HZ = np.arange(4, 41)
_AROUND_S = 1.0  # shown before a cue, and after it
_BLUR = 1.5  # in hertz and in steps. A few trials' spectra are too ragged to read.
_LONGEST_S = 10.0


def desynchronisation(epochs: Epochs) -> tuple[Desynchronisation, ...]:
    """One for each movement, pooled over the recordings."""
    if "eeg" not in epochs.montages:
        return ()
    trials, channels = epochs.trials, epochs.montages["eeg"].channels
    change = _log_change(epochs)
    in_band = change[:, :, (BAND_HZ[0] <= _HZ) & (BAND_HZ[1] >= _HZ)].mean(axis=2)
    sites = [row for row, name in enumerate(channels) if canonical(name) in SITES] or list(
        range(len(channels))
    )
    found = []
    for c, movement in enumerate(trials.classes[1:], 1):
        scalp, own = in_band[trials.y == c].mean(axis=0), trials.label == c
        site = min(sites, key=scalp.__getitem__)
        duration_s = min(float(np.median((trials.end - trials.onset)[own])), _LONGEST_S)
        times_s = np.arange(-_AROUND_S, duration_s + _AROUND_S, STEP_S)
        course, seen = _around_cues(change[:, site], trials.t, trials.onset[own][:, None] + times_s)
        found.append(
            Desynchronisation(
                movement,
                int(own.sum()),
                channels,
                np.expm1(scalp),
                channels[site],
                _HZ,
                times_s[seen],
                np.expm1(gaussian_filter(course, _BLUR, mode="nearest")),
                duration_s,
            )
        )
    return tuple(found)


def _log_change(epochs: Epochs) -> Array:
    """ln P - mean ln R, (n_windows, n_channels, n_frequencies), of each electrode against its neighbours."""
    montage, trials = epochs.montages["eeg"], epochs.trials
    is_placed = all(map(position, montage.channels))
    matrix = (laplacian(montage.channels) if is_placed else np.eye(len(montage.channels))).astype(np.float32)
    phase = 2 * np.pi * np.outer(np.arange(montage.rate_hz) / montage.rate_hz, _HZ)
    waves = (np.hanning(montage.rate_hz)[:, None] * np.c_[np.cos(phase), np.sin(phase)]).astype(np.float32)
    squares = ((matrix @ (batch @ waves)) ** 2 for batch in epochs.batches("eeg"))
    power = np.concatenate([np.log(own[..., : len(_HZ)] + own[..., len(_HZ) :] + 1e-30) for own in squares])
    recording, resting = np.searchsorted(epochs.origins, trials.t, "right"), trials.y == 0
    overall = power[resting].mean(axis=0)
    for own in (recording == number for number in np.unique(recording)):
        power[own] -= power[own & resting].mean(axis=0) if (own & resting).any() else overall
    return power


def _around_cues(change: Array, t: Array, centres: Array) -> tuple[Array, Array]:
    """The mean (n_frequencies, n_seen) over the windows centred at (n_trials, n_times), and which times have
    any.
    """
    ends = centres + WINDOW_S / 2
    rows = np.searchsorted(t, ends - STEP_S / 2).clip(max=len(t) - 1)
    exists = abs(t[rows] - ends) < STEP_S
    seen = exists.any(axis=0)
    return (change[rows] * exists[..., None]).sum(axis=0)[seen].T / exists.sum(axis=0)[seen], seen
