"""Which channels and windows of a calibration can be trusted, and what is wrong with the others."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.spatial import frontal
from rtbci.pipeline import measures as m
from rtbci.pipeline.preprocessing import Montage
from rtbci.pipeline.quality import ADVICE, ELECTRODE_FAULTS, PROBLEMS, REPAIRABLE, Bounds, diagnose
from rtbci.stream.signals import KIND_NAMES
from rtbci_calibration.fitting.data.statistics import class_medians

_SMALLEST_UV = 1e-3
_BAD_SHARE = 0.2  # of the windows, for a channel to be left out
_MOST_EEG_GAIN = 2.0  # in amplitude from rest to a movement, against the other channels
_SILENT = 0.7  # the share of samples that repeat the two before
_ENVELOPE_SHIFT = 2.0  # times the signal in the sEMG's band, by which the lead's level moves


def screen(montage: Montage, measures: Array, y: Array, notes: list[str]) -> tuple[Array, Array]:
    """Masks of the channels to keep, and of the windows in which none of them has a fault.

    `measures` is (N_MEASURES, n_windows, n_channels), and `y` each window's class. It adds to `notes`.
    """
    bounds, usual_uv = Bounds.plausible(montage), float(np.median(measures[m.RMS]))
    # Files do carry the wrong unit, and the fit is blind to it.
    if _SMALLEST_UV < usual_uv < bounds.lowest_rms[0]:
        bounds = replace(bounds, lowest_rms=np.full_like(bounds.lowest_rms, usual_uv / 20))
        notes.append(
            f"The {KIND_NAMES[montage.kind]} is implausibly small, {usual_uv:.2g} µV. Its unit is probably "
            "wrong, and the model will refuse signal of the usual size. Set the unit with --unit."
        )
    if montage.kind == "emg":  # hum does no harm while the muscle shows through the notches
        quiet, loud = np.percentile(measures[m.RMS], [5, 95], axis=0)
        bounds = replace(bounds, highest_mains=np.where(loud > 2 * quiet, np.inf, bounds.highest_mains))
    found = diagnose(measures, bounds, np.zeros(len(montage.channels), bool), montage.kind == "eeg")
    faults = found[:ELECTRODE_FAULTS]
    good = faults.any(axis=0).mean(axis=0) < _BAD_SHARE
    worst = faults.sum(axis=1).argmax(axis=0)
    for problem in np.unique(worst[~good]):
        notes.append(f"Left out {_names(montage, ~good & (worst == problem))}. {ADVICE[PROBLEMS[problem]]}")
    if montage.kind == "eeg" and (foreign := good & _swells(measures, y)).any():
        good &= ~foreign
        notes.append(
            f"Left out {_names(montage, foreign)}. The signal grows with a movement far more than the "
            "brain's does, so it comes from a movement sensor, a moving cable, scalp muscle or the eyes. "
            "Ask the patient to try with the face still and the jaw loose."
        )
    return good, np.asarray(~faults[:, :, good].any(axis=(0, 2)))


def screen_against(
    bounds: Bounds, montage: Montage, measures: Array, notes: list[str]
) -> tuple[Array, Array]:
    """For a model's EEG: masks of the electrodes that a session would mostly find fault with, and of the
    windows in which no other has a fault. With too many such electrodes, no window is better than another.
    """
    found = diagnose(measures, bounds, frontal(montage.channels), is_eeg=True)[: PROBLEMS.index("blink")]
    faults = np.asarray(found[:ELECTRODE_FAULTS].any(axis=0))
    bad = (faults.mean(axis=0) >= _BAD_SHARE) | (found.any(axis=0).mean(axis=0) > 0.5)
    worst = found.sum(axis=1).argmax(axis=0)
    for problem in np.unique(worst[bad]):
        notes.append(f"{_names(montage, bad & (worst == problem))}: {ADVICE[PROBLEMS[problem]]}")
    return bad, ~faults[:, ~bad].any(axis=1) | (bad.mean() > REPAIRABLE)


def sensor_faults(montage: Montage, measures: Array, y: Array) -> Iterator[str]:
    """What is wrong with the sEMG's sensors or their settings. No better effort can mend it."""
    level, rms, repeats = (class_medians(measures[row], y) for row in (m.LEVEL, m.RMS, m.CLIPPED))
    swing = np.subtract(*np.percentile(measures[m.LEVEL, y == 0], [75, 25], axis=0))
    envelope = (np.abs(level[1:] - level[0]) > _ENVELOPE_SHIFT * (rms[1:] + swing)).any(axis=0)
    if envelope.any():
        yield (
            f"{_names(montage, envelope)}: the level moves with an effort far more than the signal swings. "
            "That is an envelope, or a moving cable, and rtbci needs raw sEMG. Use the sensor's raw output."
        )
    if (silent := ~envelope & (repeats[0] > _SILENT) & (repeats[1:] < _SILENT / 2).any(axis=0)).any():
        yield (
            f"{_names(montage, silent)}: rest gives next to no signal, and attempts do. The converter's "
            "resolution is too coarse, or a noise gate is on. Raise the gain, or switch the gate off."
        )


def _swells(measures: Array, y: Array) -> Array:
    """Which channels grow in some movement, beyond what the middle channel does."""
    rms = class_medians(measures[m.RMS], y) + _SMALLEST_UV
    gain = rms[1:] / rms[0]
    return (gain > _MOST_EEG_GAIN * np.median(gain, axis=1, keepdims=True).clip(1)).any(axis=0)


def _names(montage: Montage, which: Array) -> str:
    return ", ".join(np.array(montage.channels)[which])
