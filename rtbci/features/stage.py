"""Stages: the pieces that a decoder is chained from, and that a model file stores."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

from rtbci.common.arrays import Array
from rtbci.stream.signals import Kind

Windows = Mapping[Kind, Array]
"""Filtered windows of each modality: float32 microvolts, (n_windows, n_channels, n_times)."""

Stage = Callable[[Any], Any]
"""A stored dataclass that maps a batch to a batch, row by row, with numpy and numba alone.

The first stage of a chain takes `Windows`. The last returns class probabilities (n_windows, n_classes).
Finite input gives finite output, however flat or large.
"""

STORED: dict[str, type] = {}
T = TypeVar("T")


@dataclass_transform(frozen_default=True, eq_default=False)
def stored(tag: str) -> Callable[[type[T]], type[T]]:
    """Make a class a frozen dataclass that model files hold under `tag`.

    The tag and the field names are part of the file format: keep them, and give new fields a default.
    Fields may be numeric arrays, numbers, strings, None, other stored classes, and tuples or
    string-keyed dicts of those. The class must live in `rtbci.features` or `rtbci.decoding`.
    """

    def register(cls: type[T]) -> type[T]:
        if tag in STORED:
            raise ValueError(f"the tag {tag!r} is taken")
        STORED[tag] = made = dataclass(frozen=True, eq=False)(cls)
        return made

    return register


def apply(stages: Iterable[Stage], x: Any) -> Any:
    for stage in stages:
        x = stage(x)
    return x
