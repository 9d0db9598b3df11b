"""Reading a recording in any supported format."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtbci.common.errors import UserError
from rtbci.common.text import quoted
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import Chunk, Marker, StreamInfo
from rtbci_drivers.files import bids_sidecars, edf, labels
from rtbci_drivers.files.channel_types import Picks, picks_of
from rtbci_drivers.files.contents import NO_SIGNAL, Block, Contents, Unreadable, check_size, faults_of
from rtbci_drivers.files.label_sources import markers_of
from rtbci_drivers.files.relabelling import relabelled
from rtbci_drivers.files.settings import FileSettings

_KNOWN = (
    "XDF, EDF, BDF, GDF, BrainVision (.vhdr), EEGLAB (.set), FIF, OpenBCI GUI text, "
    "and BrainFlow, Delsys, OpenViBE or plain CSV/TSV"
)
_MNE_SUFFIXES = (".gdf", ".vhdr", ".ahdr", ".vmrk", ".eeg", ".set", ".fdt", ".fif", ".fif.gz")
_VALUES_AT_ONCE = 1_000_000
_OTHER_CLOCK_S = 600  # streams that lie this far apart in time were not stamped by one clock
_log = logging.getLogger(__name__)


class _Reading(NamedTuple):
    """`lacks` must be settled before the signals can be used, and `doubts` before the labels can."""

    recording: Recording
    lacks: list[str]
    doubts: list[str]


def read_recording(path: Path, settings: FileSettings | None = None, *, keep_bad: bool = False) -> Recording:
    """A recording with EEG or sEMG in microvolts. What the file lacks for that is asked for by UserError.

    Markers that begin with BAD, as MNE calls spoilt stretches, are no classes and are left out unless kept.
    Labels that are in doubt are left out too, with a warning.
    """
    recording, lacks, doubts = _read(path, settings)
    recording = _usable(path, recording, lacks, keep_bad)
    if doubts:
        _log.warning("%s is read without its labels: %s", path, doubts[0])
    return replace(recording, markers=()) if doubts else recording


def read_recordings(paths: Sequence[Path], settings: FileSettings | None = None) -> list[Recording]:
    """Recordings to learn from: each class is spelt the same in all, and labels in doubt are refused."""
    recordings = [_usable(path, *inspect_recording(path, settings), keep_bad=False) for path in paths]
    markers = labels.unified([recording.markers for recording in recordings])
    return [replace(recording, markers=m) for recording, m in zip(recordings, markers, strict=True)]


def inspect_recording(path: Path, settings: FileSettings | None = None) -> tuple[Recording, list[str]]:
    """A recording as far as it is known, and what the user must still say before it can be used."""
    recording, lacks, doubts = _read(path, settings)
    return recording, lacks + doubts


def recording_of(name: str, contents: Contents, settings: FileSettings) -> Recording:
    """A recording from contents that come from no file."""
    with faults_of(name):
        recording, lacks, doubts = _assembled(name, contents, settings)
    return _usable(name, recording, lacks + doubts, keep_bad=False)


def _read(path: Path, settings: FileSettings | None) -> _Reading:
    path, settings = Path(path), settings or FileSettings()
    with faults_of(path):
        contents = _contents(path, settings)
        blocks = [bids_sidecars.with_channel_types(block, path) for block in contents.blocks]
        return _assembled(path, replace(contents, blocks=blocks), settings)


def _contents(path: Path, settings: FileSettings) -> Contents:
    """Each format's reader is imported only when needed, as some bring large libraries."""
    if path.is_dir():
        raise Unreadable("this is a folder. Give a recording in it, such as session.xdf.")
    with path.open("rb") as file:
        start = file.read(8)
    suffix = path.suffix.lower()
    if not start:
        raise Unreadable("the file is empty. Use another copy.")
    if start.startswith(b"XDF:") or suffix == ".xdf":
        from rtbci.stream.xdf import is_own

        if is_own(path):
            from rtbci_drivers.files.session_xdf import read_session_xdf

            return read_session_xdf(path)
        from rtbci_drivers.files.xdf import read_xdf

        return read_xdf(path, settings)
    if edf.is_edf(path):
        return edf.read_edf(path)
    if path.name.lower().endswith(_MNE_SUFFIXES):
        from rtbci_drivers.files.mne_formats import read_with_mne

        return read_with_mne(path)
    if suffix in (".csv", ".tsv", ".txt", ".tab"):
        from rtbci_drivers.files import csv_table, delsys, openbci
        from rtbci_drivers.files.table import Table

        if not (table := Table(path)).head:
            raise Unreadable("the file is empty. Use another copy.")
        return (
            openbci.read_gui(table, settings)
            or delsys.read_delsys(table, settings)
            or openbci.read_brainflow(table, settings)
            or csv_table.read_csv_table(table, settings)
        )
    raise Unreadable(f"its format is not known. Export it as one of these: {_KNOWN}.")


def _assembled(path: Path | str, contents: Contents, settings: FileSettings) -> _Reading:
    check_size(n_channels=sum(len(block.channels) for block in contents.blocks))
    for block in contents.blocks:
        check_size(rate_hz=block.rate_hz)
        _warn_of_wrong_rate(path, block)
    picks, lacks = picks_of(path, contents.blocks, settings)
    picks = _on_one_clock(path, picks, lacks)
    blocks = list({id(p.block): p.block for p in picks}.values())
    ends = [t for block in blocks if block.n_samples for t in block.span] or [0.0]
    origin, length_s = min(ends), float(np.ptp(ends))
    check_size(length_s=length_s)
    marked, doubts = markers_of(path, replace(contents, blocks=blocks), settings, origin, length_s)
    _warn_of_unused_options(path, contents, settings)
    tracks = tuple(_track(path, p, origin, marked) for p in picks)
    name = path.name if isinstance(path, Path) else path
    return _Reading(
        Recording(name, tracks, labels.unified([relabelled(path, marked, settings)])[0]), lacks, doubts
    )


def _usable(path: Path | str, recording: Recording, lacks: list[str], keep_bad: bool) -> Recording:
    if lacks:
        raise UserError(f"{path}: {lacks[0]}")
    return replace(recording, markers=tuple(m for m in recording.markers if keep_bad or not labels.is_bad(m)))


def _on_one_clock(path: Path | str, picks: list[Picks], lacks: list[str]) -> list[Picks]:
    """Leave out the streams whose time stamps lie far from the main signal's."""
    filled = [p for p in picks if p.block.n_samples]
    if not filled:
        return picks
    main = max(filled, key=lambda p: (p.kind != "other", p.block.n_samples)).block
    start, end = main.span
    foreign = [p for p in filled if max(p.block.span[0] - end, start - p.block.span[1]) > _OTHER_CLOCK_S]
    for p in foreign:
        cause = (
            f"the time stamps of {quoted(p.block.stream)} are {abs(p.block.span[0] - start):.0f} s "
            f"from those of {quoted(main.stream)}, so their clocks do not match"
        )
        if p.kind == "other":
            _log.warning("%s: %s. It is left out.", path, cause)
        else:
            lacks.append(f"{cause}. Stamp both with LSL's clock, or leave one out with --kind NAME=other.")
    return [p for p in picks if not any(p is other for other in foreign)]


def _track(path: Path | str, picks: Picks, origin: float, markers: list[Marker]) -> Track:
    block, kind = picks.block, picks.kind
    factors = np.array([scale or 1.0 for scale in picks.scales])
    at_once = _VALUES_AT_ONCE // len(block.channels)
    voids = [m for m in markers if m.label in (NO_SIGNAL, f"{NO_SIGNAL} {kind.upper()}")]

    def read(start: int, stop: int) -> Chunk:
        start, stop, _ = slice(start, stop).indices(block.n_samples)
        samples = np.empty((max(stop - start, 0), len(picks.columns)), np.float32)
        times = np.empty(len(samples))
        with faults_of(path):
            for a in range(start, stop, at_once):
                b = min(a + at_once, stop)
                samples[a - start : b - start] = block.values(a, b, picks.columns) * factors
                times[a - start : b - start] = block.times(a, b) - origin
        for void in voids:
            edges = np.array([void.onset, void.onset + void.duration]) - 0.25 / block.rate_hz
            samples[slice(*np.searchsorted(times, edges))] = np.nan
        return Chunk(kind, samples, times)

    info = StreamInfo(kind, float(block.rate_hz), tuple(picks.names))
    return Track(info, block.n_samples, read, block.stream, lambda a, b: block.times(a, b) - origin)


def _warn_of_wrong_rate(path: Path | str, block: Block) -> None:
    if (count := min(block.n_samples, 1000)) > 10:
        true_hz = 1 / np.median(np.diff(block.times(0, count)))
        if abs(true_hz / block.rate_hz - 1) > 0.02:
            _log.warning(
                "%s: a stream that should run at %g Hz runs at %.4g Hz.", path, block.rate_hz, true_hz
            )


def _warn_of_unused_options(path: Path | str, contents: Contents, settings: FileSettings) -> None:
    """They are not refused, since one command or set-up may serve files of several formats."""
    rates = sorted({block.rate_hz for block in contents.blocks})
    if settings.rate_hz and not any(np.isclose(rates, settings.rate_hz, 0.01)):
        own = " and ".join(f"{rate:g}" for rate in rates)
        _log.warning("%s gives its own rate, %s Hz, so --rate is not used.", path, own)
    if settings.streams and not any(block.stream for block in contents.blocks):
        _log.warning("%s has no named streams, so --stream is not used.", path)
    if settings.board and not contents.is_brainflow:
        _log.warning(
            "%s is not one of BrainFlow's files, which have no header, so --board is not used.", path
        )
