"""MNE's `Raw` as a recording, and a recording as a `Raw`."""

import mne
import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.stream.channels import is_trigger
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import MODALITIES
from rtbci_drivers.files.contents import Channel
from rtbci_drivers.files.even_time import nearest_samples, refuse_long_gaps, stretches, with_voids
from rtbci_drivers.files.mne_contents import channels_of, contents_of
from rtbci_drivers.files.read import recording_of
from rtbci_drivers.files.settings import FileSettings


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
    end_s = max(track.end_s for track in decoded or tracks)
    refuse_long_gaps(recording, end_s)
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
            voids[kind] = stretches(missing, rate_hz)
    raw = mne.io.RawArray(np.vstack(parts), mne.create_info(names, rate_hz, types, "error"), verbose="error")
    markers = with_voids(recording.markers, voids)
    fields = ([getattr(marker, field) for marker in markers] for field in ("onset", "duration", "label"))
    return raw.set_annotations(mne.Annotations(*fields), emit_warning=False, verbose="error")


def _at_rate(track: Track, rate_hz: float, count: int) -> tuple[Array, Array]:
    """A track's samples at `count` even times, and the mask of those that are made up."""
    chunk, grid = track.whole(), np.arange(count) / rate_hz
    nearest, missing = nearest_samples(chunk.times, track.info.rate_hz, grid, rate_hz)
    finite = np.isfinite(chunk.samples)
    samples = np.where(finite, chunk.samples, 0).astype(float)
    missing |= (~finite & finite.any(axis=0))[nearest].any(axis=1)
    even = samples[nearest]
    if track.info.kind in MODALITIES and track.info.rate_hz < rate_hz:
        from scipy.interpolate import make_interp_spline

        times, first = np.unique(chunk.times, return_index=True)
        spline = make_interp_spline(times, samples[first], min(5, len(times) - 1))
        inside = ~missing & (grid >= times[0]) & (grid <= times[-1])
        even[inside] = spline(grid[inside])
    return even, missing
