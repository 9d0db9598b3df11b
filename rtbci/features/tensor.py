"""The channel x frequency x time tensor of a window, and its projections onto fitted bases."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.cwt import QUARTERS, Morlet, kept_morlet
from rtbci.features.ranges import FEW, NOT_NEGATIVE, RATE_HZ, SAMPLES, within
from rtbci.features.stage import Stage, Windows, stored
from rtbci.features.training_set import Task, TrainingSet
from rtbci.features.unmixing import fit_unmixing
from rtbci.stream.signals import Kind

_BLOCK_ROWS = 512

N_FREQUENCIES = 20
N_BINS = 8
_EEG_HZ = (6.0, 43.0)  # eye and jaw artefacts lie to either side
_EMG_HZ = (28.0, 380.0)
_PAPER_HZ = np.geomspace(2, 200, 40)

Mode = Literal["channel", "frequency", "time"]
MODES: tuple[Mode, ...] = ("channel", "frequency", "time")

Scaling = Literal["modality", "source", "source and frequency"]
_SCALED_TOGETHER: dict[Scaling, tuple[int, ...]] = {
    "modality": (0, 1),
    "source": (1,),
    "source and frequency": (),
}


@stored("scalogram")
class Scalogram:
    """One modality's slab of the tensor: (n_windows, n_sources, n_frequencies, n_bins).

    `unmixing` (n_sources, n_channels) comes before the modulus, which would discard what it needs.
    Each of the `n_bins` parts of the window is the mean over `pool` evenly spaced times.
    """

    kind: Kind
    rate_hz: Annotated[int, RATE_HZ]
    unmixing: Array
    frequencies_hz: Annotated[Array, within(0.01, 2048)]
    n_bins: Annotated[int, SAMPLES]
    pool: Annotated[int, FEW]

    @property
    def bin_centres(self) -> Array:
        """As shares of the window."""
        return (np.arange(self.n_bins) + 0.5) / self.n_bins

    @property
    def patterns(self) -> Array:
        """(n_channels, n_sources): how each row shows at the electrodes, as unit vectors."""
        if not self.unmixes:
            return np.eye(len(self.unmixing))
        mixing = np.linalg.pinv(self.unmixing.astype(float), rcond=1e-5)
        return mixing / (np.linalg.norm(mixing, axis=0) + 1e-30)

    @property
    def unmixes(self) -> bool:
        """Whether its rows are independent components. Otherwise they are the electrodes, at most cleaned."""
        matrix = self.unmixing.astype(float)
        return len(matrix) != matrix.shape[1] or not np.allclose(matrix @ matrix, matrix, atol=1e-3)

    def row_names(self, electrodes: Sequence[str]) -> list[str]:
        return [f"IC{n + 1}" for n in range(len(self.unmixing))] if self.unmixes else list(electrodes)

    @cached_property
    def _morlet(self) -> Morlet:
        n = self.n_bins * self.pool
        positions = (np.arange(n) + 0.5) * self.rate_hz / n
        return kept_morlet(self.rate_hz, self.rate_hz, self.frequencies_hz, positions, self.pool, QUARTERS)

    def __call__(self, windows: Windows) -> Array:
        x = windows[self.kind]
        out = np.empty((len(x), len(self.unmixing), len(self.frequencies_hz), self.n_bins), np.float32)
        step = max(1, _BLOCK_ROWS // len(self.unmixing))
        for start in range(0, len(x), step):
            out[start : start + step] = self._morlet(self.unmixing @ x[start : start + step])
        return out


@stored("joint-tensor")
class JointTensor:
    """The modalities' slabs as channels of one tensor, each (channel, frequency) times its `gain`."""

    slabs: tuple[Scalogram, ...]
    gain: Array

    def __call__(self, windows: Windows) -> Array:
        return np.concatenate([slab(windows) for slab in self.slabs], axis=1) * self.gain[:, :, None]


@stored("mode-products")
class ModeProducts:
    """X x1 A' x2 B' x3 C' for each window's tensor X, with bases (size of the mode, rank).

    Where they are those of a Tucker decomposition, the rest is kept to be looked at: the `core` that rebuilds
    each class's mean tensor, the modes that were `learned`, the fit's `relative_error` and whether it
    `converged`. Up to format 3 no mode was learned, and a fourth factor, `by_class`, led to the classes.
    """

    bases: tuple[Array, Array, Array]
    core: Array | None = None
    by_class: Array | None = None
    learned: tuple[Mode, ...] = ()
    relative_error: Annotated[float, NOT_NEGATIVE] | None = None
    converged: bool | None = None

    def __call__(self, x: Array) -> Array:
        channel, frequency, time = self.bases
        n, n_channels, n_frequencies, n_times = x.shape
        x = frequency.T @ (x.reshape(-1, n_times) @ time).reshape(-1, n_frequencies, time.shape[1])
        return (channel.T @ x.reshape(n, n_channels, -1)).reshape(n, channel.shape[1], *x.shape[1:])


@stored("rank-one-products")
class RankOneProducts:
    """<X, a_r o b_r o c_r> for each component r, with factors (size of the mode, n_components).

    `by_class` (n_classes, n_components) is each component's weight in each class, and is kept to be looked
    at.
    """

    factors: tuple[Array, Array, Array]
    by_class: Array | None = None

    @cached_property
    def _atoms(self) -> Array:
        return np.einsum("cr,fr,tr->cftr", *self.factors).reshape(-1, self.factors[0].shape[1])

    def __call__(self, x: Array) -> Array:
        return x.reshape(len(x), -1) @ self._atoms


@stored("logarithm")
class Logarithm:
    """log(x + floor) of nonnegative x. The floor keeps a flat channel finite."""

    floor: float

    def __call__(self, x: Array) -> Array:
        raised = x + np.float32(self.floor)
        return np.log(raised, out=raised)


@stored("flatten")
class Flatten:
    def __call__(self, x: Array) -> Array:
        return x.reshape(len(x), -1)


def projection_of(stages: Sequence[Stage]) -> Sequence[Any]:
    """The stages that take windows to their projections onto the bases. Empty for a chain with no tensor."""
    ends = [n for n, stage in enumerate(stages, 1) if isinstance(stage, ModeProducts | RankOneProducts)]
    return stages[: ends[0]] if ends and isinstance(stages[0], JointTensor) else ()


def fit_tensor(
    task: Task, examples: TrainingSet, scaling: Scaling, paper: bool = False
) -> tuple[JointTensor, Array]:
    """The stage, and the tensor (n_windows, n_sources, n_frequencies, N_BINS) that it makes of the windows.

    Each of what `scaling` names gets a mean of 1. The frequency mode runs over each modality's own band.
    With `paper`, the channels are the cleaned electrodes, and both modalities share one frequency axis.
    """
    slabs = []
    for kind, stream in task.streams.items():
        rate_hz, unmixing = int(stream.rate_hz), np.eye(len(stream.channels))
        if kind == "eeg":
            unmixing, patterns = fit_unmixing(task, examples)
            unmixing = patterns @ unmixing if paper else unmixing
            frequencies, pool = _eeg_frequencies(task), 1
        else:  # wavelets are short here, so a bin needs several to cover it
            frequencies, pool = np.geomspace(_EMG_HZ[0], min(_EMG_HZ[1], 0.42 * rate_hz), N_FREQUENCIES), 4
        frequencies = _PAPER_HZ if paper else frequencies
        slabs.append(Scalogram(kind, rate_hz, unmixing.astype(np.float32), frequencies, N_BINS, pool))
    parts = [slab(examples.x) for slab in slabs]
    means = [part.mean(axis=0, dtype=float).mean(axis=-1) for part in parts]
    means = [np.broadcast_to(m.mean(_SCALED_TOGETHER[scaling], keepdims=True), m.shape) for m in means]
    gain = (1 / (np.concatenate(means) + 1e-9)).astype(np.float32)
    tensor = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
    tensor *= gain[:, :, None].repeat(N_BINS, axis=2)
    return JointTensor(tuple(slabs), gain), tensor


def _eeg_frequencies(task: Task) -> Array:
    """Evenly spaced in logarithm, with the nearest ones moved onto any flicker rates and their harmonics."""
    frequencies = np.geomspace(*_EEG_HZ, N_FREQUENCIES)
    free = np.ones(N_FREQUENCIES, bool)
    for hz in [low + 0.5 for low, _ in task.flicker_bands_hz[: N_FREQUENCIES // 2]]:
        nearest = np.argmin(np.where(free, abs(np.log(frequencies / hz)), np.inf))
        frequencies[nearest], free[nearest] = hz, False
    return np.sort(frequencies)
