"""Reading a recording in any supported format."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtbci.common.errors import UserError
from rtbci.common.text import listed, printable, quoted
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import KIND_NAMES, MODALITIES, Chunk, Kind, Marker, StreamInfo
from rtbci_drivers.files import kinds, labels, sidecars
from rtbci_drivers.files.contents import NO_SIGNAL, Block, Contents, Unreadable, check_size
from rtbci_drivers.files.formats import read_contents
from rtbci_drivers.files.settings import FileSettings

_VALUES_AT_ONCE = 1_000_000
_log = logging.getLogger(__name__)


def read_recording(path: Path, settings: FileSettings | None = None, *, keep_bad: bool = False) -> Recording:
    """A recording with EEG or sEMG in microvolts. What the file lacks for that is asked for by UserError.

    Markers that begin with BAD, as MNE calls spoilt stretches, are no classes and are left out unless kept.
    """
    recording, lacks = inspect_recording(path, settings)
    if lacks:
        raise UserError(f"{path}: {lacks[0]}")
    markers = tuple(
        m for m in recording.markers if keep_bad or not m.label.upper().startswith(("BAD_", "BAD "))
    )
    return replace(recording, markers=markers)


def read_recordings(paths: Sequence[Path], settings: FileSettings | None = None) -> list[Recording]:
    """Recordings to be used together: each class is spelt the same in all of them."""
    recordings = [read_recording(path, settings) for path in paths]
    markers = labels.unified([recording.markers for recording in recordings])
    return [replace(recording, markers=m) for recording, m in zip(recordings, markers, strict=True)]


def inspect_recording(path: Path, settings: FileSettings | None = None) -> tuple[Recording, list[str]]:
    """A recording as far as it is known, and what the user must still say before it can be decoded."""
    path, settings = Path(path), settings or FileSettings()
    with _faults_of(path):
        contents = read_contents(path, settings)
        check_size(n_channels=sum(len(block.channels) for block in contents.blocks))
        blocks = [sidecars.with_channel_types(block, path) for block in contents.blocks]
        origin = _origin(blocks)
        for block in blocks:
            _warn_of_wrong_rate(path, block)
        marked = _markers(path, replace(contents, blocks=blocks), settings, origin)
        tracks, lacks = [], []
        for block in blocks:
            found = kinds.kinds_of(block, settings)
            for kind in KIND_NAMES:
                if columns := [i for i, k in enumerate(found) if k == kind]:
                    scales = [kinds.scale_of(block.channels[i], kind, settings) for i in columns]
                    tracks.append(_track(path, block, kind, columns, scales, origin, marked))
                    if None in scales:
                        name = tracks[-1].info.channels[scales.index(None)]
                        lacks.append(f"the unit of {quoted(name)} is not known. Give --unit V, mV or uV.")
    names = [name for track in tracks for name in track.info.channels]
    if names and not any(track.info.kind in MODALITIES for track in tracks):
        lacks.append(
            f"none of its channels is known to be EEG or sEMG: {listed(names)}. "
            f'Say which are, as in --kind {quoted(names[0] + "=emg")} or --kind "*=eeg".'
        )
    _warn_of_unused(path, settings, names, marked)
    return Recording(
        path.name, tuple(tracks), labels.unified([labels.relabelled(marked, settings)])[0]
    ), lacks


@contextmanager
def _faults_of(path: Path) -> Iterator[None]:
    """Put the file's name to whatever goes wrong with it."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Unreadable as error:
        raise UserError(f"{path}: {error}") from error
    except UserError:
        raise
    except Exception as error:  # the formats' libraries fail on damaged files in every imaginable way
        if isinstance(error, OSError) and error.strerror:
            name = error.filename or path
            raise UserError(
                f"Cannot read {name}: {error.strerror}. Check the name and its folder."
            ) from error
        cause = printable(str(error)[:200]) or type(error).__name__
        raise UserError(f"{path} cannot be read ({cause}). It may be damaged: use another copy.") from error


def _origin(blocks: list[Block]) -> float:
    """The time of the first sample."""
    ends = []
    for block in blocks:
        check_size(rate_hz=block.rate_hz)
        if n := block.n_samples:
            ends += [block.times(0, 1)[0], block.times(n - 1, n)[0]]
    check_size(length_s=float(np.ptp(ends or [0])))
    return float(min(ends, default=0))


def _markers(path: Path, contents: Contents, settings: FileSettings, origin: float) -> list[Marker]:
    """Those the user picked; or else an events table's; or else the file's own; or else its triggers'."""
    wanted = labels.label_key(settings.labels or "")
    own = [
        m for name, found in contents.labels.items() for m in found if wanted in ("", labels.label_key(name))
    ]
    channels = [(block, i, c) for block in contents.blocks for i, c in enumerate(block.channels)]
    triggers = [
        (block, i)
        for block, i, channel in channels
        if (labels.label_key(channel.name) == wanted if wanted else kinds.is_trigger(channel))
    ]
    table = sidecars.beside(path, "events")
    if settings.labels:
        table = None if own or triggers else Path(settings.labels)
        if table and not table.is_file():
            sources = [name for name, found in contents.labels.items() if found]
            sources += [channel.name for _, _, channel in channels if kinds.is_trigger(channel)]
            raise Unreadable(
                f"it has no labels under {quoted(settings.labels)}, and there is no such file. "
                f"Give --labels an events table, or one of these: {listed(sources)}."
            )
    if table:
        with _faults_of(table):
            markers = sidecars.read_events(table)
    else:
        found = own or [m for block, i in triggers for m in labels.trigger_markers(block, i)]
        markers = [replace(marker, onset=marker.onset - origin) for marker in found]
    check_size(n_markers=len(markers))
    if not all(np.isfinite(m.onset + m.duration) and m.duration >= 0 for m in markers):
        raise Unreadable("a marker has no proper time. It is damaged: use another copy.")
    return markers


def _track(
    path: Path,
    block: Block,
    kind: Kind,
    columns: list[int],
    scales: list[float | None],
    origin: float,
    markers: list[Marker],
) -> Track:
    names = kinds.distinct_names(block.channels)
    factors = np.array([scale or 1.0 for scale in scales])
    at_once = _VALUES_AT_ONCE // len(block.channels)
    voids = [m for m in markers if m.label in (NO_SIGNAL, f"{NO_SIGNAL} {kind.upper()}")]

    def read(start: int, stop: int) -> Chunk:
        start, stop, _ = slice(start, stop).indices(block.n_samples)
        samples = np.empty((max(stop - start, 0), len(columns)), np.float32)
        times = np.empty(len(samples))
        with _faults_of(path):
            for a in range(start, stop, at_once):
                b = min(a + at_once, stop)
                samples[a - start : b - start] = block.values(a, b)[:, columns] * factors
                times[a - start : b - start] = block.times(a, b) - origin
        for void in voids:
            edges = np.array([void.onset, void.onset + void.duration]) - 0.25 / block.rate_hz
            samples[slice(*np.searchsorted(times, edges))] = np.nan
        return Chunk(kind, samples, times)

    return Track(
        StreamInfo(kind, float(block.rate_hz), tuple(names[i] for i in columns)), block.n_samples, read
    )


def _warn_of_wrong_rate(path: Path, block: Block) -> None:
    if (count := min(block.n_samples, 1000)) > 10:
        true_hz = 1 / np.median(np.diff(block.times(0, count)))
        if abs(true_hz / block.rate_hz - 1) > 0.02:
            _log.warning(
                "%s: a stream that should run at %g Hz runs at %.4g Hz.", path, block.rate_hz, true_hz
            )


def _warn_of_unused(path: Path, settings: FileSettings, channels: list[str], markers: list[Marker]) -> None:
    """An option that matches nothing is probably misspelt, but may be meant for another file."""
    found = dict.fromkeys(marker.label for marker in markers)
    keys = {key for label in found for key in labels.keys_of(label)}
    if found and (unused := [old for old in settings.rename if labels.label_key(old) not in keys]):
        _log.warning("%s has no label %s to rename. Its labels: %s.", path, listed(unused), listed(found))
    if unused := [p for p in settings.kind if not any(kinds.matches(name, p) for name in channels)]:
        _log.warning("%s has no channel %s. Its channels: %s.", path, listed(unused), listed(channels))
