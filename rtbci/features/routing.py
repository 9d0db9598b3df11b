"""Stages that take each modality through its own chain, and that mix or pick its channels."""

from collections.abc import Callable, Mapping

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.stage import Stage, apply, stored
from rtbci.stream.signals import Kind

_BLOCK_SAMPLES = 2**17


def in_blocks(function: Callable[[Array], Array], x: Array) -> Array:
    """`function` of `x` as float64, a few rows at a time, so that a whole calibration needs little memory."""
    step = max(1, _BLOCK_SAMPLES // x[0].size)
    if len(x) <= step:
        return function(np.ascontiguousarray(x, np.float64))
    blocks = (np.ascontiguousarray(x[start : start + step], np.float64) for start in range(0, len(x), step))
    return np.concatenate([function(block) for block in blocks])


@stored("each-kind")
class EachKind:
    """From one array a modality to another, each by its own chain."""

    chains: dict[Kind, tuple[Stage, ...]]

    def __call__(self, x: Mapping[Kind, Array]) -> dict[Kind, Array]:
        return {kind: apply(chain, x[kind]) for kind, chain in self.chains.items()}


@stored("join-kinds")
class JoinKinds:
    """The modalities' features, in one vector a window."""

    kinds: tuple[Kind, ...]

    def __call__(self, x: Mapping[Kind, Array]) -> Array:
        return np.concatenate([x[kind].reshape(len(x[kind]), -1) for kind in self.kinds], axis=1)


@stored("mix-channels")
class MixChannels:
    """A spatial filter: `matrix` (n_out, n_channels) times each window."""

    matrix: Array

    def __call__(self, x: Array) -> Array:
        return in_blocks(self.matrix.__matmul__, x)
