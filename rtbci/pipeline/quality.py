"""Signal quality for each channel and window, held against what calibration saw."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.jit import kernel
from rtbci.features.ranges import NOT_NEGATIVE, within
from rtbci.features.spatial import frontal
from rtbci.features.stage import stored
from rtbci.pipeline import measures as m
from rtbci.pipeline.decision import Problem
from rtbci.pipeline.preprocessing import Frame, Montage
from rtbci.stream.signals import STEPS_PER_S

ADVICE: dict[Problem, str] = {
    "gap": "Samples are missing. Check the amplifier's cable or radio link.",
    "not-finite": "The amplifier sends no valid numbers for it. Check the lead, then restart the amplifier.",
    "flat": "No signal. Check that the lead is plugged in and the electrode is on the skin.",
    "clipped": "The muscle overdrives the amplifier. Lower the gain, or choose a wider input range.",
    "railed": "The signal is off the scale. Press the electrode down, add gel, and check the reference.",
    "mains": "Mostly mains hum. Add gel or replace the electrode, and move power cables away.",
    "scale": "The signal is far too large or small. Reseat the electrode; if all show this, check the unit.",
    "noise": "Noise, and no muscle's signal. Reseat the electrode, and move its cable away from the drive.",
    "filtered": "The muscle's band is missing. Switch off the filter in the amplifier or in its program.",
    "movement": "The electrode or its cable is moving. Fix the cable, and ask the patient to keep still.",
    "blink": "The patient is blinking. The electrode is fine.",
}
PROBLEMS: tuple[Problem, ...] = (
    "not-finite", "clipped", "railed", "flat", "mains", "scale", "noise", "filtered", "movement", "blink",
)  # fmt: skip
_NOT_FINITE, _CLIPPED, _RAILED, _FLAT, _MAINS, _SCALE, _NOISE, _FILTERED, _MOVEMENT, _BLINK = range(
    len(PROBLEMS)
)
ELECTRODE_FAULTS = _MOVEMENT  # those before it blame the electrode
_STUCK_S = 0.1
_STUCK_SAMPLES = 100  # a quiet muscle on an 8-bit armband repeats one value dozens of times
_RAIL_UV = 5e4
REPAIRABLE = 0.25  # of the EEG channels

Condition = Literal["good", "artefact", "lost"]


@stored("quality-bounds")
class Bounds:
    """What each channel stays within when all is well: arrays (n_channels,), in microvolts.

    `covariance` (n_channels, n_channels) lets a bad EEG electrode be estimated from the others.
    With `hum_must_last`, one step of hum leaves no suspicion: a contraction can look like it for so long.
    """

    lowest_rms: Annotated[Array, NOT_NEGATIVE]
    highest_rms: Array
    highest_peak: Array
    highest_mains: Array
    highest_drift: Array
    covariance: Array | None = None
    longest_stuck_s: Annotated[float, within(0.01, 10)] = _STUCK_S
    hum_must_last: bool = False

    @cached_property
    def table(self) -> Array:
        rows = self.lowest_rms, self.highest_rms, self.highest_peak, self.highest_mains, self.highest_drift
        return np.array(rows, float)

    def widened_to(self, other: "Bounds") -> "Bounds":
        """Bounds that pass whatever either does."""
        rms, peak, mains, drift = np.maximum(self.table[1:], other.table[1:])
        lowest = np.minimum(self.lowest_rms, other.lowest_rms)
        return Bounds(
            lowest, rms, peak, mains, drift, other.covariance, other.longest_stuck_s, other.hum_must_last
        )

    @classmethod
    def plausible(cls, montage: Montage) -> "Bounds":
        """For anyone, with no calibration to go by."""
        limits = (0.5, 250, 600, 100, 2000) if montage.kind == "eeg" else (0.2, 10_000, 50_000, 300, 20_000)
        low, high, peak, hum, drift = (np.full(len(montage.channels), float(limit)) for limit in limits)
        stuck_s = max(_STUCK_S, _STUCK_SAMPLES / montage.rate_hz) if montage.kind == "emg" else _STUCK_S
        return cls(low, high, peak, hum, drift, longest_stuck_s=stuck_s)


@dataclass(frozen=True)
class Inspection:
    """`window` has its bad electrodes replaced, and is None where there was a gap."""

    condition: Condition
    problems: dict[str, Problem]
    window: Array | None


def diagnose(measures: Array, bounds: Bounds, over_eyes: Array, is_eeg: bool) -> Array:
    """For measures (N_MEASURES, ..., n_channels), whether each of PROBLEMS applies: (10, ..., n_channels).

    Noise and filtering show only against a person's own spectrum, which the muscle detector holds.
    """
    flat = measures.reshape(len(measures), -1, measures.shape[-1])
    found = np.zeros((len(PROBLEMS), *flat.shape[1:]), bool)
    _diagnose(flat, bounds.table, bounds.longest_stuck_s, over_eyes, is_eeg, found)
    return found.reshape(len(PROBLEMS), *measures.shape[1:])


@kernel
def _diagnose(
    measures: Array, bounds: Array, stuck_s: float, over_eyes: Array, is_eeg: bool, found: Array
) -> None:
    for i in range(measures.shape[1]):
        all_quiet = True
        for c in range(measures.shape[2]):
            all_quiet &= measures[m.RMS, i, c] < bounds[0, c]
        for c in range(measures.shape[2]):
            own, (lowest_rms, highest_rms, peak, mains, drift) = measures[:, i, c], bounds[:, c]
            stuck, quiet, loud = own[m.STUCK_S] >= stuck_s, own[m.RMS] < lowest_rms, own[m.RMS] > highest_rms
            spike, swing = own[m.PEAK] > peak, own[m.DRIFT] > drift and own[m.DRIFT] > 3 * own[m.RMS]
            clipped = own[m.CLIPPED] > 0.1 and own[m.RMS] > 10 * lowest_rms and (loud or spike or swing)
            if is_eeg:  # a passing artefact is loud too
                swing, spike, loud = swing or spike or loud, spike or loud, own[m.RMS] > 10 * highest_rms
            hum = own[m.MAINS] > mains and own[m.MAINS] > 1.5 * own[m.RECENT_RMS]
            blink = spike and over_eyes[c]
            found[_NOT_FINITE, i, c] = own[m.SPOILED] > 0
            found[_CLIPPED, i, c] = clipped and not is_eeg and own[m.STUCK_S] < _STUCK_S
            found[_RAILED, i, c] = clipped or (stuck and own[m.LEVEL] > _RAIL_UV)
            found[_FLAT, i, c] = stuck or (quiet and not all_quiet and not hum)
            found[_MAINS, i, c], found[_SCALE, i, c] = hum, loud or quiet
            found[_MOVEMENT, i, c], found[_BLINK, i, c] = (swing or spike) and not blink, blink


class Inspector:
    """Judges one modality step by step.

    A faulty electrode stays suspect for a window's length. Up to a quarter of the EEG electrodes
    are estimated from the others. No sEMG electrode can be, so one fault loses that modality.
    """

    def __init__(self, montage: Montage, bounds: Bounds) -> None:
        self._channels, self._bounds = montage.channels, bounds
        self._is_eeg = montage.kind == "eeg"
        self._over_eyes = frontal(montage.channels) & self._is_eeg
        self._spare = int(REPAIRABLE * len(montage.channels)) if self._is_eeg else 0
        self._suspect_steps = np.zeros((ELECTRODE_FAULTS, len(montage.channels)), int)
        self._troubled_steps = np.zeros(len(montage.channels), int)
        self._gap_steps = 0
        self._all_well = True
        self._repair: tuple[bytes, Array] = b"", np.empty(0)

    def inspect(
        self, frame: Frame | None, noisy: Array | bool = False, filtered: Array | bool = False
    ) -> Inspection:
        """`noisy` marks the channels whose spectrum is foreign, and `filtered` those that lack part of it."""
        if frame is None:
            self._gap_steps += 1
            passing = self._gap_steps <= STEPS_PER_S + 2
            return Inspection("artefact" if passing else "lost", dict.fromkeys(self._channels, "gap"), None)
        self._gap_steps = 0
        found = diagnose(frame.measures, self._bounds, self._over_eyes, self._is_eeg)
        found[_NOISE], found[_FILTERED] = noisy, filtered
        if np.any(noisy):  # clipping flattens the spectrum too
            found[_CLIPPED] |= (
                noisy & (frame.measures[m.CLIPPED] > 0.01) & (frame.measures[m.STUCK_S] < _STUCK_S)
            )
        if self._all_well and not found.any():
            return Inspection("good", {}, frame.window)
        steps = np.full_like(self._suspect_steps, STEPS_PER_S)
        if self._bounds.hum_must_last:
            steps[_MAINS, self._suspect_steps[_MAINS] == 0] = 1
        self._suspect_steps = np.where(found[:ELECTRODE_FAULTS], steps, self._suspect_steps - 1).clip(0)
        found[:ELECTRODE_FAULTS] = self._suspect_steps > 0
        bad = np.asarray(found.any(axis=0))
        self._troubled_steps = (self._troubled_steps + 1) * bad
        self._all_well = not bad.any()
        if self._all_well:
            return Inspection("good", {}, frame.window)
        first = found.argmax(axis=0)
        problems = {self._channels[c]: PROBLEMS[first[c]] for c in np.flatnonzero(bad)}
        if found[:ELECTRODE_FAULTS].any(axis=0).sum() > self._spare:
            return Inspection("lost", problems, frame.window)
        # Trouble over the eyes that outlasts any blink is the electrode's.
        blinks = self._troubled_steps[first == _BLINK]
        blinking = len(blinks) and blinks.min() <= 3 * STEPS_PER_S
        if blinking or bad.sum() > self._spare:
            return Inspection("artefact", problems, frame.window)
        return Inspection("good", problems, self._repaired(frame.window, bad))

    def _repaired(self, window: Array, bad: Array) -> Array:
        """Replace bad channels with their best linear estimate from the good ones."""
        covariance = self._bounds.covariance
        if covariance is None:
            return window
        if self._repair[0] != bad.tobytes():
            self._repair = bad.tobytes(), interpolation(covariance, bad)
        repaired = window.copy()
        repaired[bad] = self._repair[1] @ window[~bad]
        return repaired


def interpolation(covariance: Array, bad: Array) -> Array:
    """The matrix (n_bad, n_good) that best estimates the `bad` channels from the others."""
    good = covariance[~bad][:, ~bad]
    ridge = 1e-4 * np.trace(good) / len(good) * np.eye(len(good))
    return np.linalg.solve(good + ridge, covariance[~bad][:, bad]).T
