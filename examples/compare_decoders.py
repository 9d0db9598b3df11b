"""Compare decoders with scikit-learn, on MNE epochs.

python examples/compare_decoders.py RECORDING
"""

import sys

import mne
from sklearn.model_selection import GroupKFold, cross_val_score

from rtbci import api

raw = api.to_raw(sys.argv[1])  # or any Raw of your own, with an annotation for each trial
events, names = mne.events_from_annotations(raw, verbose="error")
epochs = mne.Epochs(raw, events, names, tmin=1, tmax=2.5, baseline=None, preload=True, verbose="error")

# Neighbouring trials are alike, so each fold is a stretch of time.
labels = epochs.events[:, 2]
stretches = [3 * number // len(epochs) for number in range(len(epochs))]
for decoder in ("classic", "riemann", "ntd"):
    estimator = api.WindowClassifier(decoder=decoder)
    scores = cross_val_score(
        estimator, epochs, labels, groups=stretches, cv=GroupKFold(3), scoring="balanced_accuracy"
    )
    print(f"{decoder}: {scores.mean():.2f}")
