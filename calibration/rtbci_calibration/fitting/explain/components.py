"""The strongest components of a tensor decoder, to show a clinician (Song et al., figures 7 and 8)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.reduction import fisher_scores
from rtbci.features.stage import apply
from rtbci.features.tensor import MODES, Logarithm, ModeProducts, Scalogram, projection_of
from rtbci.features.training_set import take
from rtbci.pipeline.ensemble import Member
from rtbci.pipeline.summary import Component
from rtbci.stream.signals import Kind
from rtbci_calibration.fitting.data.epochs import Epochs

_SHOWN = 4


def strongest_components(members: Sequence[Member], fitted_on: dict[str, Epochs]) -> tuple[Component, ...]:
    """For each modality, those of the first tensor decoder that works on it alone."""
    first: dict[Kind, Member] = {}
    for member in members:
        if projection_of(member.stages) and len(member.kinds) == 1:
            first.setdefault(member.kinds[0], member)
    return tuple(found for _, own in sorted(first.items()) for found in _strongest(own, fitted_on[own.name]))


def _strongest(member: Member, epochs: Epochs) -> list[Component]:
    """Those whose projections best tell the classes apart, each on another channel component."""
    joint, *chain = projection_of(member.stages)
    rows = np.flatnonzero(epochs.trials.y >= 0)
    rows = rows[:: max(1, len(rows) // 1000)]
    tensor, y, products = joint(take(epochs.windows, rows)), epochs.trials.y[rows], chain[-1]
    is_tucker = isinstance(products, ModeProducts)
    (slab,), learned = joint.slabs, products.learned if is_tucker else MODES
    x = apply([*chain, Logarithm(1e-3)] if is_tucker else chain, tensor)
    means = np.array([tensor[y == c].mean(axis=0) for c in range(len(epochs.trials.classes))])
    shown: dict[int, Component] = {}
    for column in np.argsort(-fisher_scores(x.reshape(len(x), -1), y)):
        places = np.broadcast_to(np.unravel_index(column, x.shape[1:]), 3)
        factors = products.bases if is_tucker else products.factors
        vectors = [abs(factor[:, place]) for factor, place in zip(factors, places, strict=True)]
        if (strongest := int(vectors[0].argmax())) not in shown:
            found = _component(slab, epochs, means, *vectors)
            shown[strongest] = replace(
                found,
                source=slab.row_names(found.channels)[strongest] if "channel" not in learned else None,
                fixed_bands=not learned,
            )
        if len(shown) == _SHOWN:
            break
    return list(shown.values())


def _component(
    slab: Scalogram, epochs: Epochs, means: Array, sources: Array, spectrum: Array, course: Array
) -> Component:
    """`means` is each class's mean tensor. A class's weight is its projection, relative to that of rest."""
    pattern, weights = abs(slab.patterns) @ sources**2, means @ course @ spectrum @ sources
    pattern, spectrum, course = (v / (v.max() + 1e-30) for v in (pattern, spectrum, course))
    channels = epochs.montages[slab.kind].channels
    return Component(
        channels,
        pattern,
        slab.frequencies_hz,
        spectrum,
        slab.bin_centres,
        course,
        weights / (weights[0] + 1e-30),
    )
