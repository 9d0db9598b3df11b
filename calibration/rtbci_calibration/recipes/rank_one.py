"""`rank-one`: Ji et al., EEG classification for hybrid BCI using a tensor based multiclass multimodal
analysis scheme.
"""

from itertools import combinations

import numpy as np

from rtbci.common.arrays import Array
from rtbci.features.reduction import Select
from rtbci.features.stage import Stage, apply
from rtbci.features.tensor import Logarithm, RankOneProducts
from rtbci_calibration.classifiers import fit_classifier
from rtbci_calibration.classifiers.tuning import held_out, log_loss, thin, trial_folds
from rtbci_calibration.recipes.recipe import Examples, Recipe, Task
from rtbci_calibration.recipes.tensors import fit_tensor
from rtbci_calibration.selection import fisher_scores
from rtbci_calibration.settings import TrainSettings

Factors = tuple[Array, Array, Array]
_TAUS = (0.0, 0.5, 2.0)
_SMALLEST_RATIO = 0.9  # of the best feature's, over the number of classes
_PLAIN_RATIO, _FOR_A_PAIR = 1.0, 4
_MOST_SWEEPS = 50


def recipe(task: Task, settings: TrainSettings) -> Recipe:
    own = settings.rank_one
    simultaneous = np.array(["+" in name for name in task.classes])

    def fit(examples: Examples) -> tuple[Stage, ...]:
        tensor_stage, tensor = fit_tensor(task, examples)
        logarithm = Logarithm(0.3)
        tensor = logarithm(tensor)
        sums = np.stack([tensor[examples.y == c].mean(axis=0, dtype=float) for c in range(len(task.classes))])
        found = [
            part for each in sums - sums.mean(axis=0) for part in peel(each, own.components, own.redundancy)
        ]
        factors = [np.stack(mode, axis=1).astype(np.float32) for mode in zip(*found, strict=True)]
        x = RankOneProducts((factors[0], factors[1], factors[2]))(tensor)
        kept = _select(Examples(x, examples.y, examples.trial), simultaneous, own.keep).columns
        kept = serve_every_pair(x, examples.y, kept)
        products = RankOneProducts((factors[0][:, kept], factors[1][:, kept], factors[2][:, kept]))
        classifier = fit_classifier(
            settings.classifier or "svm", Examples(x[:, kept], examples.y, examples.trial)
        )
        return tensor_stage, logarithm, products, *classifier

    return Recipe("rank-one", tuple(task.streams), (), fit)


def peel(tensor: Array, n_components: int, redundancy: float) -> list[Factors]:
    """Algorithm 1: take off the best rank-one part, again and again, as unit vectors for each mode.

    A part is dropped when the product of its correlations with an earlier one exceeds `redundancy`.
    """
    left = tensor.astype(float)
    kept: list[Factors] = []
    for _ in range(n_components):
        size, part = _best_rank_one(left)
        if kept and abs(size) <= 1e-9 * np.linalg.norm(tensor):
            break
        left -= size * np.einsum("c,f,t->cft", *part)
        if all(
            abs(np.prod([u @ v for u, v in zip(part, other, strict=True)])) <= redundancy for other in kept
        ):
            kept.append(part)
    return kept


def _best_rank_one(x: Array) -> tuple[float, Factors]:
    """Alternating updates, from each mode's first principal component."""
    f, t = (np.linalg.eigh(np.tensordot(x, x, (axes, axes)))[1][:, -1] for axes in ((0, 2), (0, 1)))
    for _ in range(_MOST_SWEEPS):
        before = f
        slab = x @ t
        c = _unit(slab @ f)
        f = _unit(c @ slab)
        course = c @ (f @ x)
        t = _unit(course)
        if np.sum((f - before) ** 2) < 1e-9:
            break
    return float(course @ t), (c, f, t)


def _unit(v: Array) -> Array:
    return v / (np.sqrt(v @ v) + 1e-30)


def serve_every_pair(x: Array, y: Array, kept: Array) -> Array:
    """The columns `kept`, and those that plainly tell two classes apart, twice as well as any of them.

    One strong muscle can take every leading ratio, which would leave a weaker one looking like rest.
    """
    for pair in combinations(np.unique(y), 2):
        rows = np.isin(y, pair)
        ratios = fisher_scores(x[rows], y[rows])
        leading = np.argsort(-ratios)[:_FOR_A_PAIR]
        kept = np.union1d(kept, leading[ratios[leading] > max(_PLAIN_RATIO, 2 * ratios[kept].max())])
    return kept


def _select(examples: Examples, simultaneous: Array, keep: int) -> Select:
    """By the Fisher ratio in which simultaneous classes weigh 1 + tau, with tau chosen on held-out trials."""

    def best(part: Examples, tau: float) -> Select:
        scores = fisher_scores(part.x, part.y, 1 + tau * simultaneous)
        leading = np.argsort(-scores)[:keep]
        return Select(np.sort(leading[scores[leading] >= _SMALLEST_RATIO * scores.max() / len(simultaneous)]))

    few = thin(examples, 1000)

    def loss(tau: float) -> float:
        def predict(train: Array, test: Array) -> Array:
            select = best(few.take(train), tau)
            stages = fit_classifier("lda", Examples(select(few.x[train]), few.y[train], few.trial[train]))
            return apply(stages, select(few.x[test]))

        return log_loss(held_out(trial_folds(few, 3), predict), few.y)

    return best(examples, min(_TAUS, key=loss) if simultaneous.any() else 0)
