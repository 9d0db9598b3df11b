"""Stages: the pieces that a decoder is chained from, and that a model file stores."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar, dataclass_transform

import numpy as np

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

_BLOCK_SAMPLES = 2**17


@dataclass_transform(frozen_default=True, eq_default=False)
def stored(tag: str) -> Callable[[type[T]], type[T]]:
    """Make a class a frozen dataclass that model files hold under `tag`.

    The tag and the field names are part of the file format: keep them, and give new fields a default.
    Fields may be numeric arrays, numbers, strings, None, other stored classes, and tuples or
    string-keyed dicts of those. Their annotations, with any range from `ranges`, are checked when a
    model is read. It is read by importing every module of `rtbci.features`, `rtbci.classifiers`,
    `rtbci.decoders`, `rtbci.detectors` and `rtbci.pipeline`, so the class must live in one.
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


def fingerprint(value: Any) -> bytes:
    """Equal for stages, or whatever their fields may hold, that would be stored alike."""
    if isinstance(value, np.ndarray):
        content = repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, dict):
        content = fingerprint(tuple(value.items()))
    elif isinstance(value, tuple | list):
        content = b"".join(map(fingerprint, value))
    elif is_dataclass(value):
        content = fingerprint(tuple(getattr(value, field.name) for field in fields(value)))
    else:
        content = repr(value).encode()
    return hashlib.sha256(type(value).__name__.encode() + content).digest()


def in_blocks(function: Callable[[Array], Array], x: Array) -> Array:
    """`function` of `x` as float64, a few rows at a time, so that a whole calibration needs little memory."""
    step = max(1, _BLOCK_SAMPLES // x[0].size)
    if len(x) <= step:
        return function(np.ascontiguousarray(x, np.float64))
    blocks = (np.ascontiguousarray(x[start : start + step], np.float64) for start in range(0, len(x), step))
    return np.concatenate([function(block) for block in blocks])


@stored("each-kind")
class EachKind:
    """From one array a modality to another, each by its own chain."""

    chains: dict[Kind, tuple[Stage, ...]]

    def __call__(self, x: Mapping[Kind, Array]) -> dict[Kind, Array]:
        return {kind: apply(chain, x[kind]) for kind, chain in self.chains.items()}


@stored("join-kinds")
class JoinKinds:
    """The modalities' features, in one vector a window."""

    kinds: tuple[Kind, ...]

    def __call__(self, x: Mapping[Kind, Array]) -> Array:
        return np.concatenate([x[kind].reshape(len(x[kind]), -1) for kind in self.kinds], axis=1)


@stored("mix-channels")
class MixChannels:
    """A spatial filter: `matrix` (n_out, n_channels) times each window."""

    matrix: Array

    def __call__(self, x: Array) -> Array:
        return in_blocks(self.matrix.__matmul__, x)
