"""Antagonism: how hard other muscles pull against a movement."""

from functools import cached_property
from typing import Annotated

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.ranges import FINITE, POSITIVE, SHARE
from rtbci.features.stage import stored


@stored("muscle-antagonism")
class Antagonism:
    """For the movement m, the pull of an antagonist k with the isolated activation u[k] is

        u[k] / max(tolerated[m] * (the largest u among the agonists of m), accompanying[m], too_little[k])

    so 1 is the most that is tolerated. All are shares of full effort, and `too_little` to start the robot.

    Attributes
    ----------
    agonists : boolean (n_movements, n_movements). Row m marks the single movements that m is made of.
    antagonists : the same shape. Row m marks those that cannot be made together with m.
    tolerated : (n_movements,), a share of the agonist.
    accompanying : (n_movements,), or one number for all: what came with the attempts in calibration.
    """

    agonists: Annotated[Array, SHARE]
    antagonists: Annotated[Array, SHARE]
    tolerated: Annotated[Array, POSITIVE]
    accompanying: Annotated[Array | float, FINITE] = 0.0

    @cached_property
    def single_movements(self) -> list[int]:
        return np.flatnonzero(self.agonists.diagonal()).tolist()

    def strongest(self, movement: int, isolated: list[float], too_little: list[float]) -> tuple[float, int]:
        """The strongest antagonist's pull, and which it is. With none, that is 0 and the movement itself."""
        agonists, antagonists, tolerated, accompanying = self._rows[movement]
        allowed, most, strongest = accompanying, 0.0, movement
        for k in agonists:
            allowed = max(allowed, tolerated * isolated[k])
        for k in antagonists:
            if (pull := isolated[k] / max(allowed, too_little[k])) > most:
                most, strongest = pull, k
        return most, strongest

    @cached_property
    def _rows(self) -> list[tuple[list[int], list[int], float, float]]:
        accompanying = np.broadcast_to(self.accompanying, len(self.tolerated))
        return [
            (
                np.flatnonzero(agonists).tolist(),
                np.flatnonzero(antagonists).tolist(),
                float(share),
                float(usual),
            )
            for agonists, antagonists, share, usual in zip(
                self.agonists, self.antagonists, self.tolerated, accompanying, strict=True
            )
        ]
