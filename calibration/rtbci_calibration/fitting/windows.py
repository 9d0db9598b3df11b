"""From recordings to training windows, made by the same lanes that run live."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.decoding import measures as m
from rtbci.decoding.lane import Lane, Montage
from rtbci.decoding.offline import chunks
from rtbci.decoding.quality import ADVICE, PROBLEMS, Bounds, diagnose
from rtbci.dsp.filters import find_mains
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import KIND_NAMES, MODALITIES, STEP_S, Kind
from rtbci_calibration.fitting.trials import Trials
from rtbci_calibration.recipes.recipe import Task
from rtbci_calibration.settings import TrainSettings

LARGEST_BYTES = 8 * 2**30
_CONTEXT_S = 2.0  # windows this near a trial are kept, to see what the policy does before and after
_SMALLEST_UV = 1e-3
_BAD_SHARE = 0.2  # of the windows, for a channel to be left out
_PAPER_BANDS_HZ = {"eeg": (0.5, 75.0), "emg": (0.1, 200.0)}


@dataclass(frozen=True)
class Calibration:
    """Windows (n_windows, n_channels, n_times), and their measures (N_MEASURES, n_windows, n_channels)."""

    montages: dict[Kind, Montage]
    windows: dict[Kind, Array]
    measures: dict[Kind, Array]
    trials: Trials
    notes: tuple[str, ...]

    def task(self, kinds: Sequence[Kind]) -> Task:
        return Task({kind: self.montages[kind].info for kind in kinds}, self.trials.classes)


def gather(recordings: Sequence[Recording], settings: TrainSettings) -> Calibration:
    """Channels that are bad throughout are left out, and so are windows with a gap or an electrode fault."""
    montages = {kind: _montage(kind, recordings, settings) for kind in _kinds(recordings, settings)}
    frames: dict[Kind, list] = {kind: [] for kind in montages}
    times, markers, origin = [np.empty(0)], [], 0.0
    _refuse_too_much(recordings, montages)
    for recording in recordings:
        try:
            found = {kind: _frames(recording, montage) for kind, montage in montages.items()}
        except UserError as error:
            raise UserError(f"{recording.name}: {error}") from error
        steps = sorted(set.intersection(*(set(own) for own in found.values())))
        for kind in montages:
            frames[kind] += [found[kind][step] for step in steps]
        times.append(origin + np.array(steps) * STEP_S)
        ending = steps[-1] * STEP_S if steps else 0.0
        markers += [
            replace(marker, onset=origin + marker.onset, duration=min(marker.duration, ending - marker.onset))
            for marker in recording.markers
        ]
        origin += ending + 60
    t = np.concatenate(times)
    Trials.lay(markers, t)  # says what is wrong with the labels before anything is said of the signal
    measures = {kind: np.stack([frame.measures for frame in found], axis=1) for kind, found in frames.items()}
    usable, windows, notes = np.ones(len(t), bool), {}, list[str]()
    healthy = {kind: _healthy(montage, measures[kind], notes) for kind, montage in montages.items()}
    kinds = [kind for kind in montages if healthy[kind][0].any()]
    if not kinds or (settings.use and len(kinds) < len(montages)):
        raise UserError(f"There is too little usable signal to train on. {' '.join(notes)}")
    for kind in kinds:
        usable &= healthy[kind][1]
    for kind in kinds:
        good = healthy[kind][0]
        montages[kind] = replace(
            montages[kind], channels=tuple(np.array(montages[kind].channels)[good].tolist())
        )
        windows[kind] = np.empty((usable.sum(), good.sum(), montages[kind].rate_hz), np.float32)
        for row, source in enumerate(np.flatnonzero(usable)):
            windows[kind][row] = frames[kind][source].window[good]
        frames[kind].clear()
        measures[kind] = measures[kind][:, usable][:, :, good]
    kept = {kind: montages[kind] for kind in kinds}
    return Calibration(kept, windows, measures, Trials.lay(markers, t[usable]), tuple(notes))


def _kinds(recordings: Sequence[Recording], settings: TrainSettings) -> list[Kind]:
    if not recordings:
        raise UserError("Give at least one recording to train on.")
    present = [kind for kind in MODALITIES if any(recording.track(kind) for recording in recordings)]
    wanted = {None: present, "both": list(MODALITIES)}.get(settings.use) or [
        k for k in MODALITIES if k == settings.use
    ]
    for recording in recordings:
        if missing := [kind for kind in wanted or MODALITIES if not recording.track(kind)]:
            names = ", ".join(name for track in recording.tracks for name in track.info.channels)
            raise UserError(
                f"{recording.name} has no {' or '.join(KIND_NAMES[kind] for kind in missing)} channels, "
                f"only: {names or 'none'}. Choose the modality with --use, or set kinds with --kind."
            )
    return wanted


def _track(recording: Recording, kind: Kind) -> Track:
    return next(filter(None, [recording.track(kind)]))


def _montage(kind: Kind, recordings: Sequence[Recording], settings: TrainSettings) -> Montage:
    track = _track(recordings[0], kind)
    slowest_hz = min(_track(recording, kind).info.rate_hz for recording in recordings)
    band_hz = settings.eeg_band_hz if kind == "eeg" else settings.emg_band_hz
    if band_hz is None and settings.follows_song:
        band_hz = _PAPER_BANDS_HZ[kind]
    if band_hz and band_hz[0] >= band_hz[1]:
        raise UserError(f"{kind}_band_hz must give the lower edge first, and is {list(band_hz)}.")
    opening = track.read(0, min(track.n_samples, round(30 * track.info.rate_hz))).samples
    return Montage.design(
        replace(track.info, rate_hz=slowest_hz), band_hz, find_mains(opening, track.info.rate_hz)
    )


def _refuse_too_much(recordings: Sequence[Recording], montages: dict[Kind, Montage]) -> None:
    each = sum(4 * len(montage.channels) * montage.rate_hz for montage in montages.values())
    tracks = [_track(recording, next(iter(montages))) for recording in recordings]
    seconds = sum(
        min(track.n_samples / track.info.rate_hz, sum(m.duration + 2 * _CONTEXT_S for m in recording.markers))
        for track, recording in zip(tracks, recordings, strict=True)
    )
    if seconds / STEP_S * each > LARGEST_BYTES / 4:
        raise UserError(
            f"{seconds / 60:.0f} minutes of labelled signal are too many; with these channels the limit "
            f"is {LARGEST_BYTES / 4 / each * STEP_S / 60:.0f}. Train on fewer recordings."
        )


def _frames(recording: Recording, montage: Montage) -> dict:
    track = _track(recording, montage.kind)
    lane = Lane(montage, track.info)
    timed = sorted(
        (marker.onset, marker.onset + marker.duration) for marker in recording.markers if marker.duration
    )
    starts, ends = np.array([(-np.inf, -np.inf), *timed]).T
    ends = np.maximum.accumulate(ends)
    return {
        frame.step: frame
        for chunk in (chunks(track) if timed else ())
        for frame in lane.feed(chunk)
        if ends[np.searchsorted(starts, frame.step * STEP_S + _CONTEXT_S) - 1] + _CONTEXT_S
        >= frame.step * STEP_S
    }


def _healthy(montage: Montage, measures: Array, notes: list[str]) -> tuple[Array, Array]:
    """Masks of the channels to keep, and of the windows in which none of them has a fault."""
    bounds, usual_uv = Bounds.plausible(montage), float(np.median(measures[m.RMS]))
    if (
        _SMALLEST_UV < usual_uv < bounds.lowest_rms[0]
    ):  # files do carry the wrong unit, and the fit is blind to it
        bounds = replace(bounds, lowest_rms=np.full_like(bounds.lowest_rms, usual_uv / 20))
        notes.append(
            f"The {KIND_NAMES[montage.kind]} is implausibly small, {usual_uv:.2g} µV. Its unit is probably "
            "wrong, and the model will refuse signal of the usual size. Set the unit with --unit."
        )
    found = diagnose(measures, bounds, np.zeros(1, bool), montage.kind == "eeg")
    faults = found[: PROBLEMS.index("movement")]
    good = faults.any(axis=0).mean(axis=0) < _BAD_SHARE
    worst = faults.sum(axis=1).argmax(axis=0)
    for problem in np.unique(worst[~good]):
        names = ", ".join(np.array(montage.channels)[~good & (worst == problem)])
        notes.append(f"Left out {names}. {ADVICE[PROBLEMS[problem]]}")
    return good, np.asarray(~faults[:, :, good].any(axis=(0, 2)))


def fit_bounds(calibration: Calibration, kind: Kind) -> Bounds:
    """Wide margins around what this person's signal did."""
    measures, resting = calibration.measures[kind].astype(float), calibration.trials.y == 0
    usual, high = np.median(measures[:, resting], axis=1), np.percentile(measures, 99, axis=1)
    hum = np.maximum(5 * np.percentile(measures[m.MAINS, resting], 90, axis=0), 2 * usual[m.RMS])
    if kind == "emg":  # any channel may come to carry as much as the strongest did
        strongest = np.broadcast_to(high.max(axis=1, keepdims=True), high.shape)
        drift = np.maximum(4 * high[m.DRIFT], 10 * usual[m.RMS])
        return Bounds(usual[m.RMS] / 10, 5 * strongest[m.RMS], 5 * strongest[m.PEAK], hum, drift)
    ceiling = np.clip(2 * high, 4 * usual, 12 * usual)
    x = calibration.windows[kind][:: max(1, len(resting) // 500)].astype(float)
    x /= np.sqrt(np.mean(x**2, axis=(1, 2), keepdims=True))
    covariance = np.mean(x @ x.swapaxes(1, 2), axis=0)
    return Bounds(usual[m.RMS] / 8, ceiling[m.RMS], ceiling[m.PEAK], hum, 2 * ceiling[m.DRIFT], covariance)
