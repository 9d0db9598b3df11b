"""The events of a trigger channel."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.stream.signals import Marker
from rtbci_drivers.files.contents import Block, check_size

PULSE_S = 0.25  # a code that is held for longer is a state
_SAMPLES_AT_ONCE = 50_000


def trigger_markers(block: Block, column: int) -> list[Marker]:
    """A marker wherever a trigger channel settles on a code other than zero.

    Pulses give the events of MNE's `find_events`. A state counts also if it is lower than the one before,
    as with `consecutive=True`. A channel that is never zero idles at the level at which it starts.
    """
    starts, times, codes = _runs(block, column)
    if len(codes) and codes.all():
        codes = np.where(codes == codes[0], 0, codes)
    lengths = np.diff(starts, append=block.n_samples)
    kept = np.flatnonzero(~_unsettled(codes, lengths))
    kept = kept[~_falling(codes[kept], lengths[kept], PULSE_S * block.rate_hz)]
    events = kept[(np.diff(codes[kept], prepend=0) != 0) & (codes[kept] != 0)]
    return [Marker(float(times[i]), 0.0, str(codes[i])) for i in events]


def _runs(block: Block, column: int) -> tuple[Array, Array, Array]:
    """The first sample, the time and the code of each run of equal samples."""
    parts = [(np.empty(0, int), np.empty(0), np.empty(0, np.int64))]
    before, count = None, 0
    for start in range(0, block.n_samples, _SAMPLES_AT_ONCE):
        stop = min(start + _SAMPLES_AT_ONCE, block.n_samples)
        levels = np.nan_to_num(block.values(start, stop, [column])[:, 0]).clip(-1e15, 1e15)
        codes = np.rint(levels).astype(np.int64) & block.channels[column].mask
        codes[codes == -1] = 0  # which Brain Products' LSL programs send between changes
        changes = np.flatnonzero(np.r_[codes[0] != before, np.diff(codes) != 0])
        before, count = codes[-1], count + int(np.count_nonzero(codes[changes]))
        check_size(n_markers=count)
        parts.append((start + changes, block.times(start, stop)[changes], codes[changes]))
    starts, times, codes = map(np.concatenate, zip(*parts, strict=True))
    return starts, times, codes


def _unsettled(codes: Array, lengths: Array) -> Array:
    """The runs of one sample on the way to a code or from one: a port's lines do not all switch at once."""
    before, after = _neighbours(codes)
    beside_held = np.any(_neighbours((codes != 0) & (lengths > 1)), axis=0)
    return (codes != 0) & (lengths == 1) & (before != after) & (beside_held | (after > codes))


def _falling(codes: Array, lengths: Array, pulse: float) -> Array:
    """The brief runs that are what is left of a higher code, of which some lines have dropped."""
    before, after = _neighbours(codes)
    return (codes != 0) & (codes < before) & ((lengths == 1) | ((lengths < pulse) & (after < before)))


def _neighbours(values: Array) -> tuple[Array, Array]:
    return np.r_[0, values][:-1], np.r_[values, 0][1:]
