"""A tensor decoder's bases as tensorly's tensors, with names for their axes."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag
from tensorly.cp_tensor import CPTensor
from tensorly.tucker_tensor import TuckerTensor

from rtbci.common.arrays import Array
from rtbci.features.stage import Stage
from rtbci.features.tensor import MODES, JointTensor, Mode, RankOneProducts, projection_of
from rtbci.pipeline.model import Model
from rtbci.pipeline.preprocessing import Montage
from rtbci.pipeline.summary import FIXED_BANDS
from rtbci.stream.signals import WINDOW_S, Kind


class NamedAxes:
    """What the rows of the four `factors` stand for: channel, frequency, time and class.

    Attributes
    ----------
    channels : tuple of str
        An sEMG lead, or an independent component of the EEG such as "IC1". With `paper`, an electrode.
    kinds : tuple of str
        "eeg" or "emg", for each of the `channels`.
    electrodes, patterns : tuple of str, ndarray (n_electrodes, n_channels)
        How strongly each channel shows at each electrode. `patterns @ factors[0]` is a map for each
        component.
    frequencies_hz : dict
        An array for each modality, since each has its own band along the one axis.
    times_s : ndarray
        From the window's start.
    classes : tuple
    learned : tuple of str
        Which of "channel", "frequency" and "time" were fitted to this person. Another is the identity, or
        in the `ntd` of a model up to format 3, fixed bands.
    """

    channels: tuple[str, ...]
    kinds: tuple[Kind, ...]
    electrodes: tuple[str, ...]
    patterns: Array
    frequencies_hz: dict[Kind, Array]
    times_s: Array
    classes: tuple[object, ...]
    learned: tuple[Mode, ...]


class TuckerBases(NamedAxes, TuckerTensor):
    """Those of `ntd`. The tensor approximates each class's mean. Every entry is nonnegative.

    Attributes
    ----------
    relative_error : float or None
        Of the decomposition, on the single windows that it was fitted to. None if nothing was learned.
    converged : bool or None
    """

    relative_error: float | None
    converged: bool | None


class RankOneBases(NamedAxes, CPTensor):
    """Those of `rank-one`. The tensor approximates each class's mean logarithm, less that of all."""


Bases = TuckerBases | RankOneBases


def bases_of(model: Model) -> dict[str, Bases]:
    found = {member.name: bases_in(member.stages, model.montages, model.classes) for member in model.members}
    kept = {name: bases for name, bases in found.items() if bases is not None}
    if fixed := [name for name, bases in kept.items() if not bases.learned]:
        warnings.warn(f"{' and '.join(fixed)}: {FIXED_BANDS}", stacklevel=3)
    return kept


def bases_in(
    stages: Sequence[Stage], montages: Mapping[Kind, Montage], classes: Sequence[object]
) -> Bases | None:
    """None for a chain that has no tensor. Older models kept nothing of the classes, and have NaN there."""
    if not (chain := projection_of(stages)):
        return None
    joint, products = chain[0], chain[-1]
    assert isinstance(joint, JointTensor)
    bases: Bases
    if isinstance(products, RankOneProducts):
        rank = products.factors[0].shape[1]
        by_class = np.full((len(classes), rank), np.nan) if products.by_class is None else products.by_class
        bases = RankOneBases((np.ones(rank), [np.array(own, float) for own in (*products.factors, by_class)]))
        bases.learned = MODES
    else:
        shape = [*(own.shape[1] for own in products.bases), len(classes)]
        core = np.full(shape, np.nan) if products.core is None else products.core
        by_class = np.eye(len(classes)) if products.by_class is None else products.by_class
        bases = TuckerBases(
            (np.array(core, float), [np.array(own, float) for own in (*products.bases, by_class)])
        )
        bases.learned = products.learned
        bases.relative_error, bases.converged = products.relative_error, products.converged
    _name_axes(bases, joint, montages)
    bases.classes = tuple(classes)
    return bases


def _name_axes(bases: Bases, joint: JointTensor, montages: Mapping[Kind, Montage]) -> None:
    rows = [
        (name, slab.kind) for slab in joint.slabs for name in slab.row_names(montages[slab.kind].channels)
    ]
    bases.channels, bases.kinds = zip(*rows, strict=True)
    bases.patterns = block_diag(*(slab.patterns for slab in joint.slabs))
    bases.electrodes = tuple(name for slab in joint.slabs for name in montages[slab.kind].channels)
    bases.frequencies_hz = {slab.kind: slab.frequencies_hz.copy() for slab in joint.slabs}
    bases.times_s = WINDOW_S * joint.slabs[0].bin_centres
