"""MNE's `Raw` as a recording, and a recording as a `Raw`."""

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
from rtbci.common.errors import UserError
from rtbci.common.text import printable
from rtbci.stream.channels import is_trigger
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import MODALITIES, Marker
from rtbci_drivers.files.contents import Block, Channel, Contents, Values, check_size
from rtbci_drivers.files.export_edf import even_grid, with_voids
from rtbci_drivers.files.read import recording_of
from rtbci_drivers.files.settings import FileSettings
from rtbci_drivers.files.timestamps import counted_times

_JOINS = ("New Segment/", "EDGE boundary", "BAD boundary")
_JOIN_S = 0.025
_SIGNS_OF_DAMAGE = re.compile(r"outside (the )?data range|Invalid tag|does not match the file size|not found")
_log = logging.getLogger(__name__)


def from_raw(raw: mne.io.BaseRaw, settings: FileSettings | None = None) -> Recording:
    """A `Raw` with its annotations, read as a file would be: in microvolts, with time 0 at its first sample.

    Channels in `info["bads"]` are not decoded. Later changes to `raw` do not reach the recording.
    """
    raw = raw.copy()
    bads = raw.info["bads"]
    channels = [
        Channel(c.name, type="other", certain=True) if c.name in bads else c for c in channels_of(raw)
    ]
    return recording_of("The Raw", contents_of(raw, channels), settings or FileSettings())


def to_raw(recording: Recording) -> mne.io.RawArray:
    """A recording as a `Raw`, with EEG and sEMG in volts and its markers as annotations.

    A `Raw` has one rate, which is that of the fastest EEG or sEMG. Slower EEG or sEMG is interpolated by a
    spline, and other channels take their nearest sample. Gaps are filled, and marked BAD_ACQ_SKIP.
    """
    tracks = [track for track in recording.tracks if track.n_samples]
    if not tracks:
        raise UserError(f"{recording.name} holds no samples, so there is nothing to convert.")
    rate_hz = max(tracks, key=lambda track: (track.info.kind in MODALITIES, track.info.rate_hz)).info.rate_hz
    decoded = [track for kind in MODALITIES if (track := recording.track(kind))]
    end_s = max(t.times(t.n_samples - 1, t.n_samples)[0] + 1 / t.info.rate_hz for t in decoded or tracks)
    count = max(round(end_s * rate_hz), 1)
    names: list[str] = []
    parts, types, voids = [], [], {}
    for track in tracks:
        kind = track.info.kind
        samples, missing = _at_rate(track, rate_hz, count)
        parts.append(samples.T * (1e-6 if kind in MODALITIES else 1))
        names += track.info.channels
        types += [
            kind if kind in MODALITIES else "stim" if is_trigger(n) else "misc" for n in track.info.channels
        ]
        if any(track is other for other in decoded):
            voids[kind] = (missing, rate_hz)
    raw = mne.io.RawArray(np.vstack(parts), mne.create_info(names, rate_hz, types, "error"), verbose="error")
    markers = with_voids(recording.markers, voids)
    fields = ([getattr(marker, field) for marker in markers] for field in ("onset", "duration", "label"))
    return raw.set_annotations(mne.Annotations(*fields), emit_warning=False, verbose="error")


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
        # A GDF file's last marker often lies just past its end, and a cut one fails to open.
        if _SIGNS_OF_DAMAGE.search(str(warning.message)) and path.suffix.lower() != ".gdf":
            _log.warning("%s may be cut short: %s", known_as or path, printable(str(warning.message)))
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
            # These formats give an instant one sample.
            float(duration) * bool(duration > 1.5 / rate_hz or label.startswith("BAD")),
            label.removeprefix("Comment/"),
        )
        for at, duration, label in events
        if label not in _JOINS
    ]
    return Contents(
        [Block(tuple(channels), rate_hz, n_samples, values, times, "eeg")], {"annotations": markers}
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


def _at_rate(track: Track, rate_hz: float, count: int) -> tuple[Array, Array]:
    """A track's samples at `count` even times, and the mask of those that are made up."""
    chunk = track.whole()
    nearest, missing = even_grid(chunk.times, track.info.rate_hz, rate_hz, count)
    finite = np.isfinite(chunk.samples)
    samples = np.where(finite, chunk.samples, 0).astype(float)
    missing |= (~finite & finite.any(axis=0))[nearest].any(axis=1)
    even = samples[nearest]
    if track.info.kind in MODALITIES and track.info.rate_hz < rate_hz:
        from scipy.interpolate import make_interp_spline

        times, first = np.unique(chunk.times, return_index=True)
        spline = make_interp_spline(times, samples[first], min(5, len(times) - 1))
        grid = np.arange(count) / rate_hz
        inside = ~missing & (grid >= times[0]) & (grid <= times[-1])
        even[inside] = spline(grid[inside])
    return even, missing
