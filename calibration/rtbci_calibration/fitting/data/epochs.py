"""From recordings to epochs: the labelled windows, made by the same preprocessors that run live."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.decoders.electrodes import chosen_electrodes
from rtbci.decoders.settings import TrainSettings
from rtbci.detectors.muscle.baseline import Baseline
from rtbci.dsp.filters import find_mains
from rtbci.features.training_set import Task
from rtbci.pipeline import measures as m
from rtbci.pipeline.offline import chunks
from rtbci.pipeline.preprocessing import Frame, Montage, Preprocessor
from rtbci.pipeline.quality import REPAIRABLE, Bounds, interpolation
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import (
    CATCH,
    KIND_NAMES,
    MODALITIES,
    REST,
    STEP_S,
    STEPS_PER_S,
    Kind,
    Marker,
    ignored_name,
)
from rtbci_calibration.fitting.data.duplicates import without_duplicates
from rtbci_calibration.fitting.data.screening import screen, screen_against, sensor_faults
from rtbci_calibration.fitting.data.spasms import describe_spasms, find_spasms
from rtbci_calibration.fitting.data.trials import MOST_CLASSES, Trials

BATCH = 256
LARGEST_BYTES = 8 * 2**30
_CONTEXT_S = 2.0  # windows this near a trial are kept, to see what the controller does before and after
_PAPER_BANDS_HZ = {"eeg": (0.5, 75.0), "emg": (0.1, 200.0)}


class SlidingWindows:
    """Indexed like an array (n_windows, n_channels, n_times), and holds each sample once, not eight times."""

    def __init__(self, signal: Array, starts: Array, n_times: int) -> None:
        self._windows = np.lib.stride_tricks.sliding_window_view(signal, n_times, axis=1).swapaxes(0, 1)
        self.signal, self.starts = signal, starts
        self.size = len(starts) * len(signal) * n_times

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Array | slice) -> Array:
        return np.ascontiguousarray(self._windows[self.starts[rows]])


class _Frames:
    """Gathers one modality's frames in two growing blocks. A small array for each would never be given back
    to the system, and an hour of them is hundreds of megabytes.
    """

    def __init__(self, montage: Montage) -> None:
        self._n_channels, self._n_times = len(montage.channels), montage.rate_hz
        self._samples, self._measures = bytearray(), bytearray()
        self._ends = [0]

    def add(self, frames: Iterable[Frame]) -> dict[int, int]:
        """Those of one recording. Returns the row of each step."""
        rows: dict[int, int] = {}
        for frame in frames:
            n_new = self._n_times // STEPS_PER_S if frame.step - 1 in rows else self._n_times
            rows[frame.step] = len(self._ends) - 1
            self._samples += frame.window[:, -n_new:].T.tobytes()
            self._measures += frame.measures.tobytes()
            self._ends.append(self._ends[-1] + n_new)
        return rows

    def measures(self, rows: Array) -> Array:
        """(N_MEASURES, n_rows, n_channels)."""
        each = np.frombuffer(self._measures, np.float32).reshape(-1, m.N_MEASURES, self._n_channels)
        return each.swapaxes(0, 1).take(rows, axis=1)

    def windows(self, rows: Array, channels: Array) -> SlidingWindows:
        signal = np.frombuffer(self._samples, np.float32).reshape(-1, self._n_channels).T
        starts = np.array(self._ends[1:])[rows] - self._n_times
        return SlidingWindows(np.ascontiguousarray(signal[channels]), starts, self._n_times)


@dataclass(frozen=True)
class Epochs:
    """The windows of a calibration, and their measures (N_MEASURES, n_windows, n_channels).

    `notes` say what was left out. `warnings` belong beside the verdict. Each recording begins at one of
    the `origins`, on the trials' time line. A model's `bad_electrodes` are estimated from the others.
    """

    montages: dict[Kind, Montage]
    windows: dict[Kind, SlidingWindows | Array]
    measures: dict[Kind, Array]
    trials: Trials
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    origins: tuple[float, ...] = (0.0,)
    bad_electrodes: tuple[str, ...] = ()

    @property
    def has_usable_eeg(self) -> bool:
        eeg = self.montages.get("eeg")
        return bool(eeg and len(self.bad_electrodes) <= REPAIRABLE * len(eeg.channels))

    def batches(self, kind: Kind) -> Iterator[Array]:
        windows = self.windows[kind]
        return (windows[start : start + BATCH] for start in range(0, len(windows), BATCH))

    def task(self, kinds: Sequence[Kind]) -> Task:
        return Task({kind: self.montages[kind].info for kind in kinds}, self.trials.classes)


def gather(
    recordings: Sequence[Recording],
    settings: TrainSettings,
    known: dict[Kind, Montage] | None = None,
    classes: tuple[str, ...] = (),
    peaks: Array | float = 1.0,
    eeg_bounds: Bounds | None = None,
    needs_rest: bool = True,
) -> Epochs:
    """Channels that are bad throughout are left out, and so are windows with a gap or an electrode fault.

    So are trials that were given twice, and spasms.

    The montages are designed for the recordings, unless they are `known`. Given the `classes`, one trial
    of each is enough, and `peaks` is as for `find_spasms`. Spasms, and channels that swell with a movement,
    are judged against rest. They are not looked for if there is none, which `needs_rest` forbids.
    The EEG of a model that has `eeg_bounds` is held against those, and keeps all its electrodes.
    """
    montages = dict(
        known or {kind: _montage(kind, recordings, settings) for kind in _kinds(recordings, settings)}
    )
    frames = {kind: _Frames(montage) for kind, montage in montages.items()}
    rows: dict[Kind, list[int]] = {kind: [] for kind in montages}
    times, markers, origins = [np.empty(0)], [], [0.0]
    _refuse_too_much(recordings, montages)
    recordings, warnings = without_duplicates(recordings)
    for recording in recordings:
        each = [_near_labels(recording, montage) for montage in montages.values()]
        try:
            with ThreadPoolExecutor() as threads:
                found = dict(zip(montages, threads.map(_Frames.add, frames.values(), each), strict=True))
        except UserError as error:
            raise UserError(f"{recording.name}: {error}") from error
        steps = sorted(set.intersection(*(set(own) for own in found.values())))
        for kind in montages:
            rows[kind] += [found[kind][step] for step in steps]
        times.append((origin := origins[-1]) + np.array(steps) * STEP_S)
        ending = steps[-1] * STEP_S if steps else 0.0
        markers += [
            replace(marker, onset=origin + marker.onset, duration=min(marker.duration, ending - marker.onset))
            for marker in recording.markers
        ]
        origins.append(origin + ending + 60)
    t = np.concatenate(times)
    # This says what is wrong with the labels before anything is said of the signal.
    laid = _lay(markers, t, classes, warnings, needs_rest)
    has_rest = laid.classes[0] == REST
    y = laid.y if has_rest else np.minimum(laid.y, 0)
    measures = {kind: frames[kind].measures(np.array(rows[kind])) for kind in rows}
    usable, windows, notes = np.ones(len(t), bool), dict[Kind, SlidingWindows | Array](), list[str]()
    warnings += sensor_faults(montages["emg"], measures["emg"], y) if "emg" in montages else ()
    healthy, bad = dict[Kind, tuple[Array, Array]](), np.zeros(0, bool)
    for kind, montage in montages.items():
        if kind == "eeg" and eeg_bounds:
            bad, sound = screen_against(eeg_bounds, montage, measures[kind], notes)
            healthy[kind] = np.ones_like(bad), sound
        else:
            healthy[kind] = screen(montage, measures[kind], y, notes)
    kinds = [kind for kind in montages if healthy[kind][0].any()]
    if not kinds or (settings.use and len(kinds) < len(montages)):
        raise UserError(f"There is too little usable signal to train on. {' '.join(warnings + notes)}")
    for kind in kinds:
        usable &= healthy[kind][1]
    for kind in kinds:
        good = healthy[kind][0]
        montages[kind] = replace(
            montages[kind], channels=tuple(np.array(montages[kind].channels)[good].tolist())
        )
        windows[kind] = own = frames.pop(kind).windows(np.array(rows[kind])[usable], good)
        if (
            kind == "eeg"
            and eeg_bounds
            and eeg_bounds.covariance is not None
            and 0 < bad.mean() <= REPAIRABLE
        ):
            own.signal[bad] = interpolation(eeg_bounds.covariance, bad) @ own.signal[~bad]
        measures[kind] = measures[kind].compress(usable, axis=1).compress(good, axis=2)
    kept = {kind: montages[kind] for kind in kinds}
    trials = _lay(markers, t[usable], classes, warnings, needs_rest)
    if (
        has_rest
        and "emg" in kinds
        and (spasm := find_spasms(measures["emg"][m.RECENT_RMS], trials, peaks)).any()
    ):
        warnings.append(describe_spasms(spasm, trials))
        trials = replace(trials, left_out=spasm)
    estimated = tuple(np.array(kept["eeg"].channels)[bad].tolist()) if bad.any() else ()
    return Epochs(
        kept, windows, measures, trials, tuple(notes), tuple(warnings), tuple(origins[:-1]), estimated
    )


def _lay(
    markers: list[Marker], t: Array, classes: tuple[str, ...], warnings: list[str], needs_rest: bool
) -> Trials:
    """The `warnings` so far may be why there are too few trials."""
    wanted = [m for m in markers if not classes or m.label in (*classes, CATCH) or ignored_name(m.label)]
    try:
        trials = Trials.lay(wanted, t, classes, needs_rest=needs_rest)
    except UserError as error:
        raise UserError(" ".join([*warnings, str(error)])) from error
    seen = np.bincount(trials.label, trials.stop - trials.settled, len(classes))
    if missing := [name for name, n_windows in zip(classes, seen, strict=False) if n_windows < 2]:
        found = ", ".join(sorted({marker.label for marker in markers})[:MOST_CLASSES]) or "none"
        raise UserError(
            f"No usable trial of {', '.join(missing)}, and each of the model's classes needs one. "
            f"The labels found are: {found}. Record them all, or match their names with --rename."
        )
    return trials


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
    stream = chosen_electrodes(track.info, settings) if kind == "eeg" else track.info
    columns = [track.info.channels.index(name) for name in stream.channels]
    mains_hz = find_mains(opening[:, columns], track.info.rate_hz)
    return Montage.design(replace(stream, rate_hz=slowest_hz), band_hz, mains_hz)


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


def _near_labels(recording: Recording, montage: Montage) -> Iterator[Frame]:
    track = _track(recording, montage.kind)
    preprocessor = Preprocessor(montage, track.info)
    timed = sorted(
        (marker.onset, marker.onset + marker.duration) for marker in recording.markers if marker.duration
    )
    starts, ends = np.array([(-np.inf, -np.inf), *timed]).T
    ends = np.maximum.accumulate(ends)
    for frame in (frame for chunk in (chunks(track) if timed else ()) for frame in preprocessor.feed(chunk)):
        t = frame.step * STEP_S
        if t <= ends[np.searchsorted(starts, t + _CONTEXT_S) - 1] + _CONTEXT_S:
            yield frame


def fit_bounds(epochs: Epochs, kind: Kind) -> Bounds:
    """Wide margins around what this person's signal did."""
    measures, resting = epochs.measures[kind], epochs.trials.y == 0
    usual = np.array([np.median(own[resting], axis=0) for own in measures], float)
    ordinary = np.logical_not(np.broadcast_to(epochs.trials.left_out, len(resting)))
    high = np.array([np.percentile(own[ordinary], 99, axis=0) for own in measures], float)
    hum = np.maximum(5 * np.percentile(measures[m.MAINS, resting], 90, axis=0), 2 * usual[m.RMS])
    if kind == "emg":  # any channel may come to carry as much as the strongest did
        strongest = np.broadcast_to(high.max(axis=1, keepdims=True), high.shape)
        drift = np.maximum(4 * high[m.DRIFT], 10 * usual[m.RMS])
        quietest = np.percentile(measures[m.RMS], 5, axis=0).min()  # a muscle with tone may come to relax
        sizes = np.minimum(usual[m.RMS] / 10, quietest / 4), 5 * strongest[m.RMS], 5 * strongest[m.PEAK]
        stuck_s = Bounds.plausible(epochs.montages[kind]).longest_stuck_s
        return Bounds(*sizes, Baseline.most_gain * hum, drift, longest_stuck_s=stuck_s, hum_must_last=True)
    ceiling = np.clip(2 * high, 4 * usual, 12 * usual)
    x = epochs.windows[kind][:: max(1, len(resting) // 500)].astype(float)
    x /= np.sqrt(np.mean(x**2, axis=(1, 2), keepdims=True))
    covariance = np.mean(x @ x.swapaxes(1, 2), axis=0)
    return Bounds(usual[m.RMS] / 8, ceiling[m.RMS], ceiling[m.PEAK], hum, 2 * ceiling[m.DRIFT], covariance)
