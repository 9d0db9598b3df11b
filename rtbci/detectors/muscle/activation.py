"""Activation: how strongly the muscles of each movement work, on this person's own scale."""

import math
from functools import cached_property
from operator import truediv
from typing import Annotated

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.ranges import FINITE, THRESHOLD, within
from rtbci.features.stage import stored


@stored("muscle-activation")
class Activation:
    """From the leads' excess e (n_leads,) over their baseline to an activation for each movement.

    Where leads fall in a movement, their falls follow in e, and count as further leads.

    Activation is measured in usual attempts: 1 is the mean of that movement's trials in calibration.

    Attributes
    ----------
    weights : W (n_movements, n_leads). The activation is a = W e.
    unmixing : U (n_movements, n_leads). Muscles add their powers, so sqrt(max(U e**2, 0)) is each single
        movement's activation with the others taken out.
    weakest, full, strongest : (n_movements,). The activation of the calibration's weakest trial, of full
        effort, and of its strongest moment.
    spasm_factor : no effort is taken to reach this many times `strongest`.
    least_effort : the effort that the weakest trial counts for at least.
    """

    weights: Annotated[Array, within(0, 1e12)]
    unmixing: Annotated[Array, FINITE]
    weakest: Annotated[Array, THRESHOLD]
    full: Annotated[Array, THRESHOLD]
    strongest: Annotated[Array, THRESHOLD]
    spasm_factor: Annotated[float, within(1, 10)] = 2.5
    least_effort: Annotated[float, within(0.01, 0.9)] = 0.1

    def of(self, excess: list[float]) -> list[float]:
        return self.weights.dot(excess).tolist()

    def isolated(self, excess: list[float]) -> list[float]:
        powers = self.unmixing.dot([e**2 for e in excess]).tolist()
        return [math.sqrt(max(power, 0.0)) for power in powers]

    def shares_of_full(self, activations: list[float]) -> list[float]:
        return list(map(truediv, activations, self.full.tolist()))

    def overload(self, activations: list[float]) -> float:
        return float(max(map(truediv, activations, self.strongest.tolist())))

    def effort(self, movement: int, share_of_full: float) -> float:
        """From 0 to 1: min(share, 1) ** k.

        Some muscles grow fiftyfold from light effort to full. For those, k is below 1, and such that the
        weakest trial gives `least_effort`.
        """
        return min(share_of_full, 1.0) ** self._exponents[movement]

    @cached_property
    def _exponents(self) -> list[float]:
        weakest_share = np.minimum(self.weakest / self.full, self.least_effort)
        return (np.log(self.least_effort) / np.log(weakest_share)).tolist()
