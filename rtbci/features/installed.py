"""Other people's decoders and classifiers, installed under the entry-point groups `rtbci.decoders` and
`rtbci.classifiers`. docs/python-api.md gives what they must provide.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.features.stage import stored
from rtbci.features.training_set import TrainingSet
from rtbci.stream.signals import Kind

Role = Literal["decoder", "classifier"]
Batch = Array | dict[Kind, Array]


def installed(role: Role) -> list[str]:
    return sorted(entry_points(group=f"rtbci.{role}s").names)


@stored("installed-method")
class InstalledMethod:
    """A method by its `name` in a `package`, with the `arrays` that it fitted. The model holds no code.

    The verdict was earned by the code of that day. So before its first use, the installed code must give
    the same `answer` to the `probe` as it did then.
    """

    role: Role
    name: str
    package: str
    version: str
    arrays: dict[str, Array]
    probe: Batch
    answer: Array

    def __call__(self, x: Batch) -> Array:
        return _apply(self._entry, self.role, self.arrays, x, self.answer.shape[1])

    @cached_property
    def _entry(self) -> EntryPoint:
        offered = entry_points(group=f"rtbci.{self.role}s", name=self.name)
        needs = f"The model needs the {self.role} {self.name!r} of the package {self.package} {self.version}"
        if not (entry := next((own for own in offered if _package(own)[0] == self.package), None)):
            raise UserError(f"{needs}, which is not installed. Install {self.package} beside rtbci.")
        now = _apply(entry, self.role, self.arrays, self.probe, self.answer.shape[1])
        if not np.allclose(now, self.answer, rtol=1e-3, atol=1e-4):
            raise UserError(
                f"{needs}, which now answers otherwise than when it was fitted. "
                "Install it as it was then, or train again."
            )
        return entry


def fit_installed(role: Role, name: str, examples: TrainingSet, *more: object) -> InstalledMethod:
    """Its `fit` gets the examples, and `more`."""
    entry, *rivals = entry_points(group=f"rtbci.{role}s", name=name)
    if rivals:
        packages = " and ".join(sorted(_package(own)[0] for own in (entry, *rivals)))
        raise UserError(f"{packages} each have a {role} called {name!r}. Uninstall all but one.")
    with _blaming(entry, role):
        fitted = entry.load().fit(
            _each(np.array, examples.x), examples.y.copy(), examples.trial.copy(), *more
        )
        if not isinstance(fitted, Mapping):
            raise TypeError("fit must return a dict of arrays")
        arrays = {key: np.array(value) for key, value in fitted.items()}
        for key, array in arrays.items():
            if not isinstance(key, str) or array.dtype.kind not in "biufc" or np.isnan(array).any():
                raise TypeError(
                    f"a model holds named numbers with no NaN, and fit returned {key!r}, which is not"
                )
    probe = _each(_flat_and_noise, examples.x)
    answer = _apply(entry, role, arrays, probe, int(examples.y.max()) + 1 if role == "classifier" else None)
    return InstalledMethod(role, name, *_package(entry), arrays, probe, answer)


def _apply(entry: EntryPoint, role: Role, arrays: dict[str, Array], x: Batch, n_columns: int | None) -> Array:
    """It gets copies, so that it can change neither the model nor what other decoders see."""
    function = "predict_proba" if role == "classifier" else "transform"
    n_rows = len(next(iter(x.values())) if isinstance(x, dict) else x)
    with _blaming(entry, role):
        y = np.array(getattr(entry.load(), function)(_each(np.array, arrays), _each(np.array, x)), float)
        if y.ndim != 2 or not y.size or y.shape != (n_rows, n_columns or y.shape[1]):
            raise ValueError(
                f"{function} gave the shape {y.shape} for ({n_rows}, {n_columns or 'n_features'})"
            )
        if not np.isfinite(y).all():
            raise ValueError(f"{function} gave NaN or infinity, which not even a flat signal may cause")
        if role == "classifier" and (y.min() < 0 or abs(y.sum(axis=1) - 1).max() > 1e-3):
            raise ValueError(f"{function} gave rows that are no probabilities")
    return y


@contextmanager
def _blaming(entry: EntryPoint, role: Role) -> Iterator[None]:
    """Whatever someone else's code raises is a fault of their package."""
    try:
        yield
    except Exception as error:
        raise UserError(
            f"The {role} {entry.name!r} failed: {type(error).__name__}: {error}. "
            f"Mend {entry.value} in the package {_package(entry)[0]}."
        ) from error


def _package(entry: EntryPoint) -> tuple[str, str]:
    assert entry.dist
    return entry.dist.name, entry.dist.version


def _each(function: Any, x: Any) -> Any:
    return {key: function(value) for key, value in x.items()} if isinstance(x, Mapping) else function(x)


def _flat_and_noise(like: Array) -> Array:
    noise = np.random.default_rng(0).normal(size=(3, *like.shape[1:]))
    return np.concatenate([0 * noise[:1], noise]).astype(like.dtype)
