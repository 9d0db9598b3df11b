"""`ntd`: Song et al., a synchronous and multi-domain feature extraction of EEG and sEMG by nonnegative
Tucker decomposition.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh
from tensorly.decomposition import non_negative_tucker
from tensorly.tenalg import multi_mode_dot

from rtbci.common.arrays import Array
from rtbci.decoding.classifiers.distance import squared_distances
from rtbci.features.stage import Stage, apply
from rtbci.features.tensor import Flatten, Logarithm, ModeProducts
from rtbci_calibration.classifiers import fit_classifier
from rtbci_calibration.classifiers.linear import logistic
from rtbci_calibration.classifiers.tuning import shares, thin
from rtbci_calibration.recipes.recipe import Examples, Recipe, Task
from rtbci_calibration.recipes.tensors import fit_tensor
from rtbci_calibration.selection import fit_fisher, fit_standardise
from rtbci_calibration.settings import TrainSettings

_GROUPS = 32
_GROUP_RANK = 12
_ITERATIONS = 15
_LOCAL_WINDOWS = 600
_SHRINKAGE = 0.5
_KEPT_SHARE = 0.95


def recipe(task: Task, settings: TrainSettings) -> Recipe:
    own = settings.ntd
    ranks = own.ranks or (34, 12, 6 if "emg" in task.streams else 2)  # muscles change quickly

    def fit(examples: Examples) -> tuple[Stage, ...]:
        tensor_stage, tensor = fit_tensor(task, examples, own.paper)
        stages: list[Stage] = [ModeProducts(tucker_bases(_compress(tensor, examples.y), ranks))]
        stages += [] if own.paper else [Logarithm(1e-3)]
        cores = apply(stages, tensor)
        reduction: list[Stage] = [
            ModeProducts(discriminant_bases(replace(examples, x=cores), own.paper)),
            Flatten(),
        ]
        x = apply(reduction, cores)
        select = fit_fisher(x, examples.y, own.keep)
        classifier = _classifier(replace(examples, x=select(x)), task, settings)
        return tensor_stage, *stages, *reduction, select, *classifier

    return Recipe("ntd", tuple(task.streams), (), fit)


def _classifier(examples: Examples, task: Task, settings: TrainSettings) -> tuple[Stage, ...]:
    if settings.classifier or settings.ntd.paper:
        return fit_classifier(settings.classifier or "svm", examples)
    # The features were picked with these very labels, so a search among the same trials would pick
    # too small a penalty.
    standardise = fit_standardise(examples.x)
    return standardise, logistic(standardise(examples.x), examples.y, 0.01 if "emg" in task.streams else 0.3)


def _compress(tensor: Array, y: Array) -> Array:
    """Means of runs of successive windows of one class, as the fourth mode."""
    runs = np.array_split(np.argsort(y, kind="stable"), min(_GROUPS, len(y)))
    return np.stack([tensor[rows].mean(axis=0, dtype=float) for rows in runs], axis=-1)


def tucker_bases(tensor: Array, ranks: tuple[int, int, int]) -> tuple[Array, Array, Array]:
    """Nonnegative bases of the first three modes of (n_channels, n_frequencies, n_times, n_groups).

    The multiplicative updates start from local bumps, which they bend to the data. Columns sum to 1.
    """
    sizes = [min(rank, size) for rank, size in zip((*ranks, _GROUP_RANK), tensor.shape, strict=True)]
    factors = [_bumps(size, rank) for size, rank in zip(tensor.shape, sizes, strict=True)]
    core = multi_mode_dot(tensor, [(f / f.sum(axis=0)).T for f in factors]) + 1e-9
    fitted = non_negative_tucker(tensor + 1e-9, sizes, n_iter_max=_ITERATIONS, init=(core, factors), tol=1e-7)
    channel, frequency, time = ((f / f.sum(axis=0)).astype(np.float32) for f in fitted.factors[:3])
    return channel, frequency, time


def _bumps(size: int, rank: int) -> Array:
    """Overlapping triangles that sum to 1, over a small floor from which any entry can grow."""
    centres = np.linspace(0, size - 1, rank)
    return np.array([np.interp(np.arange(size), centres, row) for row in np.eye(rank)]).T + 1e-3


def discriminant_bases(examples: Examples, rotate: bool) -> tuple[Array, Array, Array]:
    """Local tensor discriminant analysis of cores (n, R1, R2, R3), one mode after another.

    Each basis maximises the scatter between the classes against the Laplacian scatter within
    them, in which near windows weigh most. Directions that separate next to nothing are dropped.
    Without `rotate` they are picked from the factors themselves, which keeps sources apart.
    """
    few = thin(examples, _LOCAL_WINDOWS)
    x, y = few.x.astype(float) - few.x.mean(axis=0), few.y
    flat = x.reshape(len(x), -1)
    distances = squared_distances(flat, flat)
    links = np.exp(-distances / (distances.mean() + 1e-12)) * (y[:, None] == y) * shares(y) ** 2
    laplacian = np.diag(links.sum(axis=1)) - links
    pulled = (laplacian @ flat).reshape(x.shape)
    means = np.stack([examples.x[examples.y == c].mean(axis=0, dtype=float) for c in np.unique(y)])
    means -= means.mean(axis=0)
    bases = []
    for mode in (1, 2, 3):
        others = [axis for axis in range(4) if axis != mode]
        within, between = (
            np.tensordot(x, pulled, (others, others)),
            np.tensordot(means, means, (others, others)),
        )
        within = within / (np.trace(within) / len(within) + 1e-30) + _SHRINKAGE * np.eye(len(within))
        ratios = np.diag(between) / np.diag(within)
        picked = np.sort(ratios), np.eye(len(ratios))[:, np.argsort(ratios)]
        values, vectors = eigh(between, within) if rotate else picked
        n_kept = 1 + np.searchsorted(np.cumsum(values[::-1]), _KEPT_SHARE * values.sum())
        bases.append(np.ascontiguousarray(vectors[:, ::-1][:, :n_kept], np.float32))
    return bases[0], bases[1], bases[2]
