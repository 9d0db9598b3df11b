"""What the sEMG adds to a calibration: true onsets and releases, the scale of effort, and weaker copies."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoding import measures as m
from rtbci.decoding.effort import Effort, recent_rms
from rtbci_calibration.fitting.trials import Trials
from rtbci_calibration.fitting.windows import Calibration

_CONTRACTED = 1.5  # times the upper quartile at rest
WEAK_GAINS = ((0.3, 0.6), (0.12, 0.3))
_FAINTEST = 0.7
_DOUBT, _MOST_DOUBT = 2.0, 0.7  # in the logarithm of the resting level, for one rest


def _activity(calibration: Calibration) -> Array:
    """For each window, the recent RMS of the most active channel, where 1 is usual at rest."""
    rms = calibration.measures["emg"][m.RECENT_RMS]
    return (rms / np.median(rms[calibration.trials.y == 0], axis=0)).max(axis=1)


def contractions(calibration: Calibration) -> tuple[Array, Array]:
    """For each trial, whether a muscle clearly worked, and the activity halfway (in logarithm) from rest."""
    trials, activity = calibration.trials, _activity(calibration)
    resting = np.percentile(activity[trials.y == 0], 75)
    level = np.array([np.median(activity[a:b]) for a, b in zip(trials.settled, trials.stop, strict=True)])
    return (trials.label > 0) & (level > _CONTRACTED * resting), np.sqrt(level * resting)


def label_transitions(calibration: Calibration) -> Array:
    """The windows' classes, with contractions taken from their true onset and rests from the release."""
    trials, activity = calibration.trials, _activity(calibration)
    contracted, halfway = contractions(calibration)
    y = trials.y.copy()
    for j, (first, settled, stop) in enumerate(zip(trials.first, trials.settled, trials.stop, strict=True)):
        if contracted[j]:
            onset = first + np.argmax(activity[first:stop] > halfway[j])
            y[first:onset], y[onset:stop] = -1, trials.label[j]
        elif trials.label[j] == 0 and j and contracted[j - 1]:
            quiet = np.flatnonzero(activity[first:settled] < halfway[j - 1])
            y[first + quiet[0] if len(quiet) else settled : settled] = 0
    return y


def fit_effort(calibration: Calibration) -> Effort:
    """Full effort lies a little above the strongest trial of each movement."""
    trials, rms = calibration.trials, recent_rms(calibration.windows["emg"]).astype(float)
    resting = np.median(rms[trials.y == 0], axis=0)
    above = (
        np.array([rms[a:b].mean(axis=0) for a, b in zip(trials.settled, trials.stop, strict=True)]) - resting
    )
    patterns, contracted = np.zeros((len(trials.classes), len(resting))), contractions(calibration)[0]
    for c in range(1, len(trials.classes)):
        if contracted[trials.label == c].mean() >= 0.5:
            own = above[trials.label == c]
            usual = own.mean(axis=0).clip(0)
            patterns[c] = 1.15 * usual * (own @ usual).max() / (usual @ usual)
    return Effort(resting, patterns)


def weakened(calibration: Calibration, gains: tuple[float, float]) -> Array:
    """The sEMG windows with each contraction attenuated, over the resting signal of the nearest rest trial.

    x' = g x + sqrt(1 - g^2) rest, which leaves the resting level as it was. The fewer rests were
    seen, the less is known of how loud rest can be: so rests are made louder or softer, and no
    contraction is brought down to where they might reach.
    """
    trials, windows = calibration.trials, calibration.windows["emg"]
    contracted, halfway = contractions(calibration)
    weak, rng = windows.copy(), np.random.default_rng(0)
    doubt = min(_MOST_DOUBT, _DOUBT / np.sum(trials.label == 0))
    for j in np.flatnonzero(trials.label == 0):
        louder = np.exp(doubt * rng.uniform(-0.5, 1, (windows.shape[1], 1)))
        weak[trials.settled[j] : trials.stop[j]] *= louder.astype(np.float32)
    for j in np.flatnonzero(contracted):
        gain = np.exp(rng.uniform(*np.log(gains)))
        gain = min(1.0, max(gain, _FAINTEST * np.exp(2 * doubt) / halfway[j] ** 2))
        rows = np.flatnonzero((trials.t > trials.onset[j] - 1) & (trials.t <= trials.end[j] + 1))
        rows = rows[(trials.owner[rows] == j) | (trials.y[rows] < 0)]
        rows = rows[(rows >= trials.first[j]) | (rows >= trials.stop[trials.owner[rows]])]
        noise = np.resize(_resting_rows(trials, int(j)), len(rows))
        weak[rows] = gain * windows[rows] + np.sqrt(1 - gain**2) * windows[noise]
    return weak


def _resting_rows(trials: Trials, j: int) -> Array:
    """From the same fold, so that no held-out signal reaches training."""
    rests = np.flatnonzero((trials.label == 0) & (trials.fold == trials.fold[j]))
    nearest = rests[np.argmin(abs(trials.end[rests] - trials.onset[j]))]
    return np.arange(trials.settled[nearest], trials.stop[nearest])
