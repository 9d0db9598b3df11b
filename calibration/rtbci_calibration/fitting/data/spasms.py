"""Finding spasms in a calibration. Taken for an effort, one would switch the spasm guard off."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.detectors.muscle.activation import Activation
from rtbci.stream.signals import STEP_S
from rtbci_calibration.fitting.data.statistics import class_medians
from rtbci_calibration.fitting.data.trials import Trials

_TRIALS_PER_SPASM = 6  # with fewer trials, one that is strong throughout may be the only one at full effort


def find_spasms(rms: Array, trials: Trials, peaks: Array | float) -> Array:
    """The windows of a spasm, from each lead's newest RMS (n_windows, n_leads).

    As in a session, a spasm passes the ordinary top of all movements by `spasm_factor`. It lasts for as long
    as it stays above that top. One trial cannot show how high attempts peak, so there `peaks` (n_movements,)
    says it, in usual attempts.
    """
    smooth = np.sqrt((rms.astype(float) ** 2 + np.vstack([rms[:1], rms[:-1]]).astype(float) ** 2) / 2)
    resting, *usual = class_medians(smooth, trials.y)
    spasm, movements = np.zeros(len(rms), bool), range(1, len(trials.classes))
    usual_peaks = np.broadcast_to(peaks, len(movements)).tolist()
    for c in movements:
        direction = usual[c - 1] - resting
        if not (direction > resting).any():  # too faint to say what an effort can reach
            continue
        size = smooth @ direction.clip(0)
        top = max(
            _ordinary_top(size, trials, k, peak) for k, peak in zip(movements, usual_peaks, strict=True)
        )
        stretch = np.cumsum(size <= top)
        spasm |= np.isin(stretch, stretch[size > Activation.spasm_factor * top]) & (size > top)
    return spasm & ~trials.ignoring


def _ordinary_top(size: Array, trials: Trials, c: int, usual_peak: float) -> float:
    """The level that the strongest trials hold, or the peak that a third of the trials reach."""
    own = np.flatnonzero(trials.label == c)
    held = sorted(np.median(size[trials.settled[j] : trials.stop[j]]) for j in own)
    peaks = [size[trials.first[j] : trials.stop[j]].max() for j in own]
    recurring = np.quantile(peaks, 2 / 3, method="lower") if len(own) > 1 else usual_peak * held[0]
    return float(max(held[-1 - len(own) // _TRIALS_PER_SPASM], recurring))


def describe_spasms(spasm: Array, trials: Trials) -> str:
    """For the verdict, where there was at least one."""
    t = trials.t[spasm]
    count = 1 + int(np.sum(np.diff(t) > 1))
    return (
        f"Left out {'a spasm' if count == 1 else f'{count} spasms'} of {len(t) * STEP_S:.1f} s in all, "
        "in which a muscle pulled far harder than in any attempt."
    )
