"""`ntd`: Song et al., a synchronous and multi-domain feature extraction of EEG and sEMG by nonnegative
Tucker decomposition.
"""

from dataclasses import replace

import numpy as np

from rtbci.classifiers import fit_classifier
from rtbci.classifiers.distance import squared_distances
from rtbci.classifiers.linear import logistic
from rtbci.common.arrays import Array
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.settings import TrainSettings
from rtbci.features.reduction import fisher_scores, fit_fisher, fit_standardise
from rtbci.features.stage import Stage, apply
from rtbci.features.tensor import MODES, Flatten, Logarithm, ModeProducts, fit_tensor
from rtbci.features.training_set import Task, TrainingSet, thin
from rtbci.features.tucker import cores_of, decompose, start_from

_MOST_ENTRIES = 320_000
_FEWEST_SAMPLES = 100
_KEPT = 120
_LOCAL_WINDOWS = 600
_SHRINKAGE = 0.5
_KEPT_SHARE = 0.95


def build(task: Task, settings: TrainSettings) -> Decoder:
    own = settings.ntd

    def fit(examples: TrainingSet) -> tuple[Stage, ...]:
        # Each source keeps its spectrum. Scaled to 1 at every frequency, it would look like white noise.
        tensor_stage, tensor = fit_tensor(task, examples, "modality" if own.paper else "source", own.paper)
        ranks = own.ranks or _default_ranks(task, tensor.shape[1], own.paper)
        mix_channels = own.paper or ranks[0] < tensor.shape[1]
        stages: list[Stage] = [tucker_bases(tensor, examples.y, ranks, mix_channels)]
        stages += [] if own.paper else [Logarithm(1e-3)]
        cores = np.concatenate(
            [apply(stages, part) for part in np.array_split(tensor, 1 + len(tensor) // 64)]
        )
        del tensor
        reduction: list[Stage] = [
            ModeProducts(discriminant_bases(replace(examples, x=cores), own.paper)),
            Flatten(),
        ]
        features = replace(examples, x=apply(reduction, cores))
        return tensor_stage, *stages, *reduction, *_classifier(features, task, settings)

    return Decoder("ntd", tuple(task.streams), (), fit)


def _classifier(features: TrainingSet, task: Task, settings: TrainSettings) -> tuple[Stage, ...]:
    """Fisher scores pick the features. With EEG alone, where many each tell a little, they weigh them."""
    named = settings.classifier or ("svm" if settings.ntd.paper else None)
    weighs = not named and "emg" not in task.streams
    select = fit_fisher(
        features.x, features.y, settings.ntd.keep or (features.x.shape[1] if weighs else _KEPT)
    )
    x, y = select(features.x), features.y
    if named:
        return select, *fit_classifier(named, replace(features, x=x))
    standardise = fit_standardise(x)
    if weighs:  # each feature's variance becomes its score, so the penalty falls hardest on the least telling
        scores = fisher_scores(x, y) + 1e-12
        standardise = replace(standardise, scale=standardise.scale / np.sqrt(scores / scores.mean()))
    # The scores came from these very labels, so a search among the same trials would pick too small
    # a penalty. Too sure of itself, this member would then outvote the others of `auto`.
    return select, standardise, logistic(standardise(x), y, 2.0 if weighs else 0.01)


def _default_ranks(task: Task, n_channels: int, paper: bool) -> tuple[int, int, int]:
    """A flicker's lines are narrow, so they need more frequency factors. Muscles change quickly."""
    return 8 if paper else n_channels, 16 if task.flicker_hz else 8, 4 if "emg" in task.streams else 2


def tucker_bases(tensor: Array, y: Array, ranks: tuple[int, int, int], mix_channels: bool) -> ModeProducts:
    """The bases of windows (n_windows, n_channels, n_frequencies, n_times), whose classes are `y`.

    Without `mix_channels`, each channel of each window is one sample of the frequency and time modes, and the
    channel basis is the identity.
    """
    samples = _draw(tensor if mix_channels else tensor.reshape(-1, *tensor.shape[2:]))
    learned = MODES if mix_channels else MODES[1:]
    fitted = decompose(samples, start_from(samples, ranks[-len(learned) :]))
    bases = fitted.bases if mix_channels else [np.eye(tensor.shape[1]), *fitted.bases]
    in_class = (np.unique(y)[:, None] == y).astype(tensor.dtype)
    means = np.tensordot(in_class / in_class.sum(axis=1, keepdims=True), tensor, 1)
    channel, frequency, time = (basis.astype(np.float32) for basis in bases)
    return ModeProducts(
        (channel, frequency, time),
        core=np.moveaxis(cores_of(means, bases), 0, -1).astype(np.float32),
        learned=learned,
        relative_error=fitted.relative_error,
        converged=fitted.converged,
    )


def _draw(samples: Array) -> Array:
    """A seeded choice of them, each scaled to an RMS of 1 so that no artefact outweighs the rest."""
    wanted = max(_FEWEST_SAMPLES, _MOST_ENTRIES // samples[0].size)
    drawn = samples[np.random.default_rng(0).permutation(len(samples))[:wanted]].astype(float) + 1e-9
    return drawn / np.sqrt(np.mean(drawn**2, axis=tuple(range(1, drawn.ndim)), keepdims=True))


def discriminant_bases(examples: TrainingSet, rotate: bool) -> tuple[Array, Array, Array]:
    """Local tensor discriminant analysis of cores (n, R1, R2, R3), one mode after another.

    Each basis maximises the scatter between the classes against the Laplacian scatter within
    them, in which near windows weigh most. Directions that separate next to nothing are dropped.
    Without `rotate` they are picked from the factors themselves, which keeps sources apart.
    """
    from scipy.linalg import eigh

    few = thin(examples, _LOCAL_WINDOWS)
    x, y = few.x.astype(float) - few.x.mean(axis=0), few.y
    flat = x.reshape(len(x), -1)
    mean_distance, pulled = 2 * np.vdot(flat, flat) / len(flat), np.empty_like(x)
    for c in np.unique(y):
        own = flat[y == c]
        links = np.exp(-squared_distances(own, own) / (mean_distance + 1e-12)) / len(own) ** 2
        pulled[y == c] = ((np.diag(links.sum(axis=1)) - links) @ own).reshape(-1, *x.shape[1:])
    means = np.stack([examples.x[examples.y == c].mean(axis=0, dtype=float) for c in np.unique(y)])
    means -= means.mean(axis=0)
    bases, products = [], np.einsum("n...,n...->...", x, pulled)
    for mode in (1, 2, 3):
        others = [axis for axis in range(4) if axis != mode]
        between = np.tensordot(means, means, (others, others))
        within = (
            np.tensordot(x, pulled, (others, others))
            if rotate
            else np.diag(products[None].sum(tuple(others)))
        )
        within = within / (np.trace(within) / len(within) + 1e-30) + _SHRINKAGE * np.eye(len(within))
        ratios = np.diag(between) / np.diag(within)
        picked = np.sort(ratios), np.eye(len(ratios))[:, np.argsort(ratios)]
        values, vectors = eigh(between, within) if rotate else picked
        n_kept = 1 + np.searchsorted(np.cumsum(values[::-1]), _KEPT_SHARE * values.sum())
        bases.append(np.ascontiguousarray(vectors[:, ::-1][:, :n_kept], np.float32))
    return bases[0], bases[1], bases[2]
