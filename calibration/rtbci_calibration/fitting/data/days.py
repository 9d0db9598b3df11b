"""Learning over a course: the EEG of several days as one calibration, each re-centred on its own rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.covariance import symmetric_function
from rtbci.pipeline.memory import Day
from rtbci.pipeline.preprocessing import Montage
from rtbci.stream.channels import canonical
from rtbci.stream.signals import CATCH, Marker
from rtbci_calibration.fitting.data.epochs import Epochs, SlidingWindows
from rtbci_calibration.fitting.data.trials import Trials

MEMORY_S = 15 * 60
"""Of EEG, that a model keeps and a fit draws on. So neither grows over a long course."""

LEAST_SHARED = 0.8
"""The share of today's electrodes that an earlier day must have."""

_FEWEST_RESTING, _MOST_RESTING = 8, 500  # windows, for the covariance of rest
_RIDGE = 1e-4  # of the mean variance: an average reference leaves a direction with none
_APART_S = 60.0
_USUAL_STORED, _LARGEST_STORED = 10.0, 6e4  # float16 keeps its precision from 1e-4 to 65,504


def day_of(epochs: Epochs) -> Day:
    """A calibration's recordings are one day. Re-centring each would hide how the EEG drifts in a sitting."""
    trials, windows = epochs.trials, epochs.windows["eeg"]
    assert isinstance(windows, SlidingWindows), "a day is kept as it was recorded"
    spans = trials.onset, trials.end, trials.label, trials.is_catch
    return _trimmed(Day(epochs.montages["eeg"], windows.signal, windows.starts, trials.t, *spans))


def remembered(days: Sequence[Day], room_s: float = MEMORY_S) -> tuple[Day, ...]:
    """The newest `room_s` of them, in the form in which a model stores them."""
    kept = []
    for day in reversed(days):
        late = day.starts >= day.signal.shape[1] - room_s * day.montage.rate_hz
        if not late.any():
            break
        own = day.onset >= day.t[late][0] if not late.all() else np.ones(len(day.onset), bool)
        spans = day.onset[own], day.end[own], day.label[own], day.catch[own]
        day = _trimmed(Day(day.montage, day.signal, day.starts[late], day.t[late], *spans, day.unit_uv))
        room_s -= day.duration_s
        kept += [_compact(day)] if own.any() else []
    return tuple(reversed(kept))


def suitable(days: Sequence[Day], today: Montage) -> list[Day]:
    """Those that were filtered alike, and have enough of today's electrodes."""
    return [
        day
        for day in days
        if (day.montage.rate_hz, day.montage.band_hz) == (today.rate_hz, today.band_hz)
        and len(_shared(day.montage, today)[0]) >= LEAST_SHARED * len(today.channels)
    ]


def pooled(epochs: Epochs, earlier: Sequence[Day]) -> Epochs | None:
    """The EEG of the `earlier` days as if it were today's, and then that of `epochs`.

    None if today has too little rest to re-centre on.
    """
    today, classes = day_of(epochs), epochs.trials.classes
    if (target := _rest_covariance(today, classes)) is None:
        return None
    signals = []
    for day in earlier:
        rows, places = _shared(day.montage, today.montage)
        matrix = recentring(_rest_covariance(day, classes), target, rows, places, len(day.signal))
        signals.append((matrix * day.unit_uv).astype(np.float32) @ day.signal)
    firsts, days = np.cumsum([0, *(signal.shape[1] for signal in signals)]), [*earlier, today]
    starts = np.concatenate([day.starts + first for day, first in zip(days, firsts, strict=True)])
    windows = SlidingWindows(np.hstack([*signals, today.signal]), starts, today.montage.rate_hz)
    trials, origins = _laid(days, epochs.trials)
    return Epochs({"eeg": today.montage}, {"eeg": windows}, {}, trials, notes=(), origins=origins)


def recentring(
    rest: Array | None, target: Array, rows: list[int], places: list[int], n_channels: int
) -> Array:
    """The matrix (len(target), n_channels) that gives a day's rest the covariance T of the `target`'s.

    With R for the day's own, it is the optimal transport R^-1/2 (R^1/2 T R^1/2)^1/2 R^-1/2. Of all maps that
    take R to T it changes the signal least, and it undoes a change in the electrodes' gains exactly.
    The day's `rows` are the target's `places`. An electrode that the day lacks is predicted from the others.
    """
    shared, transport = target[np.ix_(places, places)], np.eye(len(rows))
    if rest is not None:
        root = symmetric_function(rest[np.ix_(rows, rows)], np.sqrt)
        inverse = np.linalg.inv(root)
        scale = np.trace(root @ shared @ root)
        transport = inverse @ symmetric_function(root @ shared @ root / scale, np.sqrt) @ inverse * scale**0.5
    return target[:, places] @ np.linalg.solve(shared, transport) @ np.eye(n_channels)[rows]


def _rest_covariance(day: Day, classes: tuple[str, ...]) -> Array | None:
    """Of the signal's differences, so that drift does not outweigh the rhythms. None with too little rest."""
    trials = Trials.lay(_markers(day, classes), day.t, classes)
    resting = np.flatnonzero(trials.y == 0) if len(trials.label) else np.empty(0, int)
    if len(resting) < _FEWEST_RESTING:
        return None
    windows = SlidingWindows(day.signal, day.starts, day.montage.rate_hz)
    x = np.diff(windows[resting[:: 1 + len(resting) // _MOST_RESTING]].astype(float) * day.unit_uv)
    power = np.mean(x**2, axis=(1, 2), keepdims=True)
    x *= np.sqrt(np.minimum(1, np.median(power) / power))  # a loud window counts no more than a usual one
    covariance = np.mean(x @ x.swapaxes(1, 2), axis=0)
    return covariance + _RIDGE * np.trace(covariance) / len(covariance) * np.eye(len(covariance))


def _laid(days: Sequence[Day], today: Trials) -> tuple[Trials, tuple[float, ...]]:
    """One after another, with the contractions to ignore of `today`, whose windows come last.

    Also gives where each begins.
    """
    markers, times, origins = list[Marker](), [], [0.0]
    for day in days:
        shift = origins[-1] + _APART_S - day.t[0]
        markers += [replace(m, onset=m.onset + shift) for m in _markers(day, today.classes)]
        times.append(day.t + shift)
        origins.append(times[-1][-1] + _APART_S)
    trials = Trials.lay(markers, np.concatenate(times), today.classes)
    ignored = {name: np.pad(own, (len(trials.t) - len(own), 0)) for name, own in today.ignored.items()}
    day_of_trial = np.searchsorted(origins, trials.t[trials.settled])
    return replace(trials, ignored=ignored, day=day_of_trial), tuple(origins[:-1])


def _markers(day: Day, classes: tuple[str, ...]) -> list[Marker]:
    spans = zip(day.onset.tolist(), day.end.tolist(), day.label.tolist(), day.catch.tolist(), strict=True)
    return [Marker(onset, end - onset, CATCH if catch else classes[c]) for onset, end, c, catch in spans]


def _shared(then: Montage, today: Montage) -> tuple[list[int], list[int]]:
    """Where the electrodes that both have are in each."""
    rows = {canonical(name): row for row, name in enumerate(then.channels)}
    places = [place for place, name in enumerate(today.channels) if canonical(name) in rows]
    return [rows[canonical(today.channels[place])] for place in places], places


def _trimmed(day: Day) -> Day:
    """Without the samples before its first window and after its last."""
    first, stop = day.starts[0], day.starts[-1] + day.montage.rate_hz
    return replace(day, signal=day.signal[:, first:stop], starts=day.starts - first)


def _compact(day: Day) -> Day:
    if day.signal.dtype == np.float16:
        return replace(day, signal=np.ascontiguousarray(day.signal))
    unit_uv = float(np.median(abs(day.signal))) / _USUAL_STORED + 1e-30
    signal = (day.signal / unit_uv).clip(-_LARGEST_STORED, _LARGEST_STORED)
    return replace(day, signal=signal.astype(np.float16), unit_uv=unit_uv)
