"""`memd`: Xu et al., "Phase Information for Classification Between Clench Speed and Clench Force
Motor Imagery". Modes of a few channels, the kind of feature that suits this person, a linear SVM."""

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.decoding.classifiers.linear import softmax
from rtbci.dsp.memd import direction_vectors
from rtbci.features.memd import ModeFeatures
from rtbci.features.reduction import Select
from rtbci.features.routing import EachKind, JoinKinds, MixChannels
from rtbci.features.stage import Stage, apply
from rtbci.stream.signals import KIND_NAMES, StreamInfo
from rtbci_calibration import spatial
from rtbci_calibration.classifiers import fit_classifier
from rtbci_calibration.classifiers.tuning import best_slope, held_out, thin, trial_folds
from rtbci_calibration.method_settings import MemdSettings
from rtbci_calibration.recipes.recipe import Examples, Recipe, Task
from rtbci_calibration.settings import TrainSettings

MODES = {"eeg": 5, "emg": 3}
EMG_CHANNELS = 8
SPANS_S = {"eeg": (1.0,), "emg": (0.25, 1.0)}


def recipe(task: Task, settings: TrainSettings) -> Recipe:
    own, kinds = settings.memd, tuple(task.streams)
    chains = {kind: _chain(stream, own) for kind, stream in task.streams.items()}

    def fit(examples: Examples) -> tuple[Stage, ...]:
        few = thin(examples, 1000)
        picked, notes, offset = [], [], 0
        for kind, (_, features) in chains.items():
            x = few.x[kind]
            name, columns = _best_feature(Examples(x, few.y, few.trial), features.layout(), own)
            picked.append(offset + columns)
            notes.append(f"{name} for {KIND_NAMES[kind]}")
            offset += x[0].size
        note = f"The kind of feature that did best on held-out trials: {', '.join(notes)}."
        head = JoinKinds(kinds), Select(np.concatenate(picked), note)
        vectors = Examples(apply(head, examples.x), examples.y, examples.trial)
        return *head, *fit_classifier(settings.classifier or "linear-svm", vectors)

    return Recipe("memd", kinds, (EachKind(dict(chains)),), fit)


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


def _best_feature(examples: Examples, layout: Array, own: MemdSettings) -> tuple[str, Array]:
    """The best kind, and its columns in the modes that are usually faster than `lowest_hz`."""
    # The first frequency column is a channel's own, not a pair's difference.
    fast = np.median(examples.x[:, :, np.argmax(layout == "frequency")], axis=0) > own.lowest_hz
    fast[0] = True
    columns = {
        name: np.flatnonzero(np.outer(fast, layout == name)) for name in own.features if name in layout
    }
    flat = examples.x.reshape(len(examples.y), -1)
    best = min(columns, key=lambda name: _loss(Examples(flat[:, columns[name]], examples.y, examples.trial)))
    return best, columns[best]


def _loss(examples: Examples) -> float:
    """LDA stands in for the linear SVM here, at a hundredth of the cost."""
    p = held_out(
        trial_folds(examples, 5),
        lambda train, test: apply(fit_classifier("lda", examples.take(train)), examples.x[test]),
    )
    return best_slope(lambda slope: softmax(slope * np.log(p + 1e-9)), examples.y)[0]
