"""Trials that were given twice. Cross-validation would test on what it had trained on, and flatter."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import MODALITIES, REST, Marker
from rtbci_calibration.fitting.data.statistics import unit

_SPAN_S = 0.5
_LAG_S = 0.1  # whole periods of either mains, so that a difference over it holds no hum and no offset
_SAME = 0.99  # the correlation that a copy keeps through another format's rounding
_MOST_CHANNELS = 4


def without_duplicates(recordings: Sequence[Recording]) -> tuple[list[Recording], list[str]]:
    """The recordings without the labels of trials whose signal has come before, and a note for each.

    A copy may be cut, scaled, or in another format, and must have the same rate.
    """
    trials = [
        (n, m)
        for n, own in enumerate(recordings)
        for m in dict.fromkeys(own.markers)
        if m.duration >= _SPAN_S
    ]
    originals = _originals([_opening(recordings[n], marker) for n, marker in trials])
    kept, notes = [], []
    for number, recording in enumerate(recordings):
        copies = {
            marker: recordings[trials[i][0]].name
            for (n, marker), i in zip(trials, originals, strict=True)
            if n == number and i is not None and (trials[i][0] != n or marker.label != REST)
        }
        kept.append(replace(recording, markers=tuple(m for m in recording.markers if m not in copies)))
        # Pieces of one run often share the rest between them, which is not worth a word.
        if copies and (not kept[-1].markers or any(marker.label != REST for marker in copies)):
            notes.append(
                f"Left out {len(copies)} of the trials in {recording.name}, which are copies of the same "
                f"signal in {next(iter(copies.values()))}. Give no recording twice."
            )
    return kept, notes


def _originals(openings: list[Array]) -> list[int | None]:
    """For each, the first one before it that is the same, if any."""
    found: list[int | None] = [None] * len(openings)
    for length in {len(own) for own in openings}:
        places = [i for i, own in enumerate(openings) if len(own) == length]
        stacked = np.array([openings[i] for i in places], np.float32)
        for k, i in enumerate(places):
            found[i] = next((places[j] for j in np.flatnonzero(stacked[:k] @ stacked[k] > _SAME)), None)
    return found


def _opening(recording: Recording, marker: Marker) -> Array:
    """The trial's first half second in every modality, as one unit vector."""
    tracks = [track for kind in MODALITIES if (track := recording.track(kind))]
    return unit(np.concatenate([unit(_changes(track, marker.onset)) for track in tracks]))


def _changes(track: Track, onset: float) -> Array:
    """Nothing where the signal is missing."""
    rate_hz, lag = track.info.rate_hz, max(1, round(_LAG_S * track.info.rate_hz))
    first = bisect_left(
        range(track.n_samples), onset - 0.25 / rate_hz, key=lambda i: track.times(i, i + 1)[0]
    )
    stop = first + lag + round(_SPAN_S * rate_hz)
    if stop > track.n_samples or (chunk := track.read(first, stop)).times[0] > onset + _LAG_S:
        return np.empty(0)
    x = chunk.samples[:, np.argsort(track.info.channels)[:_MOST_CHANNELS]].astype(float)
    x[~np.isfinite(x)] = 0
    changes = x[lag:] - x[:-lag]
    return (changes - changes.mean(axis=0)).ravel()
