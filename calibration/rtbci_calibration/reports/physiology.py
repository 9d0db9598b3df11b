"""What brain and muscle did in a recording's movements: fatigue, mu suppression and their coupling.

All measures use disjoint, Hann-windowed segments of `SEGMENT_S`, from the first `_LONGEST_S` of each trial
once it has settled. Segments with a gap or an EEG artefact are left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from rtbci.common.arrays import Array
from rtbci.stream.channels import canonical, position
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.reports import spectra

SITES = ("C3", "Cz", "C4")
MU_HZ, BETA_HZ = (8, 13), (15, 30)
FEWEST_FOR_A_TREND, FEWEST_TRIALS, FEWEST_SEGMENTS = 5, 3, 20
_SETTLE_S = {False: 0.5, True: 1.0}  # left out at the start of a movement, and of a rest
_LONGEST_S = 20.0
_TOP_BIN = 21  # 40 Hz
_ACTIVE = 2.0  # times the resting amplitude; below it, the spectrum is that of the noise
_NEIGHBOURHOOD = 0.56  # reaches the next position of the 10-20 system
_OUTLIER = 10.0  # times the usual power


@dataclass(frozen=True)
class Fatigue:
    """Each contraction's median frequency, and a robust line through them.

    `change` is the line's, from first to last, as a share. `clear` says that its 95% interval excludes zero.
    """

    movement: str
    muscle: str
    times_s: Array
    median_hz: Array
    line_hz: tuple[float, float]
    change: float
    clear: bool


@dataclass(frozen=True)
class Suppression:
    """The share by which mu power in a movement lies below that at rest, and its 95% interval."""

    movement: str
    site: str
    share: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Coupling:
    """Coherence of a muscle with the site at which it peaks highest in the beta band."""

    movement: str
    muscle: str
    site: str
    hz: Array
    coherence: Array
    peak: float
    peak_hz: float
    limit: float


@dataclass(frozen=True)
class Physiology:
    """`activity` gives each movement's most active muscle, its amplitude in microvolts, and that at rest.

    A measure applies only to a recording that `has_muscles`, `has_sites` over the motor cortex, or both.
    """

    has_muscles: bool
    has_sites: bool
    activity: dict[str, tuple[str, float, float]] = field(default_factory=dict)
    fatigue: list[Fatigue] = field(default_factory=list)
    suppression: list[Suppression] = field(default_factory=list)
    coupling: list[Coupling] = field(default_factory=list)


def measure(recording: Recording, trials: Sequence[Marker]) -> Physiology:
    """Measures that the signals or the number of trials do not allow are left out."""
    timed = [(trial, times) for trial in trials if len(times := _segment_starts(trial))]
    timed.sort(key=lambda pair: pair[1][0])
    starts, labels = [s for _, s in timed], np.array([trial.label for trial, _ in timed])
    eeg, emg = (_if_fast_enough(recording.track(kind)) for kind in ("eeg", "emg"))
    has_sites = eeg is not None and any(canonical(name) in SITES for name in eeg.info.channels)
    result, resting = Physiology(emg is not None, has_sites), labels == REST
    if not resting.any() or resting.all():
        return result
    brain = _brain(eeg, starts) if eeg else {}
    movements = sorted(set(labels.tolist()) - {REST})
    for movement in movements:
        for site, trials_there in brain.items():
            powers = np.array([_mu_power(coefficients) for coefficients in trials_there])
            result.suppression.extend(
                _suppression(movement, site, powers[labels == movement], powers[resting])
            )
    if not emg:
        return result
    hz, powers, drives = _muscles(emg, starts)
    rms = np.sqrt(powers.sum(axis=1))
    at_rest = _typical(rms[resting])
    for movement in movements:
        own = np.flatnonzero(labels == movement)
        working = _typical(rms[own])
        gain = np.divide(working, at_rest, out=np.zeros(len(at_rest)), where=at_rest > 0)
        if not np.nan_to_num(gain).any():
            continue
        muscle = emg.info.channels[best := int(np.nanargmax(gain))]
        result.activity[movement] = muscle, float(working[best]), float(at_rest[best])
        active = own[rms[own, best] > _ACTIVE * at_rest[best]]
        if len(active) >= FEWEST_FOR_A_TREND:
            medians = np.array([spectra.median_frequency(hz, powers[i, :, best]) for i in active])
            result.fatigue.append(
                _fatigue(movement, muscle, np.array([starts[i][0] for i in active]), medians)
            )
        if brain and len(active):
            sites = {site: np.concatenate([found[i] for i in active]) for site, found in brain.items()}
            drive = np.concatenate([drives[i][..., best] for i in active])
            result.coupling.extend(_coupling(movement, muscle, sites, drive))
    return result


def _if_fast_enough(track: Track | None) -> Track | None:
    return track if track and track.info.rate_hz >= 2 * _TOP_BIN / spectra.SEGMENT_S else None


def _segment_starts(trial: Marker) -> Array:
    settle_s = min(_SETTLE_S[trial.label == REST], trial.duration / 2)
    count = int(min(trial.duration - settle_s, _LONGEST_S) / spectra.SEGMENT_S + 1e-6)
    return trial.onset + settle_s + spectra.SEGMENT_S * np.arange(count)


def _typical(values: Array) -> Array:
    """The median over the first axis, of what is not NaN."""
    return np.ma.median(np.ma.masked_invalid(values), axis=0).filled(np.nan)


def _muscles(track: Track, starts: list[Array]) -> tuple[Array, Array, list[Array]]:
    """Frequencies; each trial's power (n_trials, n_frequencies, n_channels); its rectified coefficients."""
    rate_hz, powers, drives = track.info.rate_hz, [], []
    for x, late in spectra.segments(track, starts):
        hz, coefficients = spectra.fourier(x, rate_hz)
        band_hz, power = spectra.muscle_band(
            hz, np.ma.masked_invalid(np.abs(coefficients) ** 2).mean(0).filled(np.nan)
        )
        powers.append(power)
        drives.append(spectra.fourier(spectra.rectified(x, rate_hz), rate_hz, late, _TOP_BIN)[1])
    return band_hz, np.array(powers), drives


def _brain(track: Track, starts: list[Array]) -> dict[str, list[Array]]:
    """For each site, each trial's coefficients (n_segments, n_frequencies), NaN in an artefact.

    A site is taken against the mean of its four nearest sound neighbours, where it has at least two.
    """
    names = [canonical(name) for name in track.info.channels]
    places = np.array([position(name) or (np.inf, np.inf) for name in names])
    distances = {site: np.hypot(*(places - places[names.index(site)]).T) for site in SITES if site in names}
    if not distances:
        return {}
    near = np.flatnonzero(np.min(list(distances.values()), axis=0) <= _NEIGHBOURHOOD)
    coefficients = np.concatenate(
        [
            spectra.fourier(x, track.info.rate_hz, late, _TOP_BIN)[1].astype(np.complex64)
            for x, late in spectra.segments(track, starts, near)
        ]
    )
    usual = _typical(np.sum(np.abs(coefficients[:, 2:]) ** 2, axis=1))
    middle = _typical(usual[:, None])[0]
    sound = (usual < _OUTLIER * middle) & (usual > middle / _OUTLIER**2)
    found = {}
    for site, distance in distances.items():
        own, *others = np.argsort(distance[near], kind="stable")
        others = [i for i in others if sound[i] and distance[near[i]] <= _NEIGHBOURHOOD][:4]
        if sound[own]:
            signal = coefficients[..., own] - (coefficients[..., others].mean(-1) if len(others) > 1 else 0)
            # Artefacts are judged outside the mu band, so that a strong rhythm is not taken for one.
            power = np.sum(np.abs(signal[:, np.r_[1:3, 9:_TOP_BIN]]) ** 2, axis=1)
            signal[power > _OUTLIER * _typical(power[:, None])[0]] = np.nan
            found[site] = np.split(signal, np.cumsum([len(s) for s in starts])[:-1])
    return found


def _in_band(band_hz: tuple[int, int]) -> Array:
    hz = np.arange(_TOP_BIN) / spectra.SEGMENT_S
    return (hz >= band_hz[0]) & (hz <= band_hz[1])


def _mu_power(coefficients: Array) -> float:
    power = np.sum(np.abs(coefficients[:, _in_band(MU_HZ)]) ** 2, axis=1)
    return float(np.nanmean(power)) if np.isfinite(power).any() else np.nan


def _suppression(movement: str, site: str, moving: Array, resting: Array) -> list[Suppression]:
    """1 - moving / resting (Pfurtscheller and Lopes da Silva 1999). The interval counts trials."""
    groups = [powers[powers > 0] for powers in (moving, resting)]
    if min(map(len, groups)) < FEWEST_TRIALS:
        return []
    ratio = groups[0].mean() / groups[1].mean()
    error = np.hypot(*(powers.std(ddof=1) / np.sqrt(len(powers)) / powers.mean() for powers in groups))
    spread = np.exp(stdtrit(min(map(len, groups)) - 1, 0.975) * error)
    return [
        Suppression(movement, site, float(1 - ratio), (float(1 - ratio * spread), float(1 - ratio / spread)))
    ]


def _fatigue(movement: str, muscle: str, times_s: Array, median_hz: Array) -> Fatigue:
    slope, intercept, clear = spectra.theil_sen(times_s, median_hz)
    first, last = (float(intercept + slope * t) for t in times_s[[0, -1]])
    return Fatigue(movement, muscle, times_s, median_hz, (first, last), last / first - 1, clear)


def _coupling(movement: str, muscle: str, sites: dict[str, Array], drive: Array) -> list[Coupling]:
    clean = np.isfinite(np.hstack([drive, *sites.values()])).all(axis=1)
    if clean.sum() < FEWEST_SEGMENTS:
        return []
    hz, beta = np.arange(_TOP_BIN) / spectra.SEGMENT_S, _in_band(BETA_HZ)
    found = {site: spectra.coherence(signal[clean], drive[clean]) for site, signal in sites.items()}
    site = max(found, key=lambda site: found[site][beta].max())
    limit = spectra.coherence_limit(int(clean.sum()), int(beta.sum()) * len(sites))
    peak = np.argmax(found[site] * beta)
    return [
        Coupling(movement, muscle, site, hz, found[site], float(found[site][peak]), float(hz[peak]), limit)
    ]
