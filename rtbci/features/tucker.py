"""Nonnegative Tucker decomposition of many small tensors, such as single windows, on shared bases."""

import math
from dataclasses import dataclass

import numpy as np

from rtbci.common.arrays import Array

MOST_SWEEPS = 40
TOLERANCE = 2e-4
"""The fit has converged when a sweep changes the relative error by less than this."""

_MOST_SAMPLE_RANK = 32

Tucker = tuple[Array, list[Array]]
"""A core, and a factor (size of the mode, rank) for each mode. The first mode runs over the samples."""


@dataclass(frozen=True)
class Decomposition:
    """`bases` are the factors of every mode but the samples'. Their columns sum to 1, and are in the order
    of their peaks. `relative_error` is |X - model| / |X|.
    """

    bases: list[Array]
    relative_error: float
    converged: bool


def decompose(samples: Array, start: Tucker) -> Decomposition:
    """Minimise |X - G x1 S x2 A x3 B ...| over nonnegative G, S, A, B ..., for X (n_samples, I, J, ...).

    The solver is tensorly's hierarchical alternating least squares (Phan and Cichocki 2011). The ranks are
    those of the `start`, less any column that the fit has emptied.
    """
    from tensorly.decomposition import non_negative_tucker_hals

    (_, factors), errors = non_negative_tucker_hals(
        samples, start[0].shape, MOST_SWEEPS, init=start, tol=TOLERANCE, return_errors=True
    )
    bases = [factor[:, factor.any(axis=0)] for factor in factors[1:]]
    bases = [basis[:, np.argsort(basis.argmax(axis=0), kind="stable")] for basis in bases]
    return Decomposition(
        [basis / basis.sum(axis=0) for basis in bases],
        float(errors[-1]),
        converged=bool(abs(errors[-1] - errors[-2]) < TOLERANCE),
    )


def start_from(samples: Array, ranks: tuple[int, ...]) -> Tucker:
    """A start that comes from the data: nonnegative matrix factorisation of one mode after another.

    Each works on what the one before has left, from the last mode to the samples'. `ranks` are those of the
    other modes. None can exceed what the data allow.
    """
    from tensorly import fold, unfold

    core, factors = samples, list[Array]()
    for mode, rank in reversed(list(enumerate((_MOST_SAMPLE_RANK, *ranks)))):
        factor, weights = _factorise(unfold(core, mode), rank)
        lengths = np.linalg.norm(factor, axis=0) + 1e-30
        core = fold(
            lengths[:, None] * weights, mode, (*core.shape[:mode], len(weights), *core.shape[mode + 1 :])
        )
        factors.insert(0, factor / lengths)
    return core, factors


def _factorise(matrix: Array, most_rank: int) -> tuple[Array, Array]:
    """Nonnegative (n_rows, rank) and (rank, n_columns), whose product approximates the matrix."""
    from sklearn.decomposition import non_negative_factorization

    if (rank := min(most_rank, *matrix.shape)) == matrix.shape[1]:
        return matrix, np.eye(rank)
    iterations = min(100, 12 * rank)  # few factors settle sooner
    weights, factor, _ = non_negative_factorization(
        matrix.T, n_components=rank, init="nndsvda", tol=0, max_iter=iterations, random_state=0
    )
    return factor.T, weights.T


def cores_of(tensors: Array, bases: list[Array]) -> Array:
    """The nonnegative cores (n, R1, R2, ...) from which the bases best rebuild tensors (n, I, J, ...)."""
    from tensorly.solvers.nnls import fista
    from tensorly.tenalg import multi_mode_dot

    factors = [np.eye(len(tensors)), *bases]
    grams = [factor.T @ factor for factor in factors]
    unconstrained = multi_mode_dot(tensors, [np.linalg.pinv(factor, rcond=1e-2) for factor in factors])
    step = 1 / math.prod(np.linalg.norm(gram, 2) for gram in grams)
    return fista(multi_mode_dot(tensors, factors, transpose=True), grams, unconstrained.clip(0), lr=step)
