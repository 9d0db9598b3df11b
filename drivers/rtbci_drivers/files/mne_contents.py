"""Opening a file with MNE, and taking the contents of a `Raw`."""

import logging
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from rtbci.common.arrays import Array
from rtbci.common.text import printable
from rtbci.stream.signals import Marker
from rtbci_drivers.files.contents import Block, Channel, Contents, Values, check_size, columns_of
from rtbci_drivers.files.timestamps import counted_times

_JOINS = ("New Segment/", "EDGE boundary", "BAD boundary")
_JOIN_S = 0.025
_SIGNS_OF_DAMAGE = re.compile(r"Invalid tag|does not match the file size|[Ss]plit raw file")
_LEFT_OUT = re.compile(r"Omitted (\d+) annotation")
_log = logging.getLogger(__name__)


def open_raw(path: Path, known_as: Path | None = None, **options: Any) -> mne.io.BaseRaw:
    """Open a file with MNE, quietly but for signs of damage. `known_as` names the original of a copy."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        logger = logging.getLogger("mne")
        was_disabled, logger.disabled = logger.disabled, True  # it writes to standard output
        try:
            raw = mne.io.read_raw(path, preload=False, verbose="warning", **options)
        finally:
            logger.disabled = was_disabled
    for warning in caught:
        if _SIGNS_OF_DAMAGE.search(said := str(warning.message)):
            _log.warning("%s may be cut short: %s", known_as or path, printable(said))
        elif (found := _LEFT_OUT.search(said)) and path.suffix.lower() != ".gdf":  # its last often is
            _log.warning("%s: markers outside the signal are left out (%s).", known_as or path, found[1])
    return raw


def channels_of(raw: mne.io.BaseRaw) -> list[Channel]:
    return [
        Channel(channel["ch_name"], "V" if channel["unit"] == FIFF.FIFF_UNIT_V else "", type_)
        for channel, type_ in zip(raw.info["chs"], raw.get_channel_types(), strict=True)
    ]


def contents_of(
    raw: mne.io.BaseRaw, channels: Sequence[Channel], segment_onsets: Mapping[int, float] | None = None
) -> Contents:
    """`segment_onsets` gives, by first sample, when the stretches of a paused recording began."""
    rate_hz, n_samples = float(raw.info["sfreq"]), int(raw.n_times)
    check_size(len(raw.ch_names), rate_hz, n_markers=len(raw.annotations))
    check_size(length_s=n_samples / rate_hz)

    def values(start: int, stop: int) -> Array:
        return raw.get_data(start=start, stop=stop, verbose="error").T

    if n_samples:
        values(n_samples - 1, n_samples)  # a file that was cut short fails now, and not in mid-use
    events = [
        ((a["onset"] - raw.first_time) * rate_hz, np.nan_to_num(a["duration"]), str(a["description"]))
        for a in raw.annotations
    ]
    cuts = {int(np.ceil(round(at, 1))) for at, _, label in events if label in _JOINS}
    times = _times(rate_hz, sorted(cut for cut in cuts if 0 < cut < n_samples), segment_onsets or {})
    markers = [
        Marker(
            float(times(sample := max(round(at), 0), sample + 1)[0] + (at - sample) / rate_hz),
            float(duration),
            label.removeprefix("Comment/"),
        )
        for at, duration, label in events
        if label not in _JOINS
    ]
    return Contents(
        [Block(tuple(channels), rate_hz, n_samples, columns_of(values), times)],
        {"annotations": markers},
    )


def _times(rate_hz: float, joins: list[int], stated: Mapping[int, float]) -> Values:
    """A join is a break: as long as the file states, or else just too long to be bridged as a lost packet."""
    starts, onsets = [0], [0.0]
    for join in joins:
        onsets.append(
            max(onsets[-1] + (join - starts[-1]) / rate_hz + max(_JOIN_S, 1 / rate_hz), stated.get(join, 0))
        )
        starts.append(join)
    return counted_times(rate_hz, starts, onsets)
