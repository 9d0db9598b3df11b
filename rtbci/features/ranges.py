"""The ranges of a stored class's fields, as in `rise_s: Annotated[float, TIME_CONSTANT_S]`.

They are checked when a model is read, and are far wider than any fit's. They keep an edited or miswritten
file from dividing by zero, looping for hours, switching a guard off, or taking rest for an attempt.
"""

from typing import Any

import numpy as np
from pydantic import AfterValidator

from rtbci.stream.signals import STEP_S


def within(low: float, high: float) -> AfterValidator:
    """For a number, or for every entry of a tuple or an array."""

    def check(value: Any) -> Any:
        entries = np.asarray(value)
        if not np.all((low <= entries) & (entries <= high)):
            raise ValueError(f"lies outside {low:g} to {high:g}")
        return value

    return AfterValidator(check)


FINITE = within(-1e30, 1e30)
NOT_NEGATIVE = within(0, 1e30)
POSITIVE = within(1e-30, 1e30)
THRESHOLD = within(1e-3, 1e30)
SHARE = within(0, 1)
TIME_CONSTANT_S = within(STEP_S, 3600)
WAIT_S = within(0, 3600)
RATE_HZ = within(8, 4096)
FEW = within(1, 64)
SAMPLES = within(1, 4096)
