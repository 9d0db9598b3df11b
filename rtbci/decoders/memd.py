"""`memd`: Xu et al., "Phase Information for Classification Between Clench Speed and Clench Force
Motor Imagery". Modes of a few channels, the kind of feature that suits this person, a linear SVM."""

from functools import cache
from typing import Annotated

import numpy as np

from rtbci.classifiers import fit_classifier
from rtbci.classifiers.linear import softmax
from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.decoders.decoder import Decoder
from rtbci.decoders.settings import MemdSettings, TrainSettings
from rtbci.dsp.hilbert import analytic
from rtbci.dsp.jit import kernel
from rtbci.dsp.memd import direction_vectors, intrinsic_modes
from rtbci.features import spatial
from rtbci.features.ranges import FEW, RATE_HZ, SAMPLES
from rtbci.features.reduction import Select
from rtbci.features.stage import EachKind, JoinKinds, MixChannels, Stage, apply, in_blocks, stored
from rtbci.features.training_set import Task, TrainingSet, best_slope, held_out, thin, trial_folds
from rtbci.stream.signals import KIND_NAMES, StreamInfo

_FLOORS = np.array([1e-3, 1e-6, 1e-3])[:, None, None]  # of amplitude, power and envelope, from microvolts
_pairs = cache(lambda n_channels: np.triu_indices(n_channels, 1))

MODES = {"eeg": 5, "emg": 3}
EMG_CHANNELS = 8
SPANS_S = {"eeg": (1.0,), "emg": (0.25, 1.0)}


@stored("mode-features")
class ModeFeatures:
    """Windows (n, n_channels, n_times) to (n, modes, n_columns); `layout` names the columns.

    Features are means over each of `spans`, counted in samples back from the newest.
    A mode that a window lacks counts as silent, so the shape never changes.
    """

    directions: Array
    sifts: Annotated[int, FEW]
    modes: Annotated[int, FEW]
    spans: Annotated[tuple[int, ...], SAMPLES]
    rate_hz: Annotated[float, RATE_HZ]

    def __call__(self, x: Array) -> Array:
        return in_blocks(self._block, x)

    def _block(self, x: Array) -> Array:
        z = analytic(intrinsic_modes(x, self.directions, self.sifts, self.modes))
        parts = [part for span in self.spans for part in describe(z[..., -span:], self.rate_hz).values()]
        return np.concatenate(parts, axis=-1)

    def layout(self) -> Array:
        """Each column's kind of feature."""
        example = describe(np.ones((self.directions.shape[1], 2), complex), self.rate_hz)
        return np.tile([name for name, part in example.items() for _ in part], len(self.spans))


def describe(z: Array, rate_hz: float) -> dict[str, Array]:
    """From analytic signals (..., n_channels, n_times): a value for each channel, then for each pair.

    Sizes are logarithms, so a pair's difference is its ratio. Phases are averaged on the circle and given
    as the mean's real parts, then its imaginary parts. `plv`, the length of that mean, is for pairs only.
    """
    *batch, n_channels, n_times = z.shape
    sizes, steps, phases = _means(np.ascontiguousarray(z, complex).reshape(-1, n_channels, n_times))
    own = np.concatenate([np.log(sizes + _FLOORS), [abs(np.angle(steps)) * rate_hz / (2 * np.pi)]])
    first, second = _pairs(n_channels)
    differenced = np.concatenate([own, own[..., first] - own[..., second]], axis=-1).reshape(4, *batch, -1)
    phases = phases.reshape(*batch, -1)
    return {
        "amplitude": differenced[0],
        "power": differenced[1],
        "envelope": differenced[2],
        "phase": np.concatenate([phases.real, phases.imag], axis=-1),
        "frequency": differenced[3],
        "plv": abs(phases[..., n_channels:]),
    }


@kernel
def _means(z: Array) -> tuple[Array, Array, Array]:
    """Of (n, n_channels, n_times): the three sizes, the steps of phase, and each channel's and pair's phase.

    The steps are sum_t z[t + 1] conj(z[t]), whose angle is the mean instantaneous frequency in radians a
    sample. That mean is weighted by power, since phase is noise where amplitude is nil.
    """
    n, n_channels, n_times = z.shape
    sizes, steps = np.zeros((3, n, n_channels)), np.zeros((n, n_channels), np.complex128)
    phases = np.zeros((n, n_channels * (n_channels + 1) // 2), np.complex128)
    cosine, sine = np.zeros((n_channels, n_times)), np.zeros((n_channels, n_times))
    for row in range(n):
        for c in range(n_channels):
            amplitude = power = envelope = cosines = sines = 0.0
            for t in range(n_times):
                real, imag = z[row, c, t].real, z[row, c, t].imag
                size = np.sqrt(real * real + imag * imag)
                amplitude, power, envelope = amplitude + abs(real), power + real * real, envelope + size
                cosine[c, t], sine[c, t] = real / (size + 1e-30), imag / (size + 1e-30)
                cosines, sines = cosines + cosine[c, t], sines + sine[c, t]
            step = 0j
            for t in range(n_times - 1):
                step += z[row, c, t + 1] * z[row, c, t].conjugate()
            sizes[0, row, c], sizes[1, row, c] = amplitude / n_times, power / n_times
            sizes[2, row, c], steps[row, c] = envelope / n_times, step
            phases[row, c] = complex(cosines / n_times, sines / n_times)
        column = n_channels
        for a in range(n_channels):
            for b in range(a + 1, n_channels):
                cosines = sines = 0.0
                for t in range(n_times):
                    cosines += cosine[a, t] * cosine[b, t] + sine[a, t] * sine[b, t]
                    sines += sine[a, t] * cosine[b, t] - cosine[a, t] * sine[b, t]
                phases[row, column] = complex(cosines / n_times, sines / n_times)
                column += 1
    return sizes, steps, phases


def build(task: Task, settings: TrainSettings) -> Decoder:
    own, kinds = settings.memd, tuple(task.streams)
    chains = {kind: _chain(stream, own) for kind, stream in task.streams.items()}

    def fit(examples: TrainingSet) -> tuple[Stage, ...]:
        few = thin(examples, 1000)
        picked, notes, offset = [], [], 0
        for kind, (_, features) in chains.items():
            x = few.x[kind]
            name, columns = _best_feature(TrainingSet(x, few.y, few.trial), features.layout(), own)
            picked.append(offset + columns)
            notes.append(f"{name} for {KIND_NAMES[kind]}")
            offset += x[0].size
        note = f"The kind of feature that did best on held-out trials: {', '.join(notes)}."
        head = JoinKinds(kinds), Select(np.concatenate(picked), note)
        vectors = TrainingSet(apply(head, examples.x), examples.y, examples.trial)
        return *head, *fit_classifier(settings.classifier or "linear-svm", vectors)

    return Decoder("memd", kinds, (EachKind(dict(chains)),), fit)


def _chain(stream: StreamInfo, own: MemdSettings) -> tuple[MixChannels, ModeFeatures]:
    matrix = np.eye(len(stream.channels))
    if stream.kind == "eeg":
        matrix = spatial.laplacian(stream.channels) if own.laplacian else matrix
        matrix = matrix[spatial.nearest(own.channels, stream.channels)]
    else:
        matrix = matrix[spatial.spread(len(matrix), EMG_CHANNELS)]
    if len(matrix) == 1 and set(own.features) == {"plv"}:
        raise UserError(
            f"Phase locking needs two {KIND_NAMES[stream.kind]} channels, and memd has one. "
            "Add another kind to `features` in [train.memd]."
        )
    spans = tuple(round(span_s * stream.rate_hz) for span_s in SPANS_S[stream.kind])
    # Two channels' directions lie on a circle, which half as many cover more densely than all do a sphere.
    directions = direction_vectors(len(matrix), own.directions // (2 if len(matrix) == 2 else 1))
    return MixChannels(matrix), ModeFeatures(directions, own.sifts, MODES[stream.kind], spans, stream.rate_hz)


def _best_feature(examples: TrainingSet, layout: Array, own: MemdSettings) -> tuple[str, Array]:
    """The best kind, and its columns in the modes that are usually faster than `lowest_hz`."""
    # The first frequency column is a channel's own, not a pair's difference.
    fast = np.median(examples.x[:, :, np.argmax(layout == "frequency")], axis=0) > own.lowest_hz
    fast[0] = True
    columns = {
        name: np.flatnonzero(np.outer(fast, layout == name)) for name in own.features if name in layout
    }
    flat = examples.x.reshape(len(examples.y), -1)
    best = min(
        columns, key=lambda name: _loss(TrainingSet(flat[:, columns[name]], examples.y, examples.trial))
    )
    return best, columns[best]


def _loss(examples: TrainingSet) -> float:
    """LDA stands in for the linear SVM here, at a hundredth of the cost."""
    p = held_out(
        trial_folds(examples, 5),
        lambda train, test: apply(fit_classifier("lda", examples.take(train)), examples.x[test]),
    )
    return best_slope(lambda slope: softmax(slope * np.log(p + 1e-9)), examples.y)[0]
