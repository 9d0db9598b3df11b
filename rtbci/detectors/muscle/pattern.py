"""The pattern across the leads: which movement it is, whatever its strength."""

import math
from typing import Annotated

from rtbci.common.arrays import Array
from rtbci.features.ranges import FINITE, within
from rtbci.features.stage import stored


def log_levels(excess: list[float], resting: list[float]) -> list[float]:
    """ln sqrt((e + r)**2 - r**2 / 2). Half the resting power stays in, since less cannot be measured."""
    return [math.log((e + r) ** 2 - r**2 / 2) / 2 for e, r in zip(excess, resting, strict=True)]


@stored("muscle-pattern")
class Pattern:
    """A linear discriminant of the leads' log levels z, joined with the decoders' log-probabilities d.

        log p[k] = weights[k] . z + bias[k] + max(d[k] - max(d), -most_evidence)

    The movement under way gets `stickiness` on top.

    Attributes
    ----------
    weights, bias : (n_movements, n_leads) and (n_movements,).
    most_evidence : in nats. The decoders know nothing of tone, so their certainty counts only this far.
    stickiness : in nats, the margin that another movement needs over the one under way.
    """

    weights: Annotated[Array, FINITE]
    bias: Annotated[Array, FINITE]
    most_evidence: Annotated[float, within(0.1, 100)] = 3.0
    stickiness: Annotated[float, within(0, 100)] = 2.0

    def log_p(self, z: list[float], decoded: list[float], under_way: int | None) -> list[float]:
        """Each movement's log-probability, up to a constant. `decoded` is d, for the movements alone."""
        top, own, bias = max(decoded), self.weights.dot(z).tolist(), self.bias.tolist()
        return [
            own[k] + bias[k] + max(decoded[k] - top, -self.most_evidence) + self.stickiness * (k == under_way)
            for k in range(len(own))
        ]
