"""`rank-one`: Ji et al., EEG classification for hybrid BCI using a tensor based multiclass multimodal
analysis scheme.
"""

from itertools import combinations

import numpy as np

from rtbci.classifiers import fit_classifier
from rtbci.common.arrays import Array
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.settings import TrainSettings
from rtbci.dsp.jit import kernel
from rtbci.features.reduction import ClassMoments, Select, fisher_scores
from rtbci.features.stage import Stage, apply
from rtbci.features.tensor import Logarithm, RankOneProducts, fit_tensor
from rtbci.features.training_set import Task, TrainingSet, held_out, log_loss, thin, trial_folds

Factors = tuple[Array, Array, Array]
_TAUS = (0.0, 0.5, 2.0)
_SMALLEST_RATIO = 0.9  # of the best feature's, over the number of classes
_PLAIN_RATIO, _FOR_A_PAIR = 1.0, 4
_MOST_SWEEPS = 50


def build(task: Task, settings: TrainSettings) -> Decoder:
    own = settings.rank_one
    simultaneous = np.array(["+" in name for name in task.classes])

    def fit(examples: TrainingSet) -> tuple[Stage, ...]:
        tensor_stage, tensor = fit_tensor(task, examples, "source and frequency")
        logarithm = Logarithm(0.3)
        sums = np.zeros((len(task.classes), *tensor.shape[1:]))
        for window, c in zip(tensor, examples.y, strict=True):  # in place, since the tensor is large
            window[:] = logarithm(window)
            sums[c] += window
        sums /= np.bincount(examples.y)[:, None, None, None]
        found = [
            part for each in sums - sums.mean(axis=0) for part in peel(each, own.components, own.redundancy)
        ]
        factors = [np.stack(mode, axis=1).astype(np.float32) for mode in zip(*found, strict=True)]
        x = RankOneProducts((factors[0], factors[1], factors[2]))(tensor)
        kept = _select(TrainingSet(x, examples.y, examples.trial), simultaneous, own.keep).columns
        kept = serve_every_pair(x, examples.y, kept)
        products = _with_weights(
            (factors[0][:, kept], factors[1][:, kept], factors[2][:, kept]), sums - sums.mean(axis=0)
        )
        classifier = fit_classifier(
            settings.classifier or "svm", TrainingSet(x[:, kept], examples.y, examples.trial)
        )
        return tensor_stage, logarithm, products, *classifier

    return Decoder("rank-one", tuple(task.streams), (), fit)


def _with_weights(factors: Factors, means: Array) -> RankOneProducts:
    """With the weights by which the components best add up to each class's mean tensor."""
    gram = np.prod([factor.T.astype(float) @ factor for factor in factors], axis=0)
    return RankOneProducts(factors, RankOneProducts(factors)(means) @ np.linalg.pinv(gram, rcond=1e-4))


def peel(tensor: Array, n_components: int, redundancy: float) -> list[Factors]:
    """Algorithm 1: take off the best rank-one part, again and again, as unit vectors for each mode.

    A part is dropped when the product of its correlations with an earlier one exceeds `redundancy`.
    """
    left, negligible = np.array(tensor, float, order="C"), 1e-9 * np.linalg.norm(tensor)
    parts = [np.empty((n_components, size)) for size in tensor.shape]
    kept: list[int] = []
    for number in range(n_components):
        # Alternating updates start from each mode's first principal component.
        rows, (c, f, t) = left.reshape(-1, left.shape[2]), (mode[number] for mode in parts)
        f[:] = np.linalg.eigh((left @ left.swapaxes(1, 2)).sum(axis=0))[1][:, -1]
        t[:] = np.linalg.eigh(rows.T @ rows)[1][:, -1]
        size = _settle(left.reshape(len(c), -1), c, f, t)
        if kept and size <= negligible:
            break
        left -= (size * c)[:, None, None] * np.outer(f, t)
        if (abs(np.prod([mode[kept] @ mode[number] for mode in parts], axis=0)) <= redundancy).all():
            kept.append(number)
    return [(parts[0][number], parts[1][number], parts[2][number]) for number in kept]


@kernel
def _settle(x: Array, c: Array, f: Array, t: Array) -> float:
    """Update the unit vectors in turn, for x (n_channels, n_frequencies * n_times). Returns the size."""
    plane, before, size = np.empty(x.shape[1]), np.empty(len(f)), 0.0
    for _ in range(_MOST_SWEEPS):
        for j in range(len(f)):
            before[j] = f[j]
            for k in range(len(t)):
                plane[j * len(t) + k] = f[j] * t[k]
        _set_unit_product(c, x, plane)
        for k in range(len(plane)):
            plane[k] = 0
        for i in range(len(c)):
            for k in range(len(plane)):
                plane[k] += c[i] * x[i, k]
        slab, moved = plane.reshape(len(f), len(t)), 0.0
        _set_unit_product(f, slab, t)
        size = _set_unit_product(t, slab.T, f)
        for j in range(len(f)):
            moved += (f[j] - before[j]) ** 2
        if moved < 1e-9:
            break
    return size


@kernel
def _set_unit_product(unit: Array, matrix: Array, v: Array) -> float:
    """Write the direction of matrix @ v, and return its length."""
    square = 0.0
    for i in range(len(unit)):
        total = 0.0
        for j in range(len(v)):
            total += matrix[i, j] * v[j]
        unit[i] = total
        square += total * total
    for i in range(len(unit)):
        unit[i] /= square**0.5 + 1e-30
    return square**0.5


def serve_every_pair(x: Array, y: Array, kept: Array) -> Array:
    """The columns `kept`, and those that plainly tell two classes apart, twice as well as any of them.

    One strong muscle can take every top ratio, which would leave a weaker one looking like rest.
    """
    moments = ClassMoments(x, y)
    for pair in combinations(moments.classes, 2):
        ratios = moments.fisher_scores(np.isin(moments.classes, pair))
        top = np.argsort(-ratios)[:_FOR_A_PAIR]
        kept = np.union1d(kept, top[ratios[top] > max(_PLAIN_RATIO, 2 * ratios[kept].max())])
    return kept


def _select(examples: TrainingSet, simultaneous: Array, keep: int) -> Select:
    """By the Fisher ratio in which simultaneous classes weigh 1 + tau, with tau chosen on held-out trials."""

    def best(part: TrainingSet, tau: float) -> Select:
        scores = fisher_scores(part.x, part.y, 1 + tau * simultaneous)
        top = np.argsort(-scores)[:keep]
        return Select(np.sort(top[scores[top] >= _SMALLEST_RATIO * scores.max() / len(simultaneous)]))

    few = thin(examples, 1000)

    def loss(tau: float) -> float:
        def predict(train: Array, test: Array) -> Array:
            select = best(few.take(train), tau)
            stages = fit_classifier("lda", TrainingSet(select(few.x[train]), few.y[train], few.trial[train]))
            return apply(stages, select(few.x[test]))

        return log_loss(held_out(trial_folds(few, 3), predict), few.y)

    return best(examples, min(_TAUS, key=loss) if simultaneous.any() else 0)
