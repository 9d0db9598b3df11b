"""Comparing what a fit found with what was planted."""

import numpy as np


def likeness(found, planted):
    """For each planted column, the best cosine with a found one."""
    found, planted = (m / np.linalg.norm(m, axis=0) for m in (found, planted))
    return np.abs(found.T @ planted).max(axis=0)
