"""Stages that scale, pick from, project and join feature vectors."""

from typing import Any

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.stage import Stage, apply, stored

FARTHEST_DEVIATIONS = 50.0


@stored("standardise")
class Standardise:
    """(x - mean) / scale in float64, clipped so that no artefact can overflow a later stage."""

    mean: Array
    scale: Array

    def __call__(self, x: Array) -> Array:
        reach, z = FARTHEST_DEVIATIONS * self.scale, x - self.mean
        return np.divide(np.maximum(np.minimum(z, reach, out=z), -reach, out=z), self.scale, out=z)


@stored("select")
class Select:
    """Some columns of (n, n_features). `note` can say in plain words what was picked."""

    columns: Array
    note: str = ""

    def __call__(self, x: Array) -> Array:
        return x[:, self.columns]


@stored("affine")
class Affine:
    """x @ weights + bias, with weights (n_in, n_out)."""

    weights: Array
    bias: Array

    def __call__(self, x: Array) -> Array:
        return x @ self.weights + self.bias


@stored("side-by-side")
class SideBySide:
    """Give the same input to several chains, and join the columns that they return."""

    chains: tuple[tuple[Stage, ...], ...]

    def __call__(self, x: Any) -> Array:
        return np.concatenate([apply(chain, x) for chain in self.chains], axis=1)
