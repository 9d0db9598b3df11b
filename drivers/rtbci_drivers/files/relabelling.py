"""From a file's markers to trials, by --rename, --duration, --offset and --rest-between."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from rtbci.common.text import listed, quoted
from rtbci.stream.signals import REST, WINDOW_S, Marker
from rtbci_drivers.files.labels import is_bad, keys_of, label_key, lasts
from rtbci_drivers.files.settings import FileSettings

_SLACK_S = 0.1
_Span = tuple[float, float]
_log = logging.getLogger(__name__)


def relabelled(path: Path | str, markers: Sequence[Marker], settings: FileSettings) -> list[Marker]:
    """Rename and drop markers, and give the trials among them the length and the offset that were asked for.

    Once any label is renamed, an instant that is not stays an instant: files hold beeps as well as cues.
    """
    names = {label_key(new): new.strip() for new in settings.rename.values() if new.strip()}
    chooses_trials = bool(names)
    names[REST] = REST
    names |= {label_key(old): new.strip() for old, new in settings.rename.items()}
    trials: list[Marker] = []
    others: list[Marker] = []
    dropped = []
    for marker in markers:
        name = next((names[key] for key in keys_of(marker.label) if key in names), None)
        label = marker.label.strip() if name is None else name
        if label_key(label) != label_key(marker.label):
            marker = replace(marker, source=f"{quoted(marker.label)} in {marker.source}")
        if not label:
            dropped.append(marker)
            continue
        marker = replace(marker, label=label)
        is_trial = not is_bad(marker) and (name or lasts(marker) or not chooses_trials)
        (trials if is_trial else others).append(marker)
    result = _timed(path, trials, settings) + others
    if settings.rest_between:
        # What --duration or --offset cuts off a trial is no rest.
        spans = [_span(m) for m in trials + result if lasts(m) or (is_bad(m) and m.duration)]
        left_out, notes = _dropped_trials(dropped, spans, settings)
        rests = _rests_between(spans + left_out)
        _warn_of_rests(path, rests, notes + [marker for marker in result if not lasts(marker)])
        result += rests
    return sorted(result, key=lambda marker: marker.onset)


def _span(marker: Marker) -> _Span:
    return marker.onset, marker.onset + marker.duration


def _timed(path: Path | str, trials: list[Marker], settings: FileSettings) -> list[Marker]:
    """Where every movement is marked by an instant, a rest with a length is no cue, and keeps its time."""
    given = {"--duration": settings.duration_s, "--offset": settings.offset_s}
    if not (options := " and ".join(option for option, value in given.items() if value)):
        return trials
    moves = [marker for marker in trials if marker.label != REST]
    keeps_rests = bool(moves) and not any(map(lasts, moves))
    if keeps_rests and any(map(lasts, trials)):
        _log.warning("%s: its rests keep their own times, and only its cues get %s.", path, options)
    return [
        m if keeps_rests and lasts(m) else replace(_moved(m, settings), source=f"{m.source}, with {options}")
        for m in trials
    ]


def _moved(marker: Marker, settings: FileSettings) -> Marker:
    onset, duration = marker.onset + settings.offset_s, settings.duration_s or marker.duration
    return replace(marker, onset=onset, duration=duration)


def _dropped_trials(
    dropped: list[Marker], kept: list[_Span], settings: FileSettings
) -> tuple[list[_Span], list[Marker]]:
    """The time of the dropped markers that stand for trials between the kept ones, and the other markers.

    One that leads up to a kept trial, or an instant within one, marks a part of that trial: its start or end.
    """
    onsets, ends = np.reshape(sorted(kept), (-1, 2)).T
    ends, spans, notes = np.maximum.accumulate(ends), [], []
    for marker in dropped:
        own = [_span(m) for m in (marker, _moved(marker, settings)) if lasts(m)]
        end = max((end for _, end in own), default=marker.onset)
        n_begun, n_by_end = np.searchsorted(onsets, [marker.onset - _SLACK_S, end - _SLACK_S])
        is_within = not lasts(marker) and n_begun > 0 and marker.onset < ends[n_begun - 1] + _SLACK_S
        if n_by_end > n_begun or is_within or not own:
            notes.append(marker)
        elif 0 < n_begun < len(kept):
            spans += own
    return spans, notes


def _rests_between(spans: list[_Span]) -> list[Marker]:
    spans = sorted(spans)
    gaps = zip(accumulate((end for _, end in spans), max), (onset for onset, _ in spans[1:]), strict=False)
    return [Marker(a, b - a, REST, source="--rest-between") for a, b in gaps if b - a >= WINDOW_S]


def _warn_of_rests(path: Path | str, rests: list[Marker], notes: list[Marker]) -> None:
    """Nothing tells a beep from the cue of a class that the user forgot."""
    edges = [t for rest in rests for t in (rest.onset + _SLACK_S, rest.onset + rest.duration - _SLACK_S)]
    inside = np.searchsorted(edges, [marker.onset for marker in notes]) % 2
    if not rests:
        _log.warning("%s: --rest-between finds no %g s between two trials.", path, WINDOW_S)
    elif inside.any():
        _log.warning(
            "%s: the time after the markers %s is taken for rest. If one is a cue, rename it, or drop it "
            "with --rename LABEL= and give --duration.",
            *(path, listed(marker.label for marker, is_in in zip(notes, inside, strict=True) if is_in)),
        )
