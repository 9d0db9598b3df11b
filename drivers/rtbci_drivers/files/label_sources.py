"""A recording's markers, from the file itself or from a second one, checked against its signal."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtbci.common.text import listed, quoted
from rtbci.stream.signals import Marker
from rtbci_drivers.files import bids_sidecars, edf, labels
from rtbci_drivers.files.contents import Contents, Unreadable, check_size, faults_of
from rtbci_drivers.files.settings import FileSettings

_log = logging.getLogger(__name__)


def markers_of(
    path: Path | str, contents: Contents, settings: FileSettings, origin: float, length_s: float
) -> tuple[list[Marker], list[str]]:
    """Those the user picked; or else an events table's; or else the file's own, with any doubts of them.

    Their times count from `origin`, the time of the first sample.
    """
    rate_hz = max((block.rate_hz for block in contents.blocks), default=1.0)
    if second := _second_file(path, contents, settings):
        with faults_of(second):
            if edf.is_edf(second):
                found, doubts = _of_second_edf(path, second, origin, length_s)
                found = labels.without_events(found)
            else:
                found = labels.without_events(bids_sidecars.read_events(second))
                doubts = bids_sidecars.doubts_of_unit(second, found, length_s, rate_hz)
        markers = labels.sourced(found, second.name)
    else:
        found, doubts = labels.chosen_markers(path, contents, settings)
        markers = [replace(marker, onset=marker.onset - origin) for marker in found]
    check_size(n_markers=len(markers))
    if not all(np.isfinite(m.onset + m.duration) and m.duration >= 0 for m in markers):
        raise Unreadable("a marker has no proper time. It is damaged: use another copy.")
    _warn_of_markers(path, settings, markers, length_s)
    # Many programs give an instant the length of one sample.
    return [
        replace(m, duration=0.0) if 0 < m.duration < 1.5 / rate_hz and not labels.is_bad(m) else m
        for m in markers
    ], doubts


def _second_file(path: Path | str, contents: Contents, settings: FileSettings) -> Path | None:
    if not settings.labels:
        return bids_sidecars.beside(path, "events") if isinstance(path, Path) else None
    names = [*contents.labels, *contents.spare_labels]
    names += [channel.name for block in contents.blocks for channel in block.channels]
    if labels.label_key(settings.labels) in map(labels.label_key, names):
        return None
    if not Path(settings.labels).is_file():
        raise Unreadable(
            f"it has no labels under {quoted(settings.labels)}, and there is no such file. Give --labels an "
            f"events table, an EDF or BDF file, or one of these: {listed(labels.label_sources(contents))}."
        )
    return Path(settings.labels)


def _of_second_edf(
    path: Path | str, second: Path, origin: float, length_s: float
) -> tuple[list[Marker], list[str]]:
    """Its annotations or triggers. Where both files say when they began, that lines them up."""
    found = (
        edf.read_annotations(second) or labels.chosen_markers(second, edf.read_edf(second), FileSettings())[0]
    )
    if not found:
        raise Unreadable("it has no annotations and no triggers. Give --labels the file with the events.")
    if not (isinstance(path, Path) and edf.is_edf(path)):
        return found, []
    start, own_start = edf.start_of(path), edf.start_of(second)
    later_s = (own_start - start).total_seconds() if start and own_start else 0.0
    markers = [replace(marker, onset=marker.onset + later_s - origin) for marker in found]
    if later_s and not any(-marker.duration <= marker.onset <= length_s for marker in markers):
        cause = f"it began on {start}, and {second.name} on {own_start}, so no label lies within its signal"
        return markers, [f"{cause}. Give --labels the file that was recorded with it."]
    if later_s:
        _log.warning("%s began %+g s from %s, so its labels are moved by that much.", second, later_s, path)
    return markers, []


def _warn_of_markers(
    path: Path | str, settings: FileSettings, markers: list[Marker], length_s: float
) -> None:
    """A renaming that matches nothing is probably misspelt, but may be meant for another file."""
    found = dict.fromkeys(marker.label for marker in markers)
    keys = {key for label in found for key in labels.keys_of(label)}
    if found and (unused := [old for old in settings.rename if labels.label_key(old) not in keys]):
        _log.warning("%s has no label %s to rename. Its labels: %s.", path, listed(unused), listed(found))
    if garbled := [label for label in found if "\ufffd" in label]:
        _log.warning(
            "%s has labels that are not UTF-8, so letters are lost, and two may look alike: %s.",
            *(path, listed(garbled)),
        )
    apart_s = min((max(m.onset - length_s, -m.onset - m.duration) for m in markers), default=0)
    if apart_s > 1:
        _log.warning(
            "%s: every marker lies outside the signal, the nearest by %.0f s. "
            "The clock of their time stamps does not match the amplifier's.",
            *(path, apart_s),
        )
