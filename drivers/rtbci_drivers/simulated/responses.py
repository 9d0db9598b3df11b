"""What the simulated patient's brain and muscles do for each cue.

    flexion, extension   mu and beta fall around C3, further forward or back; mostly flexor, or extensor
    grasp, dorsiflexion  they fall around C3, or at Cz; both muscles, or the extensor
    close, open          like grasp; the second flexor or extensor
    left, right          they fall at C4, or at C3; no muscle
    speed, force         a 13 Hz rhythm travels from C3 to C4, or an 8 Hz one is in phase at C3, Cz and C4
    13Hz and the like    SSVEP around Oz, with its second harmonic

The sEMG grows with the cue's effort, and shares a beta rhythm with C3.
"""

import re
from dataclasses import dataclass

import numpy as np

from rtbci.common.arrays import Array
from rtbci_drivers.simulated.settings import PatientSettings

FIST = (0.8, 0.35)  # the drive to the flexor and to the extensor, which steadies the wrist
RISE_S = 0.15
USUAL_EFFORT = 0.7

# The share of the mu and of the beta rhythm that is suppressed in each of anatomy.PATCHES,
# then the drive to the flexor and to the extensor.
_PATTERNS: dict[str, tuple[tuple[float, ...], tuple[float, ...], tuple[float, float]]] = {
    "flexion": ((0.5, 0.55, 0.2, 0.1, 0.15), (0.45, 0.5, 0.2, 0.1, 0.1), (1.0, 0.15)),
    "extension": ((0.5, 0.2, 0.55, 0.1, 0.15), (0.45, 0.2, 0.5, 0.1, 0.1), (0.15, 1.0)),
    "grasp": ((0.6, 0.45, 0.45, 0.1, 0.2), (0.5, 0.4, 0.4, 0.1, 0.15), (0.9, 0.7)),
    "rest:fist": ((0.6, 0.45, 0.45, 0.1, 0.2), (0.5, 0.4, 0.4, 0.1, 0.15), FIST),
    "close": ((0.6, 0.45, 0.45, 0.1, 0.2), (0.5, 0.4, 0.4, 0.1, 0.15), (1.0, 0.15)),
    "open": ((0.55, 0.3, 0.5, 0.2, 0.2), (0.45, 0.3, 0.45, 0.2, 0.15), (0.15, 1.0)),
    "dorsiflexion": ((0.1, 0.1, 0.1, 0.6, 0.1), (0.1, 0.1, 0.1, 0.6, 0.1), (0.1, 0.9)),
    "left": ((0.1, 0.05, 0.05, 0.1, 0.7), (0.05, 0.05, 0.05, 0.1, 0.55), (0, 0)),
    "right": ((0.7, 0.5, 0.5, 0.1, 0.1), (0.55, 0.4, 0.4, 0.1, 0.05), (0, 0)),
    "speed": ((0.6, 0.5, 0.5, 0.5, 0.5), (0.2, 0.2, 0.2, 0.2, 0.2), (0, 0)),
    "force": ((0.6, 0.5, 0.5, 0.5, 0.5), (0.45, 0.35, 0.35, 0.4, 0.35), (0, 0)),
}
_OF_THE_HAND = ("close", "open")  # these work the second pair of muscles, and hardly the first
CLENCHES = ("speed", "force")


@dataclass
class Response:
    """One attempt, from `start_s` until `stop_s`, which is open until the next cue."""

    start_s: float
    stop_s: float
    suppression: Array  # (2 * n_patches,): mu, then beta
    drive: Array  # flexor, extensor, and the same of the second pair
    clench: Array  # one for each of CLENCHES
    flicker: dict[float, float]  # the response's size at each frequency in Hz

    def strength(self, t: Array) -> Array:
        """From 0 to 1 and back, smoothly."""
        x = np.clip(np.minimum(t - self.start_s, self.stop_s + RISE_S - t) / RISE_S, 0, 1)
        return x * x * (3 - 2 * x)


def stretch(label: str) -> Array:
    """For flexor and extensor, 1 if this movement stretches it: it is the one that works less."""
    drive = np.array(_PATTERNS[label.lower()][2] if label.lower() in _PATTERNS else (0, 0))
    return (drive < drive.max()).astype(float)


def respond(
    label: str, effort: float | None, start_s: float, patient: PatientSettings, rng: np.random.Generator
) -> Response:
    """No two attempts are alike. `rest`, like any unknown label, leaves everything at zero."""
    response = Response(start_s, np.inf, np.zeros(10), np.zeros(4), np.zeros(len(CLENCHES)), {})
    effort = USUAL_EFFORT if effort is None else min(max(effort, 0.0), 1.0)
    for part in "".join(label.lower().split()).split("+"):
        attention = patient.responsiveness * rng.uniform(0.7, 1.15)
        if flicker := re.fullmatch(r"(\d{1,3}(?:\.\d+)?)hz", part):
            response.flicker[float(flicker[1])] = attention
        elif part in _PATTERNS:
            mu, beta, drive = _PATTERNS[part]
            depth = attention * np.array(mu + beta) * rng.uniform(0.85, 1.15, 10)
            response.suppression = np.maximum(response.suppression, depth)
            strength = patient.responsiveness * (1 - patient.extensor_weakness * (drive[1] > drive[0]))
            pair = strength * effort * np.array(drive) * rng.lognormal(0, 0.12, 2)
            response.drive += np.outer((0.1 if part in _OF_THE_HAND else 1, 1), pair).ravel()
            response.clench += attention * np.array([part == name for name in CLENCHES])
    return response
